"""A recovery estimate of the error in a fixed mesh's eigenvalue, in the manner of Zienkiewicz and Zhu.

The true flux σ = |∇u|^(p−2) ∇u has no jumps across facets. Averaging the discrete one recovers it roughly, and the gap
|∇u|^p/p + |σ|^q/q − σ·∇u in Young's inequality measures the excess energy. Each of two averages can be far too
pessimistic, so a cell gets the lesser gap.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from plapeig.geometry.domain import Domain, Level
from plapeig.geometry.domain.builtin import missed_shares
from plapeig.geometry.mesh import CORNERS, DIMENSION, SIMPLEX, simplex_measures
from plapeig.geometry.mesh.curving import Curving, cost
from plapeig.geometry.mesh.lagrange import Piecewise
from plapeig.geometry.mesh.topology import find_rows, set_numbers
from plapeig.results.eigenpair import BOUNDLESS

# Beside a Dirichlet point, the error falls so slowly that the nearest cells show only a part of it.
LARGEST_SINGULAR_FACTOR = 12.0
# The change of log uᵖ across the layer at a peak.
LAYER = 2.0


@dataclass(frozen=True)
class Element:
    """On the reference cell. `fields` has the Raviart–Thomas basis, with unit flux out of each of `facets`."""

    basis: np.ndarray
    facets: np.ndarray
    normals: np.ndarray
    slopes: np.ndarray
    fields: np.ndarray

    @staticmethod
    def simplex(d: int) -> "Element":
        corners = np.vstack([np.zeros(d), np.eye(d)])
        size = 1 / np.prod(np.arange(1, d + 1))
        points = corners.mean(axis=0) + (corners - corners.mean(axis=0)) / np.sqrt(d + 2)
        slopes = np.vstack([-np.ones(d), np.eye(d)])
        facets = np.array([np.delete(np.arange(d + 1), corner) for corner in range(d + 1)])
        basis = np.column_stack([1 - points.sum(axis=1), points])
        return Element(basis, facets, -d * size * slopes, slopes[None], (points[:, None] - corners) / (d * size))

    @staticmethod
    def square() -> "Element":
        x, y = 0.5 + np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]]) / np.sqrt(12)
        slopes = np.array([[y - 1, x - 1], [1 - y, -x], [y, x], [-y, 1 - x]]).transpose(2, 0, 1)
        fields = np.array([[0 * x, y - 1], [x, 0 * x], [0 * x, y], [x - 1, 0 * x]]).transpose(2, 0, 1)
        facets = np.array([[0, 1], [1, 2], [2, 3], [3, 0]])
        normals = np.array([[0, -1], [1, 0], [0, 1], [-1, 0]])
        basis = np.column_stack([(1 - x) * (1 - y), x * (1 - y), x * y, (1 - x) * y])
        return Element(basis, facets, normals, slopes, fields)


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("de...,e...->d...", matrices, vectors)


def _dot(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.einsum("d...,d...->...", one, other)


def _cells_last(matrices: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(matrices.transpose(2, 3, 1, 0))


class MeshError:
    """Arrays run over [direction, point, cell], so that NumPy's inner loops are long. A simplex has one gradient.

    Each flat cell misses the domain by a share that the `curving` knows, or else by its `sags`.
    """

    @staticmethod
    def on(domain: Domain, index: int = 1) -> "MeshError":
        mesh = domain.finest.mesh
        sags = missed_shares(domain.builtin, domain.scale, Piecewise.linear(mesh, mesh.vertices))
        return MeshError(domain.finest, index, domain.curving, sags)

    def __init__(
        self, level: Level, index: int = 1, curving: Curving | None = None, sags: np.ndarray | None = None
    ) -> None:
        mesh = level.mesh
        self.level = level
        self.cells = np.ascontiguousarray(mesh.cells.T)
        self.index = index
        self.element = Element.square() if mesh.shape == "quadrilateral" else Element.simplex(mesh.dimension)
        J = np.einsum("qnd,cnx->cqdx", self.element.slopes, (mesh.vertices - mesh.centre)[mesh.cells], optimize=True)
        metric = J @ J.swapaxes(2, 3)
        inverse = np.linalg.inv(metric)
        self.metric, self.inverse, self.from_space = map(_cells_last, (metric, inverse, inverse @ J))
        self.to_space = _cells_last(J.swapaxes(2, 3))
        self.volume = np.sqrt(np.linalg.det(metric)).T.copy()
        cell = np.repeat(np.arange(len(mesh.cells)), mesh.cells.shape[1])
        self.incidence = csr_array((self.volume[0, cell], (mesh.cells.ravel(), cell)))
        self.around = self.incidence.sum(axis=1)
        facets = mesh.cells[:, self.element.facets].swapaxes(0, 1).reshape(-1, mesh.dimension)
        self.facet = set_numbers(facets)
        constrained = dict(level.dirichlet.closure()).get(SIMPLEX[mesh.dimension - 1], facets[:0])
        self.balanced = np.ones(len(facets), dtype=bool)
        near = level.constrained[facets].all(axis=1)
        self.balanced[near] = find_rows(constrained, facets[near]) < 0
        self.dirichlet_facets = facets[~self.balanced]
        if level.robin:
            self.balanced &= level.β_at(facets) == 0
        for _, region in level.named("flux"):
            self.balanced &= find_rows(region.entities.get(SIMPLEX[mesh.dimension - 1], facets[:0]), facets) < 0
        self.sags = curving.at(curving.sags, mesh.vertices[mesh.cells].mean(axis=1)) if curving else sags
        self.weights = {name: each.at(self.element.basis).mean(axis=1) for name, each in level.weights.items()}

    def of(self, p: float, root: float, u: np.ndarray, factor: float = 1.0) -> float:
        """The estimate of |λ on this mesh / λ of the domain − 1|. The `factor` makes it that of another quantity."""
        if self.level.dirichlet and not self.level.with_capacity(p) and not self.level.robin and self.index == 1:
            return BOUNDLESS
        element = self.element
        values = u[self.cells]
        ones = np.ones(self.cells.shape[1])
        a, ρ = (self.weights[name] ** (1 / p) if name in self.weights else ones for name in ("stiffness", "density"))
        # Relative to the density at the peak, so that the powers stay in range.
        peak = (ρ * np.abs(values)).max()
        du = element.slopes.transpose(2, 0, 1) @ (a / (root * peak) * values)
        raised = _times(self.inverse, du)
        slope = np.sqrt(np.maximum(_dot(du, raised), 0))
        σ = np.maximum(slope, 1e-100) ** (p - 2) * raised
        density = slope**p
        steepest = slope.max() ** (p - 1)
        # On an interval the flux reaches its full size in a thin layer at the peak, however wide the cell is.
        layers = 1 + p * np.ptp(values, axis=0) / LAYER if self.level.mesh.dimension == 1 else 1

        def gap(flux: np.ndarray) -> np.ndarray:
            size = np.sqrt(np.maximum(_dot(_times(self.metric, flux), flux), 0)) / a
            # No average is larger than the flux itself, and near p = 1 any excess would count a thousandfold.
            kept = np.minimum(1, steepest / (size + 1e-300))
            size *= kept
            aligned = size * slope
            of_size = density / p + size ** (p / (p - 1)) * ((p - 1) / p) - aligned
            return (self.volume * (of_size / layers + aligned - kept / a * _dot(flux, du))).mean(axis=0)

        # An error in the flux costs most in the softer cell, so that one's flux is trusted most.
        gaps = gap(self._averaged_on_facets(a * σ, trust=(a.min() / a) ** (p / (p - 1)) + 1e-100))
        if self.level.mesh.shape != "quadrilateral":
            gaps = np.minimum(gaps, gap(self._averaged_at_vertices(a * σ)))
        energies = (self.volume * density).mean(axis=0)
        energy = energies.sum() + self._robin_energy(p, u / (root * peak))
        log_error = factor * p * (self._singular_factors(p) @ gaps) / energy
        sampled = any(weight.function for weight in self.level.weights.values())
        if self.sags is not None or sampled:
            masses = (self.volume * np.abs(ρ / peak * (element.basis @ values)) ** p).mean(axis=0) + 1e-300
            log_error = abs(log_error) + factor * self._of_sampling(p, values, energies / energy, masses / masses.sum())
            if self.sags is not None:
                log_error += min(1, factor) * cost(self.sags, p, energies + 1e-300, masses)
        return float(np.expm1(abs(log_error))) if log_error < np.log(BOUNDLESS) else BOUNDLESS

    def _of_sampling(self, p: float, values: np.ndarray, energies: np.ndarray, masses: np.ndarray) -> float:
        """What it costs in log λ that a weight function varies within the cells otherwise than its samples do.

        A flux that crosses a jump meets the mean of a^(−1/(p−1)), and the mesh has the mean of a. The mean of ρ is
        right, but not its place in the cell.
        """
        total = 0.0
        mesh = self.level.mesh
        if (a := self.level.weights.get("stiffness")) and a.function:
            resistances = a.mean_of_ratio(mesh, lambda ratio: np.exp((-np.log(ratio) / (p - 1)).clip(max=200)))
            logarithms = (p - 1) * np.abs(np.log(resistances))
            total += float(energies @ np.expm1(logarithms.clip(max=200)))
        if (ρ := self.level.weights.get("density")) and ρ.function:
            steepness = p * np.ptp(values, axis=0) / (np.abs(values).max(axis=0) + 1e-300)
            total += float(
                masses @ (ρ.mean_of_ratio(mesh, lambda ratio: np.abs(ratio - 1)) * steepness.clip(max=4) / 4)
            )
        return total

    def _robin_energy(self, p: float, u: np.ndarray) -> float:
        total = 0.0
        for β, region in self.level.robin:
            for shape, rows in region:
                sizes = 1.0 if shape == "point" else simplex_measures(self.level.mesh.vertices[rows])
                total += (sizes * np.abs(β ** (1 / p) * u[rows].mean(axis=1)) ** p).sum()
        return total

    def _averaged_on_facets(self, σ: np.ndarray, trust: np.ndarray) -> np.ndarray:
        """A Raviart–Thomas field. It needs no normals, so creases are no trouble, but stretched simplices are."""
        outflow = (self.element.normals @ (self.volume * σ).mean(axis=1)).ravel()
        doubt = np.tile(1 / trust, len(self.element.facets))
        outflow -= (
            self.balanced * doubt * (np.bincount(self.facet, outflow) / np.bincount(self.facet, doubt))[self.facet]
        )
        return self.element.fields.transpose(2, 0, 1) @ outflow.reshape(-1, len(trust)) / self.volume

    def _averaged_at_vertices(self, σ: np.ndarray) -> np.ndarray:
        """Zienkiewicz and Zhu's field on simplices, for which it is the other way round."""
        at_vertices = (self.incidence @ each[0] / self.around for each in _times(self.to_space, σ))
        return self.element.basis @ _times(self.from_space, np.array([each[self.cells] for each in at_vertices]))

    def _singular_factors(self, p: float) -> np.ndarray:
        """At a Dirichlet set of codimension c, each halving of the cells leaves 2^(−(p−c)/(p−1)) of the error."""
        mesh = self.level.mesh
        factors = np.ones(len(self.level.mesh.vertices))
        for shape in SIMPLEX[: mesh.dimension - 1]:
            left = 2 ** -(max(p - mesh.dimension + DIMENSION[shape], 1e-9) / (p - 1))
            rows = self.level.dirichlet.entities.get(shape, np.empty((0, CORNERS[shape]), dtype=int))
            factors[rows] = min(LARGEST_SINGULAR_FACTOR, 1 / (1 - left))
        factors[self.dirichlet_facets] = 1
        return factors[self.cells].max(axis=0)
