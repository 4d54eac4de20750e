"""The second eigenpair on fixed meshes: candidates from a coarse level, compared on the finest."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from plapeig.errors import ConvergenceError
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.convergence import PROVEN, Tolerance
from plapeig.solver.forms import Forms
from plapeig.solver.quadrature import first_rule, reported_rule
from plapeig.solver.second.rooms import sketches
from plapeig.solver.second.search import MOST_BRANCHES, Search, linear_modes
from plapeig.solver.second.stage import FLAT, SaddleStage
from plapeig.solver.space import Space
from plapeig.solver.stage import Progress, Stage, StepFailure
from plapeig.solver.state import Solution, Track

# A coarser mesh than this ranks the candidates poorly.
FEWEST_VERTICES = 600
MAX_STEPS = 150
# A candidate whose root is this much above the least cannot win on a finer mesh, or under a finer rule.
OUT_OF_REACH = 1.03
SEARCHING = Tolerance(step=np.inf, drift=np.inf, decrease=1e-7, floor=1e-5)
# The last that works is kept. λ can converge where u does not, as behind a door or along a flat valley.
FINISHING = (*(Tolerance(np.inf, np.inf, floor / 10, floor, proof_gap=FLAT) for floor in (1e-5, 1e-7, 1e-9)), PROVEN)
REMEDY = "Refine the mesh, raise --max-steps, or ask for a p nearer 2."


class SecondOnMesh:
    """Ask for increasing values of p. `tracks` is all of its state: one for each level, and then the branches."""

    def __init__(self, problem: Problem, options: SolverOptions, progress: Progress) -> None:
        levels = problem.domain.levels
        self.levels = [*(level for level in levels[:-1] if len(level.mesh.vertices) >= FEWEST_VERTICES), levels[-1]]
        self.options, points = (
            replace(options, max_steps=options.max_steps or MAX_STEPS),
            first_rule(options.quadrature),
        )
        stages = [
            SaddleStage(partial(Space.linear, level), self.options, Track(points), Forms.of(problem))
            for level in self.levels
        ]
        self._searches = [
            Search(stage, partial(sketches, problem, level), progress)
            for stage, level in zip(stages, self.levels, strict=True)
        ]
        self.tracks = [*(stage.track for stage in stages), *(Track(points) for _ in range(MOST_BRANCHES))]

    def solve(self, p: float) -> Eigenpair:
        try:
            if p == 2:
                stage = self._searches[-1].stage
                return self._eigenpair(stage, linear_modes(stage, 2)[1], 1)
            return self._least(p)
        except StepFailure as failure:
            raise ConvergenceError(p, str(failure), REMEDY) from None

    def _least(self, p: float) -> Eigenpair:
        branches = self.tracks[len(self.levels) :]
        earlier = [replace(track, history=[*track.history]) for track in branches if track.history]
        found = self._searches[0].candidates(p, SEARCHING, earlier)
        for number, track in enumerate(branches):
            vars(track).update(vars(found[number]) if number < len(found) else {"history": []})
        solutions = [track.history[-1] for track in found]
        for level, search in zip(self.levels[1:], self._searches[1:], strict=True):
            guesses = [replace(each, u=level.prolongation @ each.u) for each in _within_reach(solutions)]
            solutions = [self._corrected(search, guess) for guess in guesses]
        best, *others = sorted(_within_reach(solutions), key=lambda each: each.root)
        pair = self._finished(best)
        # The search's rule and floor may have cost the least of them this much.
        doubt = 3 * abs(np.log((pair.root or 0) / best.root)) + 3 * SEARCHING.floor / p
        for other in others:
            if np.log(other.root / best.root) < doubt:
                pair = min(pair, self._finished(other), key=lambda each: each.root or 0)
        return replace(pair, newton_steps=sum(track.steps for track in self.tracks))

    def _corrected(self, search: Search, guess: Solution) -> Solution:
        stage = search.branch(Track(search.stage.track.points), guess.p)
        try:
            with suppress(StepFailure):
                return stage.correct(guess, SEARCHING, rough=True)
            stage.start_from(guess, SEARCHING)
            return stage.track.history[-1]
        finally:
            search.stage.track.steps += stage.track.steps
            stage.release()

    def _finished(self, guess: Solution) -> Eigenpair:
        search = self._searches[-1]
        stage = search.branch(Track(search.stage.track.points), guess.p)

        def solved(guess: Solution, tolerance: Tolerance) -> Solution:
            stage.track.add(stage.correct(guess, tolerance, rough=guess.p < 2 and not stage.track.history))
            return (
                stage.integrate_accurately(tolerance)
                if self.options.quadrature == "accurate"
                else stage.track.history[-1]
            )

        try:
            solution, floor = None, np.nan
            for tolerance in FINISHING:
                try:
                    solution, morse_index = solved(solution or guess, tolerance), stage.morse_index
                    floor = tolerance.floor
                except StepFailure:
                    if solution is None:
                        raise
        finally:
            search.stage.track.steps += stage.track.steps
            stage.release()
        assert solution is not None
        note = (
            f"at p = {guess.p:g} λ has converged to about {floor:.0e}, but u is only approximate where it hardly counts"
        )
        return replace(self._eigenpair(stage, solution, morse_index), message=note if floor else None)

    def _eigenpair(self, stage: Stage, solution: Solution, morse_index: int) -> Eigenpair:
        points = reported_rule(self.options.quadrature, stage.track.points)
        return Eigenpair(
            solution.p,
            converged=True,
            newton_steps=sum(track.steps for track in self.tracks),
            root=float(stage.root(solution, points)),
            eigenfunction=solution.u,
            quadrature_points=stage.track.points,
            # Only at p = 2 does the min–max principle carry over to a subspace's saddle.
            upper_bound=solution.p == 2 and self.options.quadrature == "accurate",
            morse_index=morse_index,
        )


def _within_reach(solutions: list[Solution]) -> list[Solution]:
    least = min(each.root for each in solutions)
    return [each for each in solutions if each.root <= OUT_OF_REACH * least]
