"""The barrier function whose minimisers give lower bounds, and its quadratic model.

The barrier of a group of slacks is minus the logarithm of their soft minimum, relative to the size of φ there. With
−log λ / μ, the sum has its minimum below the best λ that the mesh allows, by about μ times the number of groups.
"""

import numpy as np

from plapeig.solver.certify.bernstein import UPPER
from plapeig.solver.certify.slacks import Slacks

# The soft minimum is from the mean of this negative power.
SOFTNESS = 2
# A multiplier may stiffen its slack as if that had this share of the soft minimum.
STIFFEST = 10.0


def soft_minimum(slacks: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each group, and the share that each point has in it."""
    least = slacks.min(axis=1, keepdims=True)
    shares = weights * (least / slacks) ** SOFTNESS
    totals = shares.sum(axis=1, keepdims=True)
    return (least * totals ** (-1 / SOFTNESS))[:, 0], shares / totals


class Model:
    """For one kind of slacks, whose groups are weighted by `strengths`. Vectors are [group, unknown of its cell].

    The problem is not convex, so the matrix leaves out the indefinite part of the slacks' curvature. As in a
    primal–dual method, it is stiffer where the last step's `multipliers` foretell that a slack will bind.
    """

    def __init__(
        self,
        kind: Slacks,
        local: np.ndarray,
        offsets: np.ndarray,
        strengths: np.ndarray,
        multipliers: np.ndarray | float,
    ) -> None:
        self.cells = kind.cells
        self._strengths = strengths[kind.cells, None]
        self.slacks = kind.at(local) + offsets
        self._jacobian = kind.jacobian(local, self.slacks)
        _, self._shares = soft_minimum(self.slacks, kind.tables.weights)
        self._stiff_shares = np.maximum(self._shares, (multipliers * self.slacks).clip(max=STIFFEST))
        self._mean = self._transposed(self._shares)

    def _transposed(self, weights: np.ndarray) -> np.ndarray:
        """That of the derivative of the slacks' logarithms."""
        return self._jacobian.transposed(weights / self.slacks)

    def changes(self, step: np.ndarray) -> np.ndarray:
        """Those of the slacks, to first order. `step` has the unknowns of every cell."""
        return self._jacobian.applied(step[self.cells])

    def multipliers(self, changes: np.ndarray) -> np.ndarray:
        """After a whole step with these changes of the slacks."""
        return (self._shares - self._stiff_shares * changes / self.slacks) / self.slacks

    def falls(self, step: np.ndarray) -> np.ndarray:
        """The share of each group's soft minimum that this step takes, to first order."""
        return -(self._shares * self.changes(step) / self.slacks).sum(axis=1)

    def gradient(self) -> np.ndarray:
        return -self._strengths * self._mean

    def response(self, changes: np.ndarray) -> np.ndarray:
        """The change of the gradient that these changes of the slacks bring."""
        relative = changes / self.slacks
        mean = (self._shares * relative).sum(axis=1, keepdims=True)
        stiffly = self._transposed((SOFTNESS + 1) * self._stiff_shares * relative)
        return self._strengths * (stiffly - SOFTNESS * mean * self._mean)

    def matrices(self) -> np.ndarray:
        """As [entry of the upper triangle, group]."""
        stiffness = (SOFTNESS + 1) * self._strengths * self._stiff_shares / self.slacks**2
        multipliers = self._strengths * self._shares / self.slacks
        mean = (np.sqrt(SOFTNESS * self._strengths) * self._mean).T.copy()
        return self._jacobian.matrices(stiffness, multipliers) - mean[UPPER[0]] * mean[UPPER[1]]
