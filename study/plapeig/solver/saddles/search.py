"""The candidates for the second eigenpair on one space.

No local test can tell which of several saddles is the least. So branches start from the modes at p = 2, and from the
largest pairs of disjoint balls, which decide it as p → ∞. Their eigenvalues are then compared.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from plapeig.solver.continuation.branch import Branch
from plapeig.solver.fem.modes import lowest_modes
from plapeig.solver.newton.convergence import Tolerance
from plapeig.solver.saddles.branches import descend_in_p, start_from
from plapeig.solver.state import BranchState, Progress, Solution, StepFailure

# So many modes at p = 2 hold λ₂ and those that can mix with it.
SEARCHED_MODES = 6
# Linear eigenvalues within this factor of λ₂ mix into one saddle.
MIXING = 1.5
# Below p = 2, those within this factor compete, since the eigenvalues draw together as p falls.
COMPETING = 3.0
# Far enough from 2 for a multiple eigenvalue to have split.
FIRST_P = 2.3
# A guess that fails at p is tried at this p, and followed from there.
GENTLE_P = 6.0
# Only so many of the least candidates go on, since each costs a whole solve.
MOST_BRANCHES = 4
# A nodal part below this share of the peak is too faint to follow.
FAINT = 0.1
# In log λ. Two candidates this close are one, or mirror images.
SAME = 2e-6
# Below p = 2, a mode that takes more Newton steps than this is only sliding down to a saddle that is known already.
MOST_STEPS_FOR_FURTHER = 50


def _with_lesser_part(mode: Solution, first: Solution) -> Solution:
    """A mode that keeps to one lobe gets a lesser part in the best lobe, since its own may be too faint to follow."""
    if np.ptp(mode.u) >= 1 + FAINT:
        return mode
    return replace(mode, u=mode.u - FAINT * np.sign(mode.u.sum()) * np.abs(first.u))


def _linear_guesses(modes: list[Solution], p: float) -> Iterator[Solution]:
    second, *others = (_with_lesser_part(mode, modes[0]) for mode in modes[1:])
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
        if p == 2:
            return [BranchState(self.branch.state.points, history=self._modes(2)[1:])]
        failures: list[StepFailure] = []
        if p < 2:
            found = self._below_two(p, tolerance, failures)
        else:
            found = self._above_two(p, tolerance, earlier, failures)
        if not found:
            raise failures[0]
        return _distinct(found)

    def _modes(self, count: int) -> list[Solution]:
        return lowest_modes(self.branch.discretisation, self.branch.state.points, count)

    def _from_modes(self, p: float) -> list[Solution]:
        return [replace(guess, p=min(p, FIRST_P)) for guess in _linear_guesses(self._modes(SEARCHED_MODES), p)]

    def _below_two(self, p: float, tolerance: Tolerance, failures: list[StepFailure]) -> list[BranchState]:
        guesses = self._from_modes(p)
        attempts = [(descend_in_p, guesses[0]), *((start_from, guess) for guess in guesses)]
        found: list[BranchState] = []
        for begin, guess in attempts:
            max_steps = MOST_STEPS_FOR_FURTHER if found else None
            with self.branch.fork(max_steps=max_steps) as branch, _noting(failures):
                begin(branch, guess, tolerance)
                found.append(branch.state)
        return found

    def _above_two(
        self, p: float, tolerance: Tolerance, earlier: list[BranchState], failures: list[StepFailure]
    ) -> list[BranchState]:
        def reached(start: BranchState | Solution, goal: float) -> list[BranchState]:
            """The state at the goal, or nothing."""
            state = start if isinstance(start, BranchState) else None
            with self.branch.fork(state) as branch, _noting(failures):
                if isinstance(start, Solution):
                    start_from(branch, start, tolerance)
                branch.march(goal, tolerance, self.progress)
                return [branch.state]
            return []

        if not earlier or earlier[0].history[-1].p < FIRST_P:
            earlier = _distinct([state for guess in self._from_modes(p) for state in reached(guess, guess.p)])
        found = [state for start in earlier for state in reached(start, p)]
        for u in self.initial_guesses(p):
            guess = Solution(p, u / np.abs(u).max(), 1.0)
            states = reached(guess, p)
            if not states and p > GENTLE_P:
                states = reached(replace(guess, p=GENTLE_P), p)
            found += states
        return found


@contextmanager
def _noting(failures: list[StepFailure]) -> Iterator[None]:
    try:
        yield
    except StepFailure as failure:
        failures.append(failure)


def _distinct(states: list[BranchState]) -> list[BranchState]:
    kept: list[BranchState] = []
    for state in sorted(states, key=lambda state: state.history[-1].root):
        last = state.history[-1]
        if not kept or last.p * np.log(last.root / kept[-1].history[-1].root) > SAME:
            kept.append(state)
    return kept[:MOST_BRANCHES]
