"""The second eigenpair on fixed meshes: candidates from a coarse level, compared on the finest."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from plapeig.errors import ConvergenceError
from plapeig.geometry.packing import sketches
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.convergence import ON_THE_WAY, PROVEN, Tolerance
from plapeig.solver.forms import Forms
from plapeig.solver.quadrature import first_rule, reported_rule
from plapeig.solver.second.search import MOST_BRANCHES, Search, linear_modes
from plapeig.solver.second.stage import SaddleStage
from plapeig.solver.space import Space
from plapeig.solver.stage import Progress, StepFailure
from plapeig.solver.state import Solution, Track

# A coarser mesh than this ranks the candidates poorly.
FEWEST_VERTICES = 600
MAX_STEPS = 100
# A candidate whose root is this much above the least cannot win on a finer mesh, or under a finer rule.
OUT_OF_REACH = 1.03
# λ converges where u does not, as along the valley of a nearly multiple eigenvalue.
EIGENVALUE_ALONE = Tolerance(step=1e-2, drift=np.inf, decrease=1e-10, floor=1e-12, proof_gap=1e-4)
REMEDY = "Refine the mesh, raise --max-steps, or ask for a p nearer 2."


class SecondOnMesh:
    """Ask for increasing values of p. `tracks` is all of its state: one for each level, and then the branches."""

    def __init__(self, problem: Problem, options: SolverOptions, progress: Progress) -> None:
        levels = problem.domain.levels
        self.levels = [*(level for level in levels[:-1] if len(level.mesh.vertices) >= FEWEST_VERTICES), levels[-1]]
        self.options, points = replace(options, max_steps=options.max_steps or MAX_STEPS), first_rule(options.quadrature)
        stages = [SaddleStage(partial(Space.linear, level), self.options, Track(points), Forms.of(problem)) for level in self.levels]
        self._searches = [Search(stage, partial(sketches, level), progress) for stage, level in zip(stages, self.levels, strict=True)]
        self.tracks = [*(stage.track for stage in stages), *(Track(points) for _ in range(MOST_BRANCHES))]

    def solve(self, p: float) -> Eigenpair:
        try:
            if p == 2:
                stage = self._searches[-1].stage
                return self._eigenpair(stage, linear_modes(stage, 1)[0], 1)
            return self._least(p)
        except StepFailure as failure:
            raise ConvergenceError(p, str(failure), REMEDY) from None

    def _least(self, p: float) -> Eigenpair:
        branches = self.tracks[len(self.levels) :]
        earlier = [replace(track, history=[*track.history]) for track in branches if track.history]
        found = self._searches[0].candidates(p, ON_THE_WAY, earlier)
        for number, track in enumerate(branches):
            vars(track).update(vars(found[number]) if number < len(found) else {"history": []})
        solutions = [track.history[-1] for track in found]
        for level, search in zip(self.levels[1:], self._searches[1:], strict=True):
            guesses = [replace(each, u=level.prolongation @ each.u) for each in _within_reach(solutions)]
            solutions = [self._corrected(search, guess) for guess in guesses]
        pairs = [self._finished(solution) for solution in _within_reach(solutions)]
        return replace(min(pairs, key=lambda pair: pair.root or 0), newton_steps=pairs[-1].newton_steps)

    def _corrected(self, search: Search, guess: Solution) -> Solution:
        stage = search.branch(Track(search.stage.track.points), guess.p)
        try:
            with suppress(StepFailure):
                return stage.correct(guess, ON_THE_WAY, rough=True)
            stage.start_from(guess, ON_THE_WAY)
            return stage.track.history[-1]
        finally:
            search.stage.track.steps += stage.track.steps
            stage.release()

    def _finished(self, guess: Solution) -> Eigenpair:
        search, note = self._searches[-1], None
        stage = search.branch(Track(search.stage.track.points), guess.p)

        def solved(tolerance: Tolerance) -> Solution:
            stage.track.add(stage.correct(guess, tolerance, rough=guess.p < 2))
            return stage.integrate_accurately(tolerance) if self.options.quadrature == "accurate" else stage.track.history[-1]

        try:
            try:
                solution = solved(PROVEN)
            except StepFailure:
                solution = solved(EIGENVALUE_ALONE)
                note = f"at p = {guess.p:g} λ has converged, but u is only approximate: it can change with almost no cost"
        finally:
            search.stage.track.steps += stage.track.steps
            stage.release()
        return replace(self._eigenpair(stage, solution, stage.morse_index), message=note)

    def _eigenpair(self, stage: SaddleStage, solution: Solution, morse_index: int) -> Eigenpair:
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
