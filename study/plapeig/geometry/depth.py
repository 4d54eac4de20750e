"""How deep a domain is, along the edges of its mesh, and whether several places compete for the peak of u."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import dijkstra

from plapeig.geometry.domain import Level
from plapeig.geometry.mesh import Mesh
from plapeig.geometry.topology import distinct

# At large p, λ^(1/p) tends to one over the depth. This leaves room for a coarse mesh, and for paths along edges.
NEARLY_AS_DEEP = 0.75
TIE = 1e-6


@dataclass(frozen=True, eq=False)
class Depth:
    """`contested` says that a place outside the ball about the deepest point is nearly as deep.

    `coarseness` is the typical length of an edge in the deep places, over the largest depth. `summits` marks the deep
    vertices that are as deep as all their neighbours.
    """

    contested: bool
    coarseness: float
    summits: np.ndarray

    @staticmethod
    def of(level: Level) -> "Depth":
        graph = edge_graph(level.mesh)
        ends, lengths = np.column_stack(graph.tocoo().coords), graph.data
        depth = dijkstra(graph, directed=False, indices=np.flatnonzero(level.anchored), min_only=True)
        deep = depth >= NEARLY_AS_DEEP * depth.max()
        away = dijkstra(graph, directed=False, indices=depth.argmax())
        summits = deep.copy()
        summits[ends[depth[ends] < depth[ends[:, ::-1]] - TIE * depth.max()]] = False
        coarseness = float(lengths[deep[ends].any(axis=1)].mean() / depth.max())
        # Weights, and walls that pull unequally, can draw the peak to any place.
        uneven = any(np.ptp(each.values) for each in level.weights.values())
        uneven |= bool(level.robin) and len(level.robin) + bool(level.dirichlet) > 1
        return Depth(uneven or bool(away[deep].max() > (1 + TIE) * depth.max()), coarseness, summits)


def edge_graph(mesh: Mesh) -> csr_array:
    """The length of each edge, and of each diagonal of a quadrilateral, once."""
    ends = mesh.cells[:, list(combinations(range(mesh.cells.shape[1]), 2))].reshape(-1, 2)
    ends = ends[distinct(ends)]
    lengths = np.linalg.norm(mesh.vertices[ends[:, 0]] - mesh.vertices[ends[:, 1]], axis=1)
    return coo_array((lengths, tuple(ends.T)), shape=(len(mesh.vertices),) * 2).tocsr()
