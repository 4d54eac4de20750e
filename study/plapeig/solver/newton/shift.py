"""The shift σ in the matrix K − σλM.

σ = 0 is inverse iteration, which is always positive definite and converges linearly. σ = 1 is Newton's method, whose
matrix has u in its kernel and is indefinite far from the minimum. So σ approaches 1 as the steps shrink.
"""

from dataclasses import dataclass

from plapeig.solver.convergence import Step

# Near the last p's solution, σ = 0.9 is nearly always definite. Only σ = 0 is safe for a guess from another mesh.
CLOSE_GAP, WIDEST_GAP, SAFE_GAP = 0.003, 0.1, 1.0
# Closer to σ = 1, round-off along u would swamp the step.
NARROWEST_GAP = 1e-7


@dataclass(frozen=True)
class Shift:
    """`gap` is 1 − σ. `least_gap` remembers a failed factorisation, and halves with each step."""

    gap: float
    least_gap: float = NARROWEST_GAP

    @property
    def σ(self) -> float:
        return 1 - self.gap

    def widened(self) -> "Shift":
        """After a matrix that was not positive definite."""
        gap = min(SAFE_GAP, 10 * self.gap)
        return Shift(gap, gap)

    def after(self, step: Step, least_gap: float = 0.0) -> "Shift":
        """A gap in proportion to the step keeps convergence quadratic. Once the weights settle, it closes anyway."""
        least = max(NARROWEST_GAP, least_gap, self.least_gap / 2)
        return Shift(max(least, min(WIDEST_GAP, 10 * step.length, self.gap / 5 if step.drift < 1 else 1)), least)
