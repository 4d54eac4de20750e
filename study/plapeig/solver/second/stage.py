"""One branch of saddles on one space."""

from dataclasses import replace

import numpy as np

from plapeig.solver.below_two.stage import SmoothedStage
from plapeig.solver.convergence import Tolerance
from plapeig.solver.newton import NewtonStage, extrapolate
from plapeig.solver.second.saddle import SaddleNewton, SmoothedSaddleNewton
from plapeig.solver.stage import StepFailure
from plapeig.solver.state import Solution

# A direction along which λ falls by less than this fraction counts as flat, as a rotation of the disk is.
FLAT = 1e-4
# A guess that is only a sketch is first solved under these floors.
FLOORS = (1e-1, 1e-3, 1e-6)
# In the continuum both nodal parts have the same quotient. A far steeper one is only a ripple in the first's tail.
RIPPLE = 3.0


def _signed(last: np.ndarray, before: np.ndarray, θ: float) -> np.ndarray:
    ratio = np.divide(last, before, out=np.ones_like(last), where=before != 0)
    return np.where((ratio > 0.25) & (ratio < 1), last * np.abs(ratio) ** θ, last + θ * (last - before))


class SaddleStage(NewtonStage):
    """Every solution that it returns changes sign, and has at most one direction of descent."""

    iteration: type[SaddleNewton] = SaddleNewton
    morse_index = 1

    def _iterate(self, newton: SaddleNewton, guess: Solution, tolerance: Tolerance, max_steps: int, gap: float) -> float:  # type: ignore[override]
        proof = max(FLAT, 10 * tolerance.floor, tolerance.least_gap)
        final = tolerance.proof_gap < np.inf
        asked = replace(tolerance, proof_gap=proof if final else max(proof, 0.02), least_gap=max(tolerance.least_gap, FLAT / 100))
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
