"""The shift s that regularises Newton's matrix to K − λM + sλM, as in the Levenberg–Marquardt method.

K and M are the Hessians of ∫|∇u|^p / p and ∫|u|^p / p. s = 1 is inverse iteration, whose matrix is always positive
definite and which converges linearly. s = 0 is Newton's method, whose matrix has u in its kernel and is indefinite far
from the minimum. So s tends to 0 as the steps shrink.
"""

from dataclasses import dataclass

from plapeig.solver.newton.convergence import Step

# The first shift for a very good guess, where Newton's method needs next to none.
CLOSE_SHIFT = 0.003
# For a guess from the last p.
USUAL_SHIFT = 0.1
# For a guess from another mesh. The step is then one of inverse iteration, which always descends.
SAFE_SHIFT = 1.0
# Below this, round-off along u would swamp the step.
SMALLEST_SHIFT = 1e-7


@dataclass(frozen=True)
class Shift:
    """`least` remembers a matrix that was not positive definite, and halves with each step."""

    size: float
    least: float = SMALLEST_SHIFT

    def increased(self) -> "Shift":
        size = min(SAFE_SHIFT, 10 * self.size)
        return Shift(size, size)

    def after(self, step: Step, least: float = 0.0) -> "Shift":
        """A shift in proportion to the step keeps convergence quadratic. Once γ settles, it falls anyway."""
        least = max(SMALLEST_SHIFT, least, self.least / 2)
        size = min(USUAL_SHIFT, 10 * step.length, self.size / 5 if step.coefficient_change < 1 else 1)
        return Shift(max(least, size), least)
