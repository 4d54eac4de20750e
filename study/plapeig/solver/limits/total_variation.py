"""A lower bound on the Cheeger constant h, from the convex problem h = min {∫|∇u| : ∫u = 1} and its dual.

If div σ ≥ s and |σ| ≤ 1, and σ has no flux through a natural boundary, then every set has perimeter ≥ ∫div σ ≥ s·area,
so h ≥ s. Here σ is linear in each cell, with a continuous normal component (Brezzi–Douglas–Marini), so |σ| is largest
at a corner. The best such σ is the flux of a hybrid discretisation of u, with one unknown in each cell and one for each
corner of each facet. The pair is a second-order cone program, which cones.py solves.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plapeig.geometry.domain.level import Level
from plapeig.geometry.mesh import SIMPLEX, simplex_measures
from plapeig.geometry.mesh.slicing import as_simplices
from plapeig.geometry.mesh.topology import find_rows, set_numbers
from plapeig.solver.limits.cones import least_sum_of_norms

# A flux whose balance on a facet is off by more than this share of the facet's size proves nothing.
LARGEST_JUMP = 1e-7


@dataclass(frozen=True, eq=False)
class LowerBound:
    """`u` is the minimiser at the vertices, with maximum 1. It is nearly the indicator of the Cheeger set."""

    value: float
    u: np.ndarray
    steps: int


class _Hybrid:
    """`gradient` takes the unknowns to ∇u at each corner of each cell, in an orthonormal frame of that cell."""

    def __init__(self, level: Level) -> None:
        mesh, dirichlet = as_simplices(level.mesh, level.dirichlet)
        cells = mesh.cells
        d = mesh.dimension
        corners = (mesh.vertices - mesh.centre)[cells]
        self.sizes = simplex_measures(corners)
        self.cells = cells
        slopes = np.linalg.inv(np.linalg.qr((corners[:, 1:] - corners[:, :1]).swapaxes(1, 2), mode="r"))
        barycentric = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)
        # The facet opposite each corner, and the corners that lie on it.
        others = np.array([np.delete(np.arange(d + 1), corner) for corner in range(d + 1)])
        facets = cells[:, others].reshape(-1, d)
        traces = d * set_numbers(facets)[:, None] + facets.argsort(axis=1).argsort(axis=1) + len(cells)
        given = dict(dirichlet.closure()).get(SIMPLEX[d - 1], facets[:0])
        natural = np.ones(traces.max() + 1, dtype=bool)
        natural[traces[find_rows(given, facets) >= 0]] = False
        cell, facet, end, axis = np.indices((len(cells), d + 1, d, d)).reshape(4, -1)
        rows = (cell * (d + 1) + others[facet, end]) * d + axis
        values = (d + 1) * barycentric[cell, facet, axis]
        columns = np.r_[cell, traces.reshape(len(cells), d + 1, d)[cell, facet, end]]
        self.gradient = sparse.csr_array((np.r_[values, -values], (np.r_[rows, rows], columns)))[:, natural]
        self.weights = (self.sizes / (d + 1)).repeat(d + 1)[:, None]
        self.integral = np.r_[self.sizes, np.zeros(natural.sum() - len(cells))]
        self._facet_sizes = abs(self.gradient).T @ self.weights.repeat(d)

    def bound(self, σ: np.ndarray) -> float:
        """From σ alone. The transposed gradient gives its divergence in each cell, and then the jumps of σ·n."""
        balance = self.gradient.T @ (self.weights * σ).ravel()
        count = len(self.sizes)
        if not (np.abs(balance / self._facet_sizes)[count:] <= LARGEST_JUMP).all():
            return 0.0
        return float((balance[:count] / self.sizes).min() / np.linalg.norm(σ, axis=1).max())


def lower_bound(level: Level, accuracy: float) -> LowerBound:
    """Within this fraction of the best that the mesh allows. Every rank computes it alone."""
    hybrid = _Hybrid(level)
    z, σ, steps = least_sum_of_norms(hybrid.gradient, hybrid.weights, hybrid.integral, accuracy)
    corners = hybrid.cells.ravel()
    u = np.bincount(corners, z[: len(hybrid.cells)].repeat(hybrid.cells.shape[1])) / np.bincount(corners)
    u[level.constrained] = 0
    return LowerBound(hybrid.bound(σ), u / u.max(), steps)
