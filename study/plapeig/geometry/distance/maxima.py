"""The local maxima of the distance to the Dirichlet set, measured along edges by Dijkstra's algorithm.

As p → ∞, λ^(1/p) tends to one over the largest distance, and u peaks where that is attained. Where several maxima are
nearly as large, the Rayleigh quotient has a local minimum for each.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import dijkstra

from plapeig.geometry.domain.level import Level
from plapeig.geometry.mesh import Mesh
from plapeig.geometry.mesh.topology import distinct

# Of the largest distance. This allows for a coarse mesh, and for paths along edges.
NEARLY_LARGEST = 0.75
TIE = 1e-6


@dataclass(frozen=True, eq=False)
class DistanceMaxima:
    """`compete` says that the distance is nearly largest somewhere outside the largest inscribed ball.

    `peaks` marks the local maxima that are nearly largest. `coarseness` is the typical length of an edge near them,
    over the largest distance.
    """

    compete: bool
    coarseness: float
    peaks: np.ndarray

    @staticmethod
    def of(level: Level) -> "DistanceMaxima":
        graph = edge_graph(level.mesh)
        ends, lengths = np.column_stack(graph.tocoo().coords), graph.data
        distance = along_edges(graph, np.flatnonzero(level.dirichlet_or_robin))
        high, away = distance >= NEARLY_LARGEST * distance.max(), along_edges(graph, distance.argmax())
        peaks = high & ~level.constrained
        peaks[ends[distance[ends] < distance[ends[:, ::-1]] - TIE * distance.max()]] = False
        coarseness = float(lengths[high[ends].any(axis=1)].mean() / (distance.max() or lengths.min()))
        # Weights, and unequal boundary conditions, can move the peak of u to any place.
        uneven = any(np.ptp(each.values) for each in level.weights.values())
        uneven |= bool(level.robin) and len(level.robin) + bool(level.dirichlet) > 1
        return DistanceMaxima(uneven or bool(away[high].max() > (1 + TIE) * distance.max()), coarseness, peaks)


def along_edges(graph: csr_array, sources: np.ndarray | np.integer | int) -> np.ndarray:
    """The distance from each vertex to the nearest of the sources."""
    return dijkstra(graph, directed=False, indices=sources, min_only=True)


def edge_graph(mesh: Mesh) -> csr_array:
    """The length of each edge, and of each diagonal of a quadrilateral, once."""
    ends = mesh.cells[:, list(combinations(range(mesh.cells.shape[1]), 2))].reshape(-1, 2)
    ends = ends[distinct(ends)]
    lengths = np.linalg.norm(mesh.vertices[ends[:, 0]] - mesh.vertices[ends[:, 1]], axis=1)
    return coo_array((lengths, tuple(ends.T)), shape=(len(mesh.vertices),) * 2).tocsr()
