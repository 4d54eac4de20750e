"""One branch of saddles on one space."""

from dataclasses import replace

import numpy as np

from plapeig.solver.below_two.stage import SmoothedStage
from plapeig.solver.convergence import Tolerance
from plapeig.solver.newton import Newton, NewtonStage, extrapolate
from plapeig.solver.second.saddle import CLEAR, SaddleNewton, SmoothedSaddleNewton
from plapeig.solver.stage import StepFailure
from plapeig.solver.state import Solution

# A direction along which λ falls by less than this fraction counts as flat, as a rotation of the disk is.
FLAT = 1e-4
# A guess that is only a sketch is first solved under these floors.
FLOORS = (1e-2, 1e-4)
# In the continuum both nodal parts have the same quotient. A far steeper one is only a ripple in the first's tail.
RIPPLE = 3.0
# Below 2, each step multiplies p − 1 by the first, and starts from the second as η.
FIRST_STRIDE, GENTLE_SMOOTHING = 0.7, 1e-3
ON_THE_WAY = Tolerance(step=np.inf, drift=np.inf, decrease=1e-6, floor=1e-2)


def _signed(last: np.ndarray, before: np.ndarray, θ: float) -> np.ndarray:
    """Linear, but what falls without changing sign falls by a ratio."""
    ratio = np.divide(last, before, out=np.ones_like(last), where=before != 0)
    return np.where((ratio > 0) & (ratio < 1), last * ratio.clip(0.5, 1) ** θ, last + θ * (last - before))


class SaddleStage(NewtonStage):
    """Every solution that it returns changes sign, and has at most one direction of descent."""

    iteration: type[SaddleNewton] = SaddleNewton
    morse_index = 1

    def _iterate(self, newton: Newton, guess: Solution, tolerance: Tolerance, max_steps: int, gap: float) -> float:
        assert isinstance(newton, SaddleNewton)
        proof = max(FLAT, 10 * tolerance.floor, tolerance.least_gap)
        final = tolerance.proof_gap < np.inf
        asked = replace(
            tolerance, proof_gap=proof if final else max(proof, 0.02), least_gap=max(tolerance.least_gap, FLAT / 100)
        )
        root = super()._iterate(newton, guess, asked, max_steps, gap)
        u = self.space.values()
        self.morse_index = newton.morse_index
        if not u.min() < 0 < u.max():
            raise StepFailure("u lost its change of sign")
        if newton.morse_index == 0 and final:
            parts = (replace(guess, u=part / np.abs(part).max(), root=root) for part in (u.clip(min=0), u.clip(max=0)))
            if max(self.root(part, self.track.points) for part in parts) > RIPPLE * root:
                raise StepFailure("the iteration fell to the first eigenpair")
            self.space.assign(u)
        return root

    def predict(self, p: float) -> Solution:
        return extrapolate(self.track.history, p, _signed)

    def start_from(self, guess: Solution, tolerance: Tolerance) -> None:
        guess = replace(guess, root=self.root(guess, self.track.points))
        for floor in FLOORS:
            if floor > tolerance.floor:
                guess = self.correct(guess, Tolerance(step=2e-2, drift=np.inf, floor=floor), rough=True)
        self.track.history[:] = [self.correct(guess, tolerance)]


class SmoothedSaddleStage(SmoothedStage, SaddleStage):
    iteration = SmoothedSaddleNewton
    # More smoothing would iron out a small lesser part.
    first_smoothing, rough_smoothing = 2e-2, 3e-4

    def approach(self, guess: Solution, tolerance: Tolerance) -> None:
        """From a linear mode, by way of larger p. That is safer than a leap, but keeps to the mode's branch."""
        goal, stride = guess.p, FIRST_STRIDE
        guess = replace(guess, p=2.0)
        while guess.p > goal:
            p = max(goal, 1 + (guess.p - 1) * stride)
            try:
                self._smoothing = GENTLE_SMOOTHING
                start = replace(guess, p=p)
                start = replace(start, root=self.root(start, self.track.points))
                guess = self._annealed(start, tolerance if p == goal else ON_THE_WAY)
            except StepFailure:
                if (stride := stride**0.5) > 0.95:
                    raise
        self.track.history[:] = [guess]

    def _annealed(self, solution: Solution, tolerance: Tolerance) -> Solution:
        """The smoothing is lowered, so that keeping the lesser part clear of it costs λ no more than was allowed."""
        return super()._annealed(solution, replace(tolerance, floor=tolerance.floor / CLEAR))
