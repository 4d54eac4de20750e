"""Tables of the Bernstein basis on the reference triangle, in the order that the checker uses."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy.spatial import Delaunay

from plapeig.checker import DEGREE, completed, derivatives, exponents, halved, multinomials, product_table

# A cell's unknowns, in this order.
FLUX = slice(0, 20)
VALUE = slice(20, 30)
LOG_λ = slice(30, 31)
LOCAL = 31
# The rows and columns of the entries by which a cell's symmetric matrix is kept.
UPPER = np.triu_indices(LOCAL)
# The places of the coefficients, in barycentric coordinates.
NODES = exponents(DEGREE) / DEGREE
# Marks, as [side, coefficient], the fluxes that determine the rest.
INDEPENDENT = np.arange(3)[:, None] != exponents(DEGREE).argmax(axis=1)
# From the independent fluxes to all, as [independent flux, side, coefficient].
COMPLETION = completed(np.eye(INDEPENDENT.size)[INDEPENDENT.ravel()].reshape(-1, *INDEPENDENT.shape))


def basis(points: np.ndarray, degree: int = DEGREE) -> np.ndarray:
    """From barycentric coordinates as [..., corner] to [..., polynomial]."""
    rows = exponents(degree, points.shape[-1])
    return multinomials(rows) * (points[..., None, :] ** rows).prod(axis=-1)


# From the values at the `NODES` to the coefficients.
FROM_VALUES = np.linalg.inv(basis(NODES)).T


@dataclass(frozen=True, eq=False)
class Tables:
    """Quantities at sample points, whose `weights` add up to 1.

    Each quantity is linear in one block of a cell's unknowns. `blocks` pairs those with [quantity, unknown, point].
    """

    weights: np.ndarray
    blocks: Sequence[tuple[slice, np.ndarray]]

    @cached_property
    def _each(self) -> list[tuple[slice, np.ndarray]]:
        return [(unknowns, table) for unknowns, tables in self.blocks for table in tables]

    def quantities(self, local: np.ndarray) -> list[np.ndarray]:
        """From [cell, unknown] to a list of [cell, point]."""
        return [local[:, unknowns] @ table for unknowns, table in self._each]

    def transposed(self, factors: Sequence[np.ndarray]) -> np.ndarray:
        local = np.zeros((len(factors[0]), LOCAL))
        for (unknowns, table), factor in zip(self._each, factors, strict=True):
            local[:, unknowns] += factor @ table.T
        return local

    @cached_property
    def _products(self) -> list[tuple[list[tuple[int, int]], np.ndarray, np.ndarray]]:
        """For each block of the upper triangle: its pairs of quantities, its entries, and their table."""
        grouped = defaultdict(list)
        for (one, (rows, left)), (other, (columns, right)) in combinations_with_replacement(enumerate(self._each), 2):
            table = np.zeros((len(self.weights), LOCAL, LOCAL))
            table[:, rows, columns] = left.T[:, :, None] * right.T[:, None]
            table += table.swapaxes(1, 2) * (one != other)
            grouped[rows.start, rows.stop, columns.start, columns.stop].append(((one, other), table[:, *UPPER]))
        products = []
        for (top, bottom, first, last), members in grouped.items():
            entries = np.flatnonzero((top <= UPPER[0]) & (UPPER[0] < bottom) & (first <= UPPER[1]) & (UPPER[1] < last))
            products.append(
                ([pair for pair, _ in members], entries, np.vstack([each[:, entries] for _, each in members]))
            )
        return products

    def matrices(self, pointwise: Callable[[int, int], np.ndarray]) -> np.ndarray:
        """Each cell's sum over the points of a quadratic form in the quantities, as [entry of `UPPER`, cell]."""
        parts = [
            (entries, table.T @ np.hstack([pointwise(*pair) for pair in pairs]).T)
            for pairs, entries, table in self._products
        ]
        found = np.zeros((len(UPPER[0]), parts[0][1].shape[1]))
        for entries, part in parts:
            found[entries] = part
        return found


def _clustered(count: int, corners: int) -> np.ndarray:
    """A lattice that is denser near the sides, as Chebyshev points are, since a polynomial swings most there."""
    spaced = np.sin(np.pi / 2 * exponents(count, corners) / count) ** 2
    return spaced + (1 - spaced.sum(axis=1, keepdims=True)) / corners


@cache
def in_cell(count: int) -> Tables:
    """The reference components of σ, and −div σ, times the determinant; φ and its reference derivatives; and log λ.

    The points have so many intervals along each side, and the weights of the trapezoidal rule.
    """
    points = _clustered(count, 3)
    triangles = Delaunay(points[:, 1:]).simplices
    weights = np.bincount(triangles.ravel(), np.abs(np.linalg.det(points[triangles])).repeat(3) / 3)
    values = basis(points).T
    slopes = derivatives() @ basis(points, DEGREE - 1).T
    components = -COMPLETION[:, 1:].swapaxes(0, 1) @ values
    sources = np.einsum("fic,icp->fp", COMPLETION, slopes)
    of_flux = np.stack([*components, sources])
    of_value = np.stack([values, *(slopes[1:] - slopes[0])])
    return Tables(weights, [(FLUX, of_flux), (VALUE, of_value), (LOG_λ, np.ones((1, 1, len(points))))])


@cache
def on_quarters() -> np.ndarray:
    """From the coefficients of a quintic to the distinct ones on the four quarters of its cell."""
    size = len(exponents(2 * DEGREE - 1))
    table = halved(np.eye(size), 3).reshape(4, size, size).transpose(1, 0, 2).reshape(size, -1)
    return np.unique(table, axis=1)


@cache
def as_coefficients() -> Tables:
    """Those of σ and φ on the quarters, in the places that `in_cell` gives them, with 0 for the derivatives."""
    values = product_table(DEGREE - 1, DEGREE).sum(axis=0) @ on_quarters()
    components = -COMPLETION[:, 1:].swapaxes(0, 1) @ values
    of_flux = np.stack([*components, 0 * components[0]])
    of_value = np.stack([values, 0 * values, 0 * values])
    count = values.shape[1]
    return Tables(np.full(count, 1 / count), [(FLUX, of_flux), (VALUE, of_value), (LOG_λ, np.ones((1, 1, count)))])


@cache
def on_side(side: int, count: int) -> Tables:
    """The flux through that side, and φ."""
    values = basis(np.insert(_clustered(count, 2), side, 0, axis=1)).T
    blocks = [(FLUX, (COMPLETION[:, side] @ values)[None]), (VALUE, values[None])]
    return Tables(np.full(count + 1, 1 / (count + 1)), blocks)
