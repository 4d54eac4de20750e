"""From a function near the Cheeger set's indicator to a set of least perimeter over area.

A set is a choice of vertices, with a crossing on each edge that leaves them. Its perimeter is the curve through the
crossings. That runs along the Dirichlet set, whose vertices are never chosen, and a natural boundary adds nothing.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plapeig.geometry.domain import Level
from plapeig.geometry.mesh import Mesh, Region, simplex_measures
from plapeig.geometry.mesh.slicing import as_simplices

# The levels that are tried, as log(t / (1 − t)). Near 0 a level set reaches the Dirichlet set.
LOGITS = np.r_[np.arange(-27.0, -8), np.arange(-8, 5, 0.5)]
# The curve moves by up to one cell in a round, so this lets it cross most meshes.
MOST_ROUNDS = 200
# It stops after so many rounds without a gain, since one round may only move it past a vertex.
IDLE_ROUNDS = 4
# A relative gain below this is far below the gap to the lower bound.
GAIN = 1e-6
# Lengths are rounded off by this share of a cell while they are minimised, which makes them differentiable.
ROUNDING = 3e-3
# A crossing this near a vertex is at it, so that the curve can pass to the other side.
AT_VERTEX = 0.05


@dataclass(frozen=True, eq=False)
class Cut:
    """The cells that a choice of vertices cuts. Each has one corner alone on its side, which comes first."""

    mesh: Mesh
    sizes: np.ndarray
    inside: np.ndarray

    @cached_property
    def _cells(self) -> tuple[np.ndarray, np.ndarray, float]:
        chosen = self.inside[self.mesh.cells]
        cut = chosen.any(axis=1) & ~chosen.all(axis=1)
        alone = chosen[cut] == (chosen[cut].sum(axis=1, keepdims=True) == 1)
        rows = np.take_along_axis(self.mesh.cells[cut], np.argsort(~alone, axis=1), axis=1)
        return rows, self.sizes[cut], float(self.sizes[chosen.all(axis=1)].sum())

    @cached_property
    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cut edge from its inner end, and each cut cell's edges among them."""
        rows = self._cells[0]
        ends = np.stack(np.broadcast_arrays(rows[:, :1], rows[:, 1:]), axis=2)
        ends = np.where(self.inside[rows[:, :1, None]], ends, ends[..., ::-1])
        edges, numbers = np.unique(ends.reshape(-1, 2), axis=0, return_inverse=True)
        return edges, numbers.reshape(len(rows), -1)

    def ratio(self, crossings: np.ndarray, rounding: float = 0.0) -> tuple[float, np.ndarray]:
        """log(perimeter / area), and its gradient. A crossing is a fraction of its edge."""
        rows, sizes, whole = self._cells
        edges, numbers = self.edges
        lone_inside = self.inside[rows[:, :1]]
        tips = np.where(lone_inside, crossings[numbers], 1 - crossings[numbers])
        area = 1e-300 + whole + sizes @ np.where(lone_inside[:, 0], tips.prod(axis=1), 1 - tips.prod(axis=1))
        if self.mesh.dimension == 1:
            return np.log(len(rows) / area), -np.bincount(numbers[:, 0], sizes) / area
        start, end = self.mesh.vertices[edges.T]
        chords = np.diff((start + crossings[:, None] * (end - start))[numbers], axis=1)
        lengths = np.sqrt((chords**2).sum(axis=2) + (rounding**2 + 1e-30) * sizes[:, None])
        slopes = ((end - start)[numbers] * chords).sum(axis=2) * [-1, 1] / lengths / lengths.sum()
        of_area = sizes[:, None] * tips[:, ::-1] / area
        gradient = np.bincount(numbers.ravel(), (slopes - of_area).ravel())
        return np.log(lengths.sum() / area), gradient


def best_set(level: Level, u: np.ndarray) -> tuple[float, np.ndarray]:
    """Perimeter over area, and the vertices inside. It starts from the best level set of u, which has maximum 1."""
    mesh = as_simplices(level.mesh, Region())[0]
    empty = Cut(mesh, simplex_measures(mesh.vertices[mesh.cells]), level.constrained)

    def level_set(t: float) -> tuple[Cut, np.ndarray]:
        cut = replace(empty, inside=u > t)
        inner, outer = u[cut.edges[0].T]
        return cut, (inner - t) / (inner - outer)

    cut, crossings = min(map(level_set, 1 / (1 + np.exp(-LOGITS))), key=lambda each: each[0].ratio(each[1])[0])
    least = cut.ratio(crossings)[0]
    best = cut.inside
    idle = 0
    for number in range(MOST_ROUNDS):
        crossings = _tightened(cut, crossings)
        value = cut.ratio(crossings)[0]
        idle = 0 if value < least - GAIN else idle + 1
        least, best = min((least, best), (value, cut.inside), key=lambda each: each[0])
        if idle == IDLE_ROUNDS:
            break
        cut, crossings = _across_vertices(cut, crossings, level.constrained, outwards=number % 2 == 0)
    return float(np.exp(least)), best


def _tightened(cut: Cut, crossings: np.ndarray) -> np.ndarray:
    def scaled(trial: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = cut.ratio(trial, ROUNDING)
        return len(trial) * value, len(trial) * gradient

    from scipy.optimize import minimize

    return minimize(scaled, crossings, jac=True, bounds=[(0, 1)] * len(crossings), options={"maxiter": 150}).x


def _across_vertices(
    cut: Cut, crossings: np.ndarray, constrained: np.ndarray, outwards: bool
) -> tuple[Cut, np.ndarray]:
    """Move to the other side each vertex that the curve passes through, so that the curve can go on past it."""
    edges = cut.edges[0]
    count = len(constrained)
    ends, gaps = (edges[:, 1], 1 - crossings) if outwards else (edges[:, 0], crossings)
    passed = (np.bincount(ends, minlength=count) > 0) & (np.bincount(ends, gaps > AT_VERTEX, count) == 0) & ~constrained
    if not (cut.inside ^ passed).any():
        return cut, crossings
    moved = replace(cut, inside=cut.inside ^ passed)
    old = edges @ [count, 1]
    new = moved.edges[0] @ [count, 1]
    at = np.searchsorted(old, new).clip(max=len(old) - 1)
    return moved, np.where(old[at] == new, crossings[at], AT_VERTEX / 2 if outwards else 1 - AT_VERTEX / 2)
