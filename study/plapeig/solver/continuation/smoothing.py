"""The schedule of the smoothing η in √(η² + |∇u|²), which is taken to 0 at each p below 2. η is relative to λ^(1/p).

Under any η > 0, u grows in each lobe of the domain until it can compete, so the peak ends in the best one.
"""

from dataclasses import dataclass, replace

import numpy as np

from plapeig.solver.continuation.path import StepControl
from plapeig.solver.newton.convergence import PROVEN, Tolerance
from plapeig.solver.newton.shift import USUAL_SHIFT
from plapeig.solver.state import Solution

# In log η. The primal–dual Hessian copes with steps this long.
STEP_LENGTH = float(np.log(40))
# η moves log λ by up to ηᵖ, where u is flat. Its last value has it move λ by under 1e-7 on a plateau of any size.
LAST_EFFECT = 3e-9
# A path that ends early will do if η can move log λ by no more than this, which is within the promised 1e-6.
SETTLED_EFFECT = 3e-7
RETRYING = StepControl(shortest=lambda _: 1.5)
# Round-off in a matrix whose coefficient reaches η^(p−2) hides any shift below this times that, over p − 1.
HIDDEN_SHIFT = 1e-12


@dataclass(frozen=True)
class Smoothing:
    """η starts at `first` from a guess for another p, and at `rough` from one on another space.

    It ends where it costs λ `margin` times less than the tolerance's regularisation may.
    """

    first: float = 0.1
    rough: float = 1e-2
    margin: float = 1.0
    control: StepControl = RETRYING

    def last(self, p: float, tolerance: Tolerance) -> float:
        return max(tolerance.regularisation / self.margin / 2, LAST_EFFECT) ** (1 / p)

    def has_settled(self, path: dict[float, Solution], tolerance: Tolerance) -> bool:
        """From the last two values of η. What is left of its effect on λ falls at least in proportion to η."""
        (η, last), (larger, before), *_ = sorted(path.items())
        left = last.p * abs(np.log(last.root / before.root)) / (larger / η - 1)
        return bool(larger < np.inf and left <= max(SETTLED_EFFECT, tolerance.regularisation / 2))

    def tolerance_at(self, η: float, p: float, asked: Tolerance, final: bool = False) -> Tolerance:
        """A tolerance with a regularisation asks for λ to about that accuracy. Any other asks for λ and u in full."""
        shift = min(USUAL_SHIFT, HIDDEN_SHIFT * η ** (p - 2) / (p - 1))
        if final:
            # Round-off has ended the path, and would hide whether the matrix is definite.
            asked = Tolerance(1e-4, np.inf, min(asked.decrease, 1e-9))
            shift = 1e-2
        elif η > self.last(p, asked):
            asked = Tolerance(step=0.03, coefficient_change=np.inf, decrease=η**p / 10)
        elif not asked.regularisation:
            asked = Tolerance(1e-6, np.inf, 1e-11, definite_at=max(shift, PROVEN.definite_at))
        return replace(asked, regularisation=η, source_share=0.0, least_shift=shift)
