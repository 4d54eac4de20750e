"""Parts that meet without sharing vertices, which would leave a slit inside the domain."""

from dataclasses import dataclass

import numpy as np

from plapeig.geometry.mesh import Mesh, Region, simplex_measures
from plapeig.geometry.mesh.nearby import Nearby, firsts
from plapeig.geometry.mesh.slicing import as_simplices, bisected
from plapeig.geometry.mesh.topology import facets, find_rows, set_numbers

# A vertex lies on an edge if it is within both of these, as fractions of the mesh's extent and of the edge.
ON_BY_EXTENT, ON_BY_EDGE = 1e-5, 1e-3
# A gap between one edge and a path of others is a failed joint if it is narrower than this fraction of the edge.
NARROW_GAP = 0.08


@dataclass(frozen=True)
class Contacts:
    """Boundary vertices beside boundary edges. `along` and `across` are fractions of each edge."""

    edges: np.ndarray
    vertices: np.ndarray
    along: np.ndarray
    across: np.ndarray

    @staticmethod
    def of(points: np.ndarray, rim: np.ndarray) -> "Contacts":
        corners, (start, end) = np.unique(rim), points[rim.T]
        lengths = np.linalg.norm(end - start, axis=1)
        edge, near = Nearby(points[corners]).within((start + end) / 2, lengths / 2)
        vertices = corners[near]
        offsets, steps = np.array([points[vertices] - start[edge], (end - start)[edge]]) / lengths[edge, None]
        along = (offsets * steps).sum(axis=1)
        across = np.linalg.norm(offsets - along[:, None] * steps, axis=1)
        kept = (vertices[:, None] != rim[edge]).all(axis=1) & (across < NARROW_GAP)
        return Contacts(rim[edge[kept]], vertices[kept], along[kept], across[kept])

    def linked_to_ends(self, rim: np.ndarray) -> np.ndarray:
        """Whether the boundary runs straight from each end of the edge to the vertex, as [end, contact]."""
        return np.array([find_rows(rim, np.column_stack([end, self.vertices])) >= 0 for end in self.edges.T])

    def in_one_of(self, triangles: np.ndarray) -> np.ndarray:
        return find_rows(triangles, np.column_stack([self.edges, self.vertices])) >= 0

    def where(self, chosen: np.ndarray) -> "Contacts":
        return Contacts(self.edges[chosen], self.vertices[chosen], self.along[chosen], self.across[chosen])


def _rim(mesh: Mesh) -> np.ndarray:
    rows, sharing = facets(mesh)
    return rows[sharing == 1]


def seam_partners(mesh: Mesh) -> np.ndarray:
    """For each vertex, the first that it is one with. Along a joint, rounding may part them more than welding spans."""
    points, rim = mesh.vertices, _rim(mesh)
    if mesh.dimension == 1 or not len(rim):
        return np.arange(len(points))
    corners, shortest = np.unique(rim), np.full(len(points), np.inf)
    lengths = np.linalg.norm(points[rim] - points[np.roll(rim, 1, axis=1)], axis=2)
    np.minimum.at(shortest, rim, lengths.min(axis=1, keepdims=True))
    pairs = corners[Nearby(points[corners]).pairs(ON_BY_EXTENT * np.linalg.norm(np.ptp(points[corners], axis=0)))]
    gaps = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    return firsts(len(points), pairs[gaps < ON_BY_EDGE * shortest[pairs].min(axis=1)])


def _hanging(mesh: Mesh) -> Contacts:
    """Those that lie on the edge, and whose own boundary runs along it. A part that only touches is left alone."""
    points, rim = mesh.vertices, _rim(mesh)
    if not len(rim):
        return Contacts(rim, *np.empty((3, 0)))
    found = Contacts.of(points, rim)
    lengths = np.linalg.norm(np.diff(points[found.edges], axis=1)[:, 0], axis=1)
    found = found.where((found.across < ON_BY_EDGE) & (found.across * lengths < ON_BY_EXTENT * mesh.extent))
    if not len(found.edges):
        return found
    # It makes an edge of the boundary with an end of the edge, or with the next vertex on it.
    linked, order = np.logical_or(*found.linked_to_ends(rim)), np.lexsort([found.along, set_numbers(found.edges)])
    follows = (found.edges[order[1:]] == found.edges[order[:-1]]).all(axis=1)
    follows &= find_rows(rim, np.column_stack([found.vertices[order[1:]], found.vertices[order[:-1]]])) >= 0
    linked[order[1:][follows]] = linked[order[:-1][follows]] = True
    # Or two edges overlap, each with an end on the other.
    ends = np.column_stack([found.vertices.repeat(2), found.edges.ravel()])
    linked |= np.isin(ends @ [len(points), 1], ends @ [1, len(points)]).reshape(-1, 2).any(axis=1)
    return found.where(linked & ~found.in_one_of(as_simplices(mesh, Region())[0].cells))


def gaps_at_hanging_vertices(mesh: Mesh) -> np.ndarray:
    """How far each vertex is from the edge that it hangs on, or 0."""
    gaps = np.zeros(len(mesh.vertices))
    if mesh.dimension == 2 and len((hanging := _hanging(mesh)).edges):
        lengths = np.linalg.norm(np.diff(mesh.vertices[hanging.edges], axis=1)[:, 0], axis=1)
        np.maximum.at(gaps, hanging.vertices, hanging.across * lengths)
    return gaps


def joined(mesh: Mesh, regions: list[Region]) -> tuple[Mesh, list[Region], int]:
    """Split each boundary edge of a surface at the vertices that hang on it. Also returns how many did."""
    if mesh.dimension != 2 or not len((hanging := _hanging(mesh)).edges):
        return mesh, regions, 0
    regions, count = [as_simplices(mesh, region)[1] for region in regions], len(np.unique(hanging.vertices))
    cells = as_simplices(mesh, Region())[0].cells
    edges, vertices, along = hanging.edges.copy(), hanging.vertices, hanging.along
    while len(edges):
        # Each edge is split at its first vertex, and what is left of it takes the others.
        numbers = set_numbers(edges)
        order = np.lexsort([along, numbers])
        first = order[np.unique(numbers[order], return_index=True)[1]]
        cells = bisected(cells, edges[first], vertices[first])
        regions = [
            Region({shape: bisected(rows, edges[first], vertices[first]) for shape, rows in each}) for each in regions
        ]
        edges[:, 0] = vertices[first][numbers]
        edges, vertices, along = (np.delete(each, first, axis=0) for each in (edges, vertices, along))
    return Mesh(mesh.vertices, cells[simplex_measures(mesh.vertices[cells]) > 0], "triangle"), regions, count
