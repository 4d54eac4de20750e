"""The true shape of a domain whose mesh is flat: a polynomial displacement in each cell that meets a curve."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plapeig.geometry.mesh import FACETS, SIMPLEX, Mesh, simplex_measures
from plapeig.geometry.mesh.inverse import Inverse, Located
from plapeig.geometry.mesh.lagrange import Piecewise, lattice
from plapeig.geometry.mesh.locate import barycentric
from plapeig.geometry.mesh.topology import set_numbers

# High enough that the error in the geometry stays far below that of the solution.
GEOMETRY_DEGREE = 5
# A cell whose Jacobian shrinks to less than this is about to fold, and is left flat.
LEAST_JACOBIAN = 0.02
# The order of VTK, XDMF, Abaqus, Medit and meshio. The readers of other formats put their nodes in it.
QUADRATIC_EDGES = {
    "triangle": [(0, 1), (1, 2), (0, 2)],
    "tetrahedron": [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)],
}
_ARRAYS = ("corners", "displacements", "misses")


def node_shares(shape: str) -> np.ndarray:
    """The barycentric coordinates of the geometry's nodes, as [node, corner]."""
    places = lattice(shape, GEOMETRY_DEGREE)
    return np.column_stack([1 - places.sum(axis=1), places])


@dataclass(frozen=True, eq=False)
class Curving:
    """Maps the flat simplices with these `corners` onto the domain, and so any mesh that subdivides them.

    `displacements` is [cell, node, coordinate]. `misses` is the share of each cell by which it is still in doubt.
    """

    corners: np.ndarray
    displacements: np.ndarray
    misses: np.ndarray

    @staticmethod
    def of(mesh: Mesh, displacements: np.ndarray, misses: np.ndarray) -> "Curving | None":
        """Of the cells that move. None if none does."""
        moving = (np.abs(displacements).max(axis=(1, 2)) > 1e-13 * mesh.extent) | (misses > 1e-12)
        if not moving.any():
            return None
        wanted = found = Curving(mesh.vertices[mesh.cells[moving]], displacements[moving], misses[moving])
        counts = np.rint(GEOMETRY_DEGREE * node_shares(mesh.shape)).astype(int)
        parents = np.array([np.repeat(np.arange(len(row)), row) for row in counts])
        nodes = set_numbers(mesh.cells[moving][:, parents].reshape(-1, GEOMETRY_DEGREE)).reshape(-1, len(parents))
        while (folded := found._jacobians.min(axis=1) < LEAST_JACOBIAN).any():
            found = replace(found, displacements=found.displacements * ~np.isin(nodes, nodes[folded])[..., None])
        return replace(found, misses=found.misses + np.abs(found._jacobians - wanted._jacobians).mean(axis=1))

    @staticmethod
    def quadratic(vertices: np.ndarray, rows: np.ndarray, shape: str) -> "Curving | None":
        """Of simplices whose corners are followed by a node on each of `QUADRATIC_EDGES`."""
        ends, shares = np.array(QUADRATIC_EDGES[shape]), node_shares(shape)
        cells, on_edges = np.split(rows, [shares.shape[1]], axis=1)
        bulges = vertices[on_edges] - vertices[cells[:, ends]].mean(axis=2)
        return Curving.of(Mesh(vertices, cells, shape), 4 * shares[:, ends].prod(axis=2) @ bulges, np.zeros(len(cells)))

    @staticmethod
    def flattened(mesh: Mesh, distances: np.ndarray) -> "Curving | None":
        """Of flat simplices that miss the true cells by these distances."""
        corners = mesh.vertices[mesh.cells]
        sides = corners[:, FACETS[mesh.shape]].reshape(-1, mesh.dimension, 3)
        largest_side = simplex_measures(sides).reshape(len(corners), -1).max(axis=1)
        return Curving.in_doubt(mesh, distances * largest_side / (simplex_measures(corners) + 1e-300))

    @staticmethod
    def in_doubt(mesh: Mesh, misses: np.ndarray) -> "Curving | None":
        """Of flat simplices whose sizes may be off by these shares."""
        corners = mesh.vertices[mesh.cells]
        chosen = (misses > 0) & (
            simplex_measures(corners) > 1e-7 * np.ptp(corners, axis=1).max(axis=1) ** mesh.dimension
        )
        displacements = np.zeros((chosen.sum(), len(node_shares(mesh.shape)), 3))
        return Curving(corners[chosen], displacements, misses[chosen].clip(max=1)) if chosen.any() else None

    @property
    def shape(self) -> str:
        return SIMPLEX[self.corners.shape[1] - 1]

    @cached_property
    def _displacement(self) -> Piecewise:
        return Piecewise.by_cell(self.shape, GEOMETRY_DEGREE, self.displacements)

    @cached_property
    def _jacobians(self) -> np.ndarray:
        """Over those of the flat cells, at the nodes. Negative where a cell has turned over."""
        sides = (self.corners[:, 1:] - self.corners[:, :1])[:, None]
        tangents = sides + self._displacement.in_each_cell(self._displacement.nodes, slopes=True)[:, :, 1:]
        flat, mixed, curved = (
            np.linalg.det(a @ b.swapaxes(2, 3)) for a, b in ((sides, sides), (sides, tangents), (tangents, tangents))
        )
        return np.sign(mixed) * np.sqrt(np.abs(curved) / flat)

    @property
    def sags(self) -> np.ndarray:
        """The share by which each flat cell differs in size from the true one."""
        return np.abs(self._jacobians.mean(axis=1) - 1) + self.misses

    def gap(self, flat: bool) -> float:
        """About the largest distance between the true domain and the flat or the curved cells."""
        missed = (self.misses * np.ptp(self.corners, axis=1).max(axis=1)).max()
        return float(missed + flat * np.linalg.norm(self.displacements, axis=2).max())

    @cached_property
    def _inverse(self) -> Inverse:
        order = np.rint(lattice(self.shape, 1) @ np.arange(1, self.corners.shape[1])).astype(int)
        return Inverse(Piecewise.by_cell(self.shape, 1, self.corners[:, order]))

    def _located(self, points: np.ndarray) -> Located:
        return self._inverse.locate(points, 1e-12 * float(np.abs(self.corners).max()))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """From points of the flat mesh to those of the domain."""
        cells, places, _ = self._located(points)
        return points + (cells >= 0)[:, None] * self._displacement.at(cells, places)

    def in_cells(self, centres: np.ndarray, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The same, faster, for points in these cells of a finer mesh with these centres."""
        own, moved = self._located(centres).cells[cells], points.copy()
        places = barycentric(self.corners[own[own >= 0]], points[own >= 0, None])[:, 0, 1:]
        moved[own >= 0] += self._displacement.at(own[own >= 0], places)
        return moved

    def at(self, by_cell: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The value of the cell that each point is in, or 0."""
        return np.append(by_cell, 0)[self._located(points).cells]

    def with_plane(self, facets: np.ndarray, normal: np.ndarray) -> "Curving":
        """Counts it as a miss where these facets, given by their corners, are bent out of their plane."""
        centres = facets.mean(axis=1)
        cells, swept = (
            self._located(centres).cells,
            np.abs((self(centres) - centres) @ normal) * simplex_measures(facets),
        )
        volumes = np.bincount(cells + 1, swept, len(self.corners) + 1)[1:]
        return replace(self, misses=self.misses + volumes / simplex_measures(self.corners))

    def scaled(self, factor: float) -> "Curving":
        return Curving(factor * self.corners, factor * self.displacements, self.misses)

    def packed(self) -> dict[str, np.ndarray]:
        return {f"curving/{name}": getattr(self, name) for name in _ARRAYS}

    @staticmethod
    def unpacked(arrays: Mapping[str, np.ndarray]) -> "Curving | None":
        return Curving(*(arrays[f"curving/{name}"] for name in _ARRAYS)) if "curving/corners" in arrays else None


def sensitivity(p: float, energy: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Hadamard's formula, roughly: the change in log λ over the share that a cell with this energy and mass gains."""
    return max(p - 1, 1) * energy / energy.sum() + mass / mass.sum()


def cost(shares: np.ndarray, p: float, energy: np.ndarray, mass: np.ndarray) -> float:
    """The change in log λ if each cell gains such a share."""
    return float(shares @ sensitivity(p, energy, mass))
