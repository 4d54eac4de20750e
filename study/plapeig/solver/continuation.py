"""Reaching each p on fixed meshes: steps in p on a coarse one, and nested iteration from there to the finest."""

from contextlib import suppress
from functools import partial

from plapeig.errors import ConvergenceError
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.convergence import FINAL, ON_THE_WAY, Tolerance
from plapeig.solver.forms import Forms
from plapeig.solver.newton import NewtonStage
from plapeig.solver.paper import PaperStage
from plapeig.solver.quadrature import first_rule, reported_rule
from plapeig.solver.space import Space
from plapeig.solver.stage import Progress, StepFailure
from plapeig.solver.state import Solution, Track

# Once p grows by more than this factor, a coarser mesh gives a better guess than the last p does.
LEAP = 1.6
# A coarser mesh than this guides the next one poorly.
FEWEST_VERTICES = 250
_REMEDIES = {
    "newton": "Refine the mesh or improve its thinnest cells, raise --max-steps, or ask for a smaller p.",
    "paper": "Try a smaller --dp, --rescale distance, more --max-steps, or --method newton.",
}


class Continuation:
    """Ask for increasing values of p. `tracks` is all of its state."""

    def __init__(self, problem: Problem, options: SolverOptions, progress: Progress) -> None:
        levels, nested = problem.domain.levels, options.method == "newton"
        self.levels = [level for level in levels[:-1] if nested and len(level.mesh.vertices) >= FEWEST_VERTICES]
        self.levels.append(levels[-1])
        self.options, self._progress = options, progress
        self.tracks = [Track(first_rule(options.quadrature)) for _ in self.levels]
        self.stages = [
            (NewtonStage if nested else PaperStage)(partial(Space.linear, level), options, track, Forms.of(problem))
            for level, track in zip(self.levels, self.tracks, strict=True)
        ]

    def solve(self, p: float) -> Eigenpair:
        stage, track, accurate = self.stages[-1], self.tracks[-1], self.options.quadrature == "accurate"
        try:
            solution = self._reach(len(self.stages) - 1, p, FINAL)
            if accurate:
                solution = stage.integrate_accurately(FINAL)
        except StepFailure as failure:
            last = f" (the last p reached was {track.history[-1].p:.4g})" if track.history else ""
            raise ConvergenceError(p, f"{failure}{last}", _REMEDIES[self.options.method]) from None
        points = reported_rule(self.options.quadrature, track.points)
        return Eigenpair(
            p,
            converged=True,
            newton_steps=sum(track.steps for track in self.tracks),
            root=float(solution.root if points == track.points else stage.root(solution, points)),
            eigenfunction=solution.u,
            quadrature_points=track.points,
            upper_bound=accurate,
            scale=track.scale,
            most_cg_iterations=track.most_cg_iterations if self.options.method == "paper" else None,
        )

    def _reach(self, index: int, p: float, tolerance: Tolerance) -> Solution:
        stage, history = self.stages[index], self.tracks[index].history
        if index and p > (LEAP * history[-1].p if history else 2):
            # If the coarser mesh is no help, this one takes its own steps in p.
            with suppress(StepFailure):
                coarse = self._reach(index - 1, p, ON_THE_WAY)
                self.stages[index - 1].release()
                guess = Solution(p, self.levels[index].prolongation @ coarse.u, coarse.root)
                stage.track.add(stage.correct(guess, tolerance, rough=True))
                self._progress(p)
        return stage.march(p, tolerance, self._progress)
