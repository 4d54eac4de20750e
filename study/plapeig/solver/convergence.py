"""When an iteration has converged. The test is ours, and holds at every node and cell, however small its weight."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Step:
    """The measures of one undamped Newton step, with max u = 1.

    `length` is its largest entry, and `residual` that of the residual after it, over the matrix's diagonal. `drift` is
    the most that it moves the logarithm of a cell's weight |∇u|^(p−2), and `decrease` the fall in log λ it predicts.
    """

    length: float
    residual: float
    drift: float
    decrease: float


@dataclass(frozen=True)
class Tolerance:
    """Bounds on the last step.

    Where only λ matters, a `floor` on the weights, relative to their mean, makes u harmonic wherever it cannot affect
    λ. The root that is returned never includes the floor.
    """

    step: float
    drift: float
    decrease: float = np.inf
    floor: float = 0.0

    def met_by(self, last: Step) -> bool:
        small = last.length <= self.step and last.residual <= self.step
        return small and last.drift <= self.drift and last.decrease <= self.decrease

    def on_the_way(self) -> "Tolerance":
        """Enough for a solution that only guides the next one."""
        return replace(self, decrease=1e-3) if self.floor else ON_THE_WAY


# λ settles to twelve digits long before this. The drift is what holds u in corners, where the weights are tiny.
FINAL = Tolerance(step=1e-8, drift=1e-3)
ON_THE_WAY = Tolerance(step=1e-3, drift=1.0)
