"""A rough error of a fixed mesh's eigenvalue, from the flux alone and with no further solve.

The true flux σ = |∇u|^(p−2) ∇u has no jumps across facets. Averaging the discrete one there gives a Raviart–Thomas
field, and the gap in Young's inequality between that and ∇u measures the excess energy. Fluxes through facets need no
normal vectors, so creased and one-sided surfaces are no special case.
"""

from dataclasses import dataclass

import numpy as np

from plapeig.geometry.domain import Level
from plapeig.geometry.mesh import CORNERS, DIMENSION, SIMPLEX
from plapeig.geometry.topology import find_rows, set_numbers

# Stands for any larger error, and for that of an eigenvalue which tends to 0 under refinement.
BOUNDLESS = 1e99
# Beside a held point, the error falls so slowly that the nearest cells show only a part of it.
LARGEST_PIN_FACTOR = 12.0


@dataclass(frozen=True)
class Element:
    """On the reference cell. `fields` has the Raviart–Thomas basis, with unit flux out of each of `facets`."""

    size: float
    facets: np.ndarray
    normals: np.ndarray
    slopes: np.ndarray
    fields: np.ndarray

    @staticmethod
    def simplex(d: int) -> "Element":
        corners, size = np.vstack([np.zeros(d), np.eye(d)]), 1 / np.prod(np.arange(1, d + 1))
        points = corners.mean(axis=0) + (corners - corners.mean(axis=0)) / np.sqrt(d + 2)
        slopes = np.vstack([-np.ones(d), np.eye(d)])
        facets = np.array([np.delete(np.arange(d + 1), corner) for corner in range(d + 1)])
        return Element(size, facets, -d * size * slopes, slopes[None], (points[:, None] - corners) / (d * size))

    @staticmethod
    def square() -> "Element":
        x, y = 0.5 + np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]]) / np.sqrt(12)
        slopes = np.array([[y - 1, x - 1], [1 - y, -x], [y, x], [-y, 1 - x]]).transpose(2, 0, 1)
        fields = np.array([[0 * x, y - 1], [x, 0 * x], [0 * x, y], [x - 1, 0 * x]]).transpose(2, 0, 1)
        facets, normals = np.array([[0, 1], [1, 2], [2, 3], [3, 0]]), np.array([[0, -1], [1, 0], [0, 1], [-1, 0]])
        return Element(1.0, facets, normals, slopes, fields)


class MeshError:
    """Arrays run over [cell, point, direction]."""

    def __init__(self, level: Level) -> None:
        mesh = level.mesh
        self.level, self.cells = level, mesh.cells
        self.element = Element.square() if mesh.shape == "quadrilateral" else Element.simplex(mesh.dimension)
        J = np.einsum("qnd,cnx->cqdx", self.element.slopes, (mesh.vertices - mesh.centre)[mesh.cells], optimize=True)
        self.metric = J @ J.swapaxes(2, 3)
        self.inverse, self.volume = np.linalg.inv(self.metric), np.sqrt(np.linalg.det(self.metric))
        facets = mesh.cells[:, self.element.facets].reshape(-1, mesh.dimension)
        self.facet = set_numbers(facets)
        held = dict(level.dirichlet.closure()).get(SIMPLEX[mesh.dimension - 1], facets[:0])
        self.free = np.ones(len(facets), dtype=bool)
        near = level.held[facets].all(axis=1)
        self.free[near] = find_rows(held, facets[near]) < 0
        self.walls = facets[~self.free]

    def of(self, p: float, root: float, u: np.ndarray) -> float:
        """The estimate of |λ on this mesh / λ of the domain − 1|."""
        if not self.level.with_capacity(p):
            return BOUNDLESS
        element, q = self.element, p / (p - 1)
        du = np.einsum("qnd,cn->cqd", element.slopes, u[self.cells] / root, optimize=True)
        raised = np.einsum("cqde,cqe->cqd", self.inverse, du)
        square = np.maximum(np.einsum("cqd,cqd->cq", du, raised), 0)
        density = self.volume * square ** (p / 2 - 1)
        outflow = ((density[..., None] * raised).mean(axis=1) @ element.normals.T).ravel()
        outflow -= self.free * (np.bincount(self.facet, outflow) / np.bincount(self.facet))[self.facet]
        σ = np.einsum("qfd,cf->cqd", element.fields, outflow.reshape(len(du), -1), optimize=True)
        σ_square = np.maximum(np.einsum("cqd,cqde,cqe->cq", σ, self.metric, σ), 0) / self.volume**2
        energy = density * square
        gap = energy / p + self.volume * σ_square ** (q / 2) / q - (σ * du).sum(axis=2)
        log_error = p * (self._pin_factors(p) @ gap.mean(axis=1)) / energy.mean(axis=1).sum()
        return float(np.expm1(abs(log_error))) if log_error < np.log(BOUNDLESS) else BOUNDLESS

    def _pin_factors(self, p: float) -> np.ndarray:
        """At a held set of codimension c, each halving of the cells leaves 2^(−(p−c)/(p−1)) of the error."""
        mesh, factors = self.level.mesh, np.ones(len(self.level.mesh.vertices))
        for shape in SIMPLEX[: mesh.dimension - 1]:
            left = 2 ** -(max(p - mesh.dimension + DIMENSION[shape], 1e-9) / (p - 1))
            rows = self.level.dirichlet.entities.get(shape, np.empty((0, CORNERS[shape]), dtype=int))
            factors[rows] = min(LARGEST_PIN_FACTOR, 1 / (1 - left))
        factors[self.walls] = 1
        return factors[self.cells].max(axis=1)
