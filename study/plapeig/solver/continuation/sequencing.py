"""Grid sequencing, or nested iteration: the solution on each mesh, interpolated, is the guess on the next finer one."""

from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial

from plapeig.geometry.domain.level import Level
from plapeig.problem import Problem
from plapeig.solver.continuation.branch import Branch
from plapeig.solver.fem.forms import Forms
from plapeig.solver.fem.quadrature import Discretisation
from plapeig.solver.fem.space import Space
from plapeig.solver.newton.convergence import Tolerance
from plapeig.solver.state import Progress, Solution, StepFailure

# Once p grows by more than this factor, a coarser mesh gives a better guess than the last p does.
LEAP = 1.6


def discretised(problem: Problem, fewest_vertices: float) -> tuple[list[Level], list[Discretisation]]:
    """The finest level, and the coarser ones that are fine enough to guide it, each with P1 or Q1 on it."""
    *coarser, finest = problem.domain.levels
    levels = [*(level for level in coarser if len(level.mesh.vertices) >= fewest_vertices), finest]
    return levels, [Discretisation(partial(Space.linear, level), Forms.of(problem)) for level in levels]


@dataclass(frozen=True)
class GridSequence:
    """One branch of solutions on each level, the coarsest first. Without `adaptive_steps`, any failure is final."""

    levels: list[Level]
    branches: list[Branch]
    progress: Progress
    adaptive_steps: bool = True

    def interpolated(self, index: int) -> Solution:
        """The last solution of the level before."""
        coarse = self.branches[index - 1].solution
        return replace(coarse, u=self.levels[index].prolongation @ coarse.u)

    def ascend(self, index: int, tolerance: Tolerance) -> Solution:
        self.branches[index - 1].release()
        branch = self.branches[index]
        return branch.state.add(branch.correct(self.interpolated(index), tolerance, rough=True))

    def reach(self, p: float, tolerance: Tolerance, index: int = -1) -> Solution:
        """Steps in p are taken on the coarsest level that they need."""
        index %= len(self.branches)
        history = self.branches[index].state.history
        if index and p > (LEAP * history[-1].p if history else 2):
            # If the coarser mesh is no help, this one takes its own steps in p.
            with suppress(StepFailure) if self.adaptive_steps else nullcontext():
                self.reach(p, tolerance.intermediate(), index - 1)
                self.ascend(index, tolerance)
                self.progress(p)
        return self.branches[index].march(p, tolerance, self.progress, self.adaptive_steps)
