"""Grid sequencing, or nested iteration: the solution on each mesh, interpolated, is the guess on the next finer one."""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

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

Restart = Callable[[Branch, Solution, Tolerance], None]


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

    def ascend(self, index: int, tolerance: Tolerance, restart: Restart | None = None) -> Solution:
        """From the level before to this one. If Newton's method fails from there, `restart` is given the same guess."""
        self.branches[index - 1].release()
        branch = self.branches[index]
        guess = self.interpolated(index)
        try:
            return branch.state.add(branch.correct(guess, tolerance, rough=True))
        except StepFailure:
            if restart is None:
                raise
        restart(branch, guess, tolerance)
        return branch.solution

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


def to_finest(
    sequences: list[GridSequence],
    tolerance: Tolerance,
    on_finest: Tolerance | None = None,
    restart: Restart | None = None,
    within: float = np.inf,
) -> list[Solution]:
    """Take each sequence from its coarsest level to its finest, and return the solutions there, the least first.

    A sequence is dropped at the first level where its root is not `within` this factor of the least.
    """
    finest = len(sequences[0].levels) - 1
    sequences = _contenders(sequences, 0, within)
    for index in range(1, finest + 1):
        asked = on_finest if on_finest and index == finest else tolerance
        for sequence in sequences:
            with sequence.branches[index]:
                sequence.ascend(index, asked, restart)
        sequences = _contenders(sequences, index, within)
    return [sequence.branches[finest].solution for sequence in sequences]


def _contenders(sequences: list[GridSequence], index: int, within: float) -> list[GridSequence]:
    def root(sequence: GridSequence) -> float:
        return sequence.branches[index].solution.root

    least, *others = sorted(sequences, key=root)
    return [least, *(other for other in others if root(other) <= within * root(least))]
