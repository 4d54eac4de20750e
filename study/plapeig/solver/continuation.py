"""Reaching each p on fixed meshes: steps in p on a coarse one, and nested iteration from there to the finest."""

from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from plapeig.errors import ConvergenceError
from plapeig.geometry.depth import Depth
from plapeig.geometry.domain import Level
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.annealing import DECIDING_LOAD, TORSION, Annealing
from plapeig.solver.below_two.stage import SmoothedStage
from plapeig.solver.convergence import FINAL, PROVEN, Tolerance
from plapeig.solver.forms import Forms
from plapeig.solver.newton import NewtonStage, multigrid
from plapeig.solver.paper import PaperStage
from plapeig.solver.quadrature import first_rule, reported_rule
from plapeig.solver.space import Space
from plapeig.solver.stage import Progress, Stage, StepFailure
from plapeig.solver.state import Solution, Track

# Once p grows by more than this factor, a coarser mesh gives a better guess than the last p does.
LEAP = 1.6
# A coarser mesh than this guides the next one poorly.
FEWEST_VERTICES = 250
# Where uᵖ falls by more than e across a cell, the mesh itself can hold the peak in a place that is not the best.
STEEP = 1.0
# From here on a peak that stands on one vertex can beat any that grows out of an even load, so those are tried too.
VERY_STEEP = 4.0
# Below this slope, relative to λ^(1/p), the last load leaves no mark on u that is worth a word.
NEGLIGIBLE_SLOPE = 0.02
_REMEDIES = {
    "newton": "Refine the mesh or improve its thinnest cells, raise --max-steps, or ask for a smaller p.",
    "paper": "Try a smaller --dp, --rescale distance, more --max-steps, or --method newton.",
}


@dataclass(frozen=True)
class Nest:
    """One branch of solutions, followed in p on nested meshes."""

    levels: list[Level]
    stages: list[Stage]
    progress: Progress

    def reach(self, p: float, tolerance: Tolerance, index: int | None = None) -> Solution:
        index = len(self.stages) - 1 if index is None else index
        stage, history = self.stages[index], self.stages[index].track.history
        if index and p > (LEAP * history[-1].p if history else 2):
            # If the coarser mesh is no help, this one takes its own steps in p.
            with suppress(StepFailure) if stage.patient else nullcontext():
                coarse = self.reach(p, tolerance.on_the_way(), index - 1)
                self.stages[index - 1].release()
                guess = Solution(p, self.levels[index].prolongation @ coarse.u, coarse.root)
                stage.track.add(stage.correct(guess, tolerance, rough=True))
                self.progress(p)
        return stage.march(p, tolerance, self.progress)


def _method(level: Level, options: SolverOptions) -> type[Stage]:
    if options.method == "paper":
        return PaperStage
    return multigrid.MultigridStage if multigrid.wins(level, options) else NewtonStage


def _least(tries: list[Annealing]) -> Annealing:
    """The first is the one that must succeed, and it wins a tie."""
    best, value = tries[0], tries[0].decide()
    for other in tries[1:]:
        best.stage.release()
        with suppress(StepFailure):
            if (lower := other.decide()) < value - 10 * DECIDING_LOAD:
                best, value = other, lower
    return best


class Continuation:
    """Ask for increasing values of p. `tracks` is all of its state.

    It follows the eigenfunction from p = 2 while that is sure to give the least eigenvalue. Otherwise it follows the
    torsion function, which has no branches, and anneals that at each p.
    """

    def __init__(self, problem: Problem, options: SolverOptions, progress: Progress) -> None:
        levels, nested = problem.domain.levels, options.method == "newton"
        self.levels = [level for level in levels[:-1] if nested and len(level.mesh.vertices) >= FEWEST_VERTICES]
        self.levels.append(levels[-1])
        self.options, points, forms = options, first_rule(options.quadrature), Forms.of(problem)
        self.stages: list[Stage] = [
            _method(level, options)(partial(Space.linear, level), options, Track(points), forms)
            for level in self.levels
        ]
        self._branch = Nest(self.levels, self.stages, progress)
        self._torsion = Nest(self.levels, [stage.following(Track(points)) for stage in self.stages], progress)
        self.tracks = [stage.track for stage in (*self.stages, *self._torsion.stages)]
        self._tolerance, self._follow_up_to = FINAL, float("inf")
        self._depth: Depth | None = None
        if nested and not problem.domain.has_one_crest:
            self._tolerance, self._depth = PROVEN, (depth := Depth.of(levels[-1]))
            if depth.contested and options.quadrature != "paper":
                self._follow_up_to = max(2, STEEP / depth.coarseness)
                for stage in self.stages:
                    stage.patient = False

    def solve(self, p: float) -> Eigenpair:
        try:
            if p < 2:
                return self._smoothed(p)
            if p <= self._follow_up_to:
                try:
                    return self._followed(p)
                except StepFailure:
                    if self.options.method == "paper":
                        raise
                    self._follow_up_to = 0
            return self._annealed(p)
        except StepFailure as failure:
            reached = [track.history[-1].p for track in self.tracks if track.history]
            last = f" (the last p reached was {max(reached):.4g})" if reached and max(reached) < p else ""
            raise ConvergenceError(p, f"{failure}{last}", _REMEDIES[self.options.method]) from None

    def _followed(self, p: float) -> Eigenpair:
        solution, stage = self._branch.reach(p, self._tolerance), self.stages[-1]
        if self.options.quadrature == "accurate":
            solution = stage.integrate_accurately(self._tolerance)
        return self._eigenpair(stage, solution)

    def _smoothed(self, p: float) -> Eigenpair:
        finest = self._torsion.stages[-1]
        stage = finest.following(Track(first_rule(self.options.quadrature)), SmoothedStage)
        try:
            solution = stage.march(p, FINAL, self._branch.progress)
            if self.options.quadrature == "accurate":
                solution = stage.integrate_accurately(FINAL)
        finally:
            finest.track.steps += stage.track.steps
            stage.release()
        return self._eigenpair(stage, solution)

    def _annealed(self, p: float) -> Eigenpair:
        torsion, finest = self._torsion.reach(p, TORSION), self._torsion.stages[-1]
        for other in (*self.stages, finest):
            other.release()
        accurate, summits = self.options.quadrature == "accurate", [None, *self._summits(p)]
        tries = [Annealing(finest.following(Track(finest.track.points)), torsion, accurate, each) for each in summits]
        try:
            best = _least(tries)
            stage, found = best.stage, best.finish()
        finally:
            for each in tries:
                finest.track.steps += each.stage.track.steps
                each.stage.release()
        slope = found.resolved_slope
        note = f"at p = {p:g} λ has converged, but u is only approximate where |∇u| is below {slope:.2g} λ^(1/p)"
        return replace(self._eigenpair(stage, found.solution), message=note if slope > NEGLIGIBLE_SLOPE else None)

    def _summits(self, p: float) -> list[np.ndarray]:
        return [self._depth.summits] if self._depth and p * self._depth.coarseness > VERY_STEEP else []

    def _eigenpair(self, stage: Stage, solution: Solution) -> Eigenpair:
        track, points = stage.track, reported_rule(self.options.quadrature, stage.track.points)
        return Eigenpair(
            solution.p,
            converged=True,
            newton_steps=sum(each.steps for each in self.tracks),
            root=float(solution.root if points == track.points else stage.root(solution, points)),
            eigenfunction=solution.u,
            quadrature_points=track.points,
            upper_bound=self.options.quadrature == "accurate",
            scale=track.scale,
            most_cg_iterations=track.most_cg_iterations if self.options.method == "paper" else None,
        )
