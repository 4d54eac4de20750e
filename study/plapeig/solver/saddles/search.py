"""The candidates for the second eigenpair on one space.

No local test can tell which of several saddles is the least. So branches start from the modes at p = 2, and from the
largest pairs of disjoint balls, which decide it as p → ∞. Their eigenvalues are then compared.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from plapeig.solver.continuation.branch import Branch
from plapeig.solver.fem.modes import lowest_modes
from plapeig.solver.newton.convergence import Tolerance
from plapeig.solver.saddles.branches import descend_in_p, start_from
from plapeig.solver.state import BranchState, Progress, Solution, StepFailure

MODES = 6
# Linear eigenvalues within the first factor of λ₂ mix into one saddle. Below p = 2, those within the second compete.
MIXING, COMPETING = 1.5, 3.0
# Far enough from 2 for a multiple eigenvalue to have split.
FIRST_P = 2.3
# A guess that fails at p is tried at this p, and followed from there.
GENTLE_P = 6.0
MOST_BRANCHES, FAINT = 4, 0.1
# In log λ. Two candidates this close are one, or mirror images.
SAME = 2e-6
# Below p = 2, a mode that takes more Newton steps than this is only sliding down to a saddle that is known already.
MOST_STEPS_FOR_FURTHER = 50


def _linear_guesses(modes: list[Solution], p: float) -> Iterator[Solution]:
    first = np.abs(modes[0].u)
    # A mode that keeps to one lobe gets a lesser part in the best lobe, since the first may be too faint to follow.
    second, *others = (
        replace(each, u=each.u - FAINT * np.sign(each.u.sum()) * first) if np.ptp(each.u) < 1 + FAINT else each
        for each in modes[1:]
    )
    yield second
    for number, other in enumerate(others):
        ratio = (other.root / second.root) ** 2
        if ratio < (COMPETING if p < 2 else MIXING):
            yield other
        if ratio < MIXING and number == 0:
            for mixed in (second.u + other.u, second.u - other.u):
                yield replace(second, u=mixed / np.abs(mixed).max())


@dataclass(frozen=True)
class Search:
    """`initial_guesses` gives rough ones for a p, on the space of `branch`. Each candidate is a fork of that."""

    branch: Branch
    initial_guesses: Callable[[float], list[np.ndarray]]
    progress: Progress

    def candidates(self, p: float, tolerance: Tolerance, earlier: list[BranchState]) -> list[BranchState]:
        """At p, the least first. `earlier` are those of a smaller p. Raises `StepFailure` if there is none."""
        points, failures = self.branch.state.points, []
        successes: list[BranchState] = []

        def reached(
            start: BranchState | Solution, goal: float, begin: Callable[..., None] = start_from
        ) -> list[BranchState]:
            with self.branch.fork(start if isinstance(start, BranchState) else None) as branch:
                if p < 2 and successes:
                    branch.options = replace(branch.options, max_steps=MOST_STEPS_FOR_FURTHER)
                try:
                    if isinstance(start, Solution):
                        begin(branch, start, tolerance)
                    if goal > 2:
                        branch.march(goal, tolerance, self.progress)
                except StepFailure as failure:
                    failures.append(failure)
                    return []
            successes.append(branch.state)
            return [branch.state]

        if p == 2:
            return [BranchState(points, history=lowest_modes(self.branch.discretisation, points, 2)[1:])]
        if p < 2 or not earlier or earlier[0].history[-1].p < FIRST_P:
            first = min(p, FIRST_P)
            guesses = [
                replace(guess, p=first)
                for guess in _linear_guesses(lowest_modes(self.branch.discretisation, points, MODES), p)
            ]
            earlier = reached(guesses[0], first, descend_in_p) if p < 2 else []
            earlier = _distinct(earlier + [each for guess in guesses for each in reached(guess, first)])
        found = earlier if p < 2 else [each for state in earlier for each in reached(state, p)]
        for u in self.initial_guesses(p) if p > 2 else ():
            guesses = [Solution(start, u / np.abs(u).max(), 1.0) for start in dict.fromkeys((p, min(p, GENTLE_P)))]
            starts = (reached(guess, p) for guess in guesses)
            found += next(filter(None, starts), [])
        if not found:
            raise failures[0]
        return _distinct(found)


def _distinct(states: list[BranchState]) -> list[BranchState]:
    kept: list[BranchState] = []
    for state in sorted(states, key=lambda state: state.history[-1].root):
        last = state.history[-1]
        if not kept or last.p * np.log(last.root / kept[-1].history[-1].root) > SAME:
            kept.append(state)
    return kept[:MOST_BRANCHES]
