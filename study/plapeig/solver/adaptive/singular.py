"""A vertex at which u is so singular that refining it once in each cycle would take too many cycles.

That happens where materials meet crosswise, or at a Dirichlet point for p just above the dimension. The error there
falls like a small power of the cells' size, so the cells at that vertex are halved many times at once.
"""

from dataclasses import dataclass

import numpy as np

from plapeig.geometry.domain.corners import SMALLEST
from plapeig.solver.adaptive.base import AdaptiveMesh

# The cells at the vertex have at least this share of the error.
DOMINANT = 0.5
# The error falls more slowly than this power of their size, which is that of a slit between unlike conditions.
SLOW_ORDER = 0.5
# The order is measured from meshes that are far from the last, so it is trusted for only so many halvings.
MOST_HALVINGS = 10


@dataclass(frozen=True, eq=False)
class WorstVertex:
    """The vertex whose cells have the most error. `size` is theirs, over the extent of the domain."""

    parameters: np.ndarray
    place: np.ndarray
    size: float
    error: float
    share: float

    @staticmethod
    def of(mesh: AdaptiveMesh, indicators: np.ndarray) -> "WorstVertex":
        corners = mesh.vertex_space.cell_node_map().values
        around = np.bincount(corners.ravel(), indicators.repeat(corners.shape[1]))
        vertex = around.argmax()
        parameters = mesh.node_parameters(mesh.vertex_space)[1][[vertex]]
        cells = (corners == vertex).any(axis=1)
        size = np.ptp(mesh.frames[cells], axis=1).max() / mesh.first.extent
        place = mesh.in_space(parameters)[0]
        return WorstVertex(parameters[0], place, float(size), around[vertex], around[vertex] / indicators.sum())

    def order_since(self, earlier: "WorstVertex") -> float:
        """Of the error in the size. It is infinite unless both are the same vertex, and dominant."""
        is_same = np.array_equal(self.parameters, earlier.parameters)
        if not is_same or min(self.share, earlier.share) < DOMINANT or earlier.size < 1.5 * self.size:
            return np.inf
        return float(np.log(earlier.error / self.error) / np.log(earlier.size / self.size))

    def halvings(self, order: float, excess: float) -> int:
        """That divide its error by the excess, as far as round-off allows."""
        wanted = np.ceil(np.log2(excess) / order)
        possible = np.log2(self.size / SMALLEST)
        return int(min(wanted, possible, MOST_HALVINGS))

    def graded(self, mesh: AdaptiveMesh, halvings: int) -> AdaptiveMesh:
        """A refinement of this mesh, whose `parents` are those of this mesh."""
        for _ in range(halvings):
            parents = mesh.parents
            at_vertex = (mesh.frames == self.parameters).all(axis=2).any(axis=1)
            mesh = mesh.refined(at_vertex.astype(int))
            mesh.parents = parents[mesh.parents]
        return mesh

    def explanation(self, order: float, mesh: AdaptiveMesh) -> str:
        shown = self.place if self.place[2] or len(mesh.first.axes) == 3 else self.place[:2]
        place = ", ".join(f"{value:.6g}" for value in np.round(shown / mesh.first.extent, 9) * mesh.first.extent + 0.0)
        return (
            f"u is singular at ({place}). The error there falls only like the power {order:.2g} of the cells' size, "
            "and round-off allows no smaller cells. Raise --tol, or remove the singularity: part the materials that "
            "meet there, or give a Dirichlet point a radius."
        )
