"""The quantities that the proof needs to be positive, sampled at points of each cell and each Robin side.

A slack is a function of a few quantities at its point, such as φ and div σ, which are linear in the cell's unknowns.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from plapeig.checker import Cells, bilinear_table
from plapeig.solver.certify.bernstein import (
    COMPLETION,
    FLUX,
    VALUE,
    Tables,
    as_coefficients,
    in_cell,
    on_quarters,
    on_side,
)
from plapeig.solver.certify.jacobians import Dense, Jacobian, Pointwise

# |σ|^q is rounded off where it is below this share of the slack, since its curvature is unbounded at 0.
ROUNDED = 0.1


class Slacks(ABC):
    """Groups of one kind, as [group, point]. Each belongs to one of the `cells`, and is of this `degree` in φ."""

    cells: np.ndarray
    tables: Tables
    degree: float

    @abstractmethod
    def at(self, local: np.ndarray) -> np.ndarray:
        """From the unknowns of every cell."""

    @abstractmethod
    def jacobian(self, local: np.ndarray, slacks: np.ndarray) -> Jacobian: ...


class InCells(Slacks):
    """s = −φ div σ + (p − 1) σ·∇φ − (p − 1) a^(1−q) |σ|^q − λρφ^p"""

    def __init__(self, cells: Cells, chosen: np.ndarray, p: float, tables: Tables) -> None:
        self.cells = chosen
        self.tables = tables
        self.degree = p
        self._inverse = 1 / cells.determinants[chosen, None]
        self._a = cells.a[chosen, None]
        self._ρ = cells.ρ[chosen, None]
        # That of the reference components of σ, in which their length is |σ|/a.
        frames = cells.places[chosen, 1:] * (self._inverse / self._a)[:, :, None]
        self._metric = (frames @ frames.swapaxes(1, 2)).transpose(1, 2, 0)[..., None]

    def _lowered(self, σ1: np.ndarray, σ2: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The metric times σ, and the square of its length."""
        g = self._metric
        first = g[0, 0] * σ1 + g[0, 1] * σ2
        second = g[0, 1] * σ1 + g[1, 1] * σ2
        return first, second, np.abs(first * σ1 + second * σ2) + 1e-290

    def _mass(self, φ: np.ndarray, log_λ: np.ndarray) -> np.ndarray:
        return np.exp(log_λ[:, :1]) * self._ρ * np.abs(φ) ** self.degree

    def _linear(self, local: np.ndarray, quantities: Sequence[np.ndarray]) -> np.ndarray:
        σ1, σ2, f, φ, φ1, φ2, _ = quantities
        return (f * φ + (self.degree - 1) * (σ1 * φ1 + σ2 * φ2)) * self._inverse

    def terms(self, local: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those that are linear in σ, the one with |σ|^q, and the one with λ."""
        p = self.degree
        local = local[self.cells]
        quantities = self.tables.quantities(local)
        σ1, σ2, _, φ, _, _, log_λ = quantities
        _, _, square = self._lowered(σ1, σ2)
        return self._linear(local, quantities), (p - 1) * self._a * square ** (p / (p - 1) / 2), self._mass(φ, log_λ)

    def at(self, local: np.ndarray) -> np.ndarray:
        linear, conjugate, mass = self.terms(local)
        return linear - conjugate - mass

    def jacobian(self, local: np.ndarray, slacks: np.ndarray) -> Jacobian:
        return self._pointwise(local[self.cells], slacks)

    def _pointwise(self, local: np.ndarray, slacks: np.ndarray) -> Pointwise:
        p = self.degree
        q = p / (p - 1)
        σ1, σ2, f, φ, φ1, φ2, log_λ = self.tables.quantities(local)
        lowered1, lowered2, square = self._lowered(σ1, σ2)
        mass = self._mass(φ, log_λ)
        pull = p * self._a * square ** (q / 2 - 1)
        factor = (p - 1) * self._inverse
        by_flux = [factor * φ1 - pull * lowered1, factor * φ2 - pull * lowered2, φ * self._inverse]
        by_value = [f * self._inverse - p * mass / φ, factor * σ1, factor * σ2]

        g = self._metric
        rounded = square + (ROUNDED * slacks / (p - 1) / self._a) ** (2 / q)
        size = p * self._a * rounded ** (q / 2 - 1)
        bend = (q - 2) / rounded
        curvature = {
            (0, 0): size * (g[0, 0] + bend * lowered1**2),
            (0, 1): size * (g[0, 1] + bend * lowered1 * lowered2),
            (1, 1): size * (g[1, 1] + bend * lowered2**2),
            (3, 3): p * (p - 1) * mass / φ**2,
            (6, 6): mass,
        }
        return Pointwise(self.tables, [*by_flux, *by_value, -mass], curvature)


class ByCoefficients(InCells):
    """The checker's own lower bounds on s in each quarter of a cell. They cost more of λ than samples do.

    But s cannot dip between them, as it does between samples on a mesh that is coarse for its p.
    """

    def __init__(self, cells: Cells, chosen: np.ndarray, p: float) -> None:
        super().__init__(cells, chosen, p, as_coefficients())
        # As [flux, coefficient of φ, slack].
        self._bilinear = np.tensordot(COMPLETION, bilinear_table(p), 2) @ on_quarters()

    def _by_flux(self, local: np.ndarray) -> np.ndarray:
        return np.tensordot(local[:, VALUE] * self._inverse, self._bilinear.transpose(1, 2, 0), 1)

    def _linear(self, local: np.ndarray, quantities: Sequence[np.ndarray]) -> np.ndarray:
        products = local[:, FLUX, None] * local[:, None, VALUE]
        return np.tensordot(products, self._bilinear, 2) * self._inverse

    def jacobian(self, local: np.ndarray, slacks: np.ndarray) -> Jacobian:
        local = local[self.cells]
        pointwise = self._pointwise(local, slacks)
        by_σ1, by_σ2, _, by_φ, _, _, by_λ = (each[:, :, None] for each in pointwise.first)
        (_, (σ1, σ2, _)), (_, (φ, _, _)), _ = self.tables.blocks
        by_flux = self._by_flux(local) + by_σ1 * σ1.T + by_σ2 * σ2.T
        by_value = np.tensordot(local[:, FLUX] * self._inverse, self._bilinear.swapaxes(1, 2), 1) + by_φ * φ.T
        return Dense(pointwise, np.concatenate([by_flux, by_value, by_λ], axis=2))


class OnRobinSides(Slacks):
    """s = σ·n + βφ^(p−1), times the length, where this side of a cell has a Robin condition."""

    def __init__(self, cells: Cells, p: float, scale: float, side: int, count: int) -> None:
        every, sides = np.nonzero(cells.β > 0)
        self.cells = every[sides == side]
        self.tables = on_side(side, count)
        self.degree = p - 1
        self._β = cells.robin_weights(p, scale)[sides == side, None]

    def at(self, local: np.ndarray) -> np.ndarray:
        outflow, φ = self.tables.quantities(local[self.cells])
        return outflow + self._β * np.abs(φ) ** self.degree

    def jacobian(self, local: np.ndarray, slacks: np.ndarray) -> Jacobian:
        _, φ = self.tables.quantities(local[self.cells])
        slope = self.degree * self._β * φ ** (self.degree - 1)
        return Pointwise(self.tables, [np.ones(φ.shape), slope], {(1, 1): max(0, 1 - self.degree) * slope / φ})


def all_slacks(cells: Cells, p: float, scale: float, count: int, sampled: bool) -> list[Slacks]:
    """Those in the cells come first. `count` is the number of intervals between samples along a side."""
    every = np.arange(len(cells.points))
    inside = InCells(cells, every, p, in_cell(count)) if sampled else ByCoefficients(cells, every, p)
    sides = np.flatnonzero(cells.β.any(axis=0)).tolist()
    return [inside, *(OnRobinSides(cells, p, scale, side, 2 * count) for side in sides)]
