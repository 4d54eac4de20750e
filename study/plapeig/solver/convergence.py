"""When an iteration has converged. The test is ours, and holds at every node and cell, however small its weight."""

from dataclasses import dataclass, field, replace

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
    """Bounds on the last step, and the two ways in which the problem may be eased. The root never includes those.

    A `floor` on the weights, relative to their mean, makes u harmonic wherever it cannot affect λ. A `load` is the
    share of the source that is spread evenly, or mostly put on `summits`; see newton/load.py.

    The last step must have found K − σλM positive definite with 1 − σ at most `proof_gap`, which shows that no
    direction lowers λ by a larger fraction. `least_gap` keeps 1 − σ wide, so that places that tie are left as they are.
    """

    step: float
    drift: float
    decrease: float = np.inf
    floor: float = 0.0
    load: float = 0.0
    proof_gap: float = np.inf
    least_gap: float = 0.0
    summits: np.ndarray | None = field(default=None, compare=False)

    @property
    def pointwise(self) -> bool:
        """False where only λ matters."""
        return self.drift < np.inf

    def met_by(self, last: Step) -> bool:
        small = last.length <= self.step and last.residual <= self.step
        return small and last.drift <= self.drift and last.decrease <= self.decrease

    def on_the_way(self) -> "Tolerance":
        """Enough for a solution that only guides the next one."""
        if self.pointwise:
            return replace(ON_THE_WAY, floor=self.floor, load=self.load)
        return replace(self, decrease=1e-3, proof_gap=np.inf)


# λ settles to twelve digits long before this. The drift is what holds u in corners, where the weights are tiny.
FINAL = Tolerance(step=1e-8, drift=1e-3)
PROVEN = replace(FINAL, proof_gap=1e-6)
ON_THE_WAY = Tolerance(step=1e-3, drift=1.0)
