"""The derivatives of the slacks with respect to each cell's unknowns. Slacks are [group, point]."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from plapeig.solver.certify.bernstein import UPPER, Tables

# For pairs of quantities, the part of −∂²s that is positive semidefinite.
Curvature = dict[tuple[int, int], np.ndarray]


class Jacobian(Protocol):
    def applied(self, local: np.ndarray) -> np.ndarray: ...

    def transposed(self, weights: np.ndarray) -> np.ndarray: ...

    def matrices(self, stiffness: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """Σ stiffness ∇s ∇sᵀ plus the multipliers times the curvature, as [entry of the upper triangle, group]."""


@dataclass(frozen=True, eq=False)
class Pointwise:
    """Of slacks that depend on the quantities at their own points alone."""

    tables: Tables
    first: Sequence[np.ndarray]
    curvature: Curvature

    def applied(self, local: np.ndarray) -> np.ndarray:
        return np.sum([first * each for first, each in zip(self.first, self.tables.quantities(local), strict=True)], 0)

    def transposed(self, weights: np.ndarray) -> np.ndarray:
        return self.tables.transposed([weights * each for each in self.first])

    def matrices(self, stiffness: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        stiffened = [stiffness * each for each in self.first]

        def pointwise(one: int, other: int) -> np.ndarray:
            product = stiffened[one] * self.first[other]
            if (one, other) in self.curvature:
                product += multipliers * self.curvature[one, other]
            return product

        return self.tables.matrices(pointwise)


@dataclass(frozen=True, eq=False)
class Dense:
    """Of any others, as [group, point, unknown]. Only the curvature is `pointwise`."""

    pointwise: Pointwise
    dense: np.ndarray

    def applied(self, local: np.ndarray) -> np.ndarray:
        return (self.dense @ local[:, :, None])[:, :, 0]

    def transposed(self, weights: np.ndarray) -> np.ndarray:
        return (weights[:, None] @ self.dense)[:, 0]

    def matrices(self, stiffness: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        scaled = self.dense * np.sqrt(stiffness)[:, :, None]
        of_curvature = self.pointwise.matrices(0 * stiffness, multipliers)
        return of_curvature + (scaled.swapaxes(1, 2) @ scaled)[:, *UPPER].T
