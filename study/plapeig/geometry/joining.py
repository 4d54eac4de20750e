"""Parts that meet without sharing vertices, which would leave a wall of boundary inside the domain."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from plapeig.errors import InputError
from plapeig.geometry import polygons
from plapeig.geometry.mesh import FACETS, Mesh, Region, simplex_measures
from plapeig.geometry.slicing import as_simplices, bisected
from plapeig.geometry.topology import components, connected_cells, facets, find_rows, set_numbers

# A vertex lies on an edge if it is within both of these, as fractions of the mesh's extent and of the edge.
ON_BY_EXTENT, ON_BY_EDGE = 1e-5, 1e-3
# A gap between one edge and a path of others is a failed seam if it is narrower than this fraction of the edge.
NARROW_GAP = 0.08
_AS_IT_IS = "or give --no-weld to solve it as it is, with a boundary there."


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
        near = _tree(points[corners], points).query_ball_point(_shifted((start + end) / 2, points), lengths / 2)
        edge, vertices = np.repeat(np.arange(len(rim)), list(map(len, near))), corners[np.concatenate(near).astype(int)]
        offsets, steps = (
            (points[vertices] - start[edge]) / lengths[edge, None],
            (end - start)[edge] / lengths[edge, None],
        )
        along = (offsets * steps).sum(axis=1)
        across = np.linalg.norm(offsets - along[:, None] * steps, axis=1)
        kept = (vertices[:, None] != rim[edge]).all(axis=1) & (across < NARROW_GAP)
        return Contacts(rim[edge[kept]], vertices[kept], along[kept], across[kept])

    def where(self, chosen: np.ndarray) -> "Contacts":
        return Contacts(self.edges[chosen], self.vertices[chosen], self.along[chosen], self.across[chosen])


def _shifted(places: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Firedrake's kernels flush subnormals to zero, after which KDTree recurses for ever on coordinates of 0."""
    return places - points.min(axis=0) + np.linalg.norm(np.ptp(points, axis=0))


def _tree(places: np.ndarray, points: np.ndarray) -> KDTree:
    return KDTree(_shifted(places, points), balanced_tree=False)


def _rim(mesh: Mesh) -> np.ndarray:
    rows, sharing = facets(mesh)
    return rows[sharing == 1]


def seam_partners(mesh: Mesh) -> np.ndarray:
    """For each vertex, the first that it is one with. On a seam, rounding may part them more than welding spans."""
    points, rim = mesh.vertices, _rim(mesh)
    if mesh.dimension == 1 or not len(rim):
        return np.arange(len(points))
    corners, shortest = np.unique(rim), np.full(len(points), np.inf)
    np.minimum.at(
        shortest, rim, np.linalg.norm(points[rim] - points[np.roll(rim, 1, axis=1)], axis=2).min(axis=1)[:, None]
    )
    reach = ON_BY_EXTENT * np.linalg.norm(np.ptp(points[corners], axis=0))
    pairs = corners[_tree(points[corners], points[corners]).query_pairs(reach, output_type="ndarray")]
    gaps = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    labels = components(len(points), *pairs[gaps < ON_BY_EDGE * shortest[pairs].min(axis=1)].T)
    return np.unique(labels, return_index=True)[1][labels]


def _hanging(mesh: Mesh) -> Contacts:
    """Those that lie on the edge, and whose own boundary runs along it. A part that only touches is left alone."""
    points, rim = mesh.vertices, _rim(mesh)
    if not len(rim):
        return Contacts(rim, *np.empty((3, 0)))
    found = Contacts.of(points, rim)
    lengths = np.linalg.norm(np.diff(points[found.edges], axis=1)[:, 0], axis=1)
    found = found.where((found.across < ON_BY_EDGE) & (found.across * lengths < ON_BY_EXTENT * mesh.extent))
    halves = [np.column_stack([end, found.vertices]) for end in found.edges.T]
    # With another vertex on the same edge, or with one of the edge's ends, it must make an edge of the boundary.
    order = np.lexsort([found.along, set_numbers(found.edges)]) if len(found.edges) else np.arange(0)
    linked = np.zeros(len(order), dtype=bool)
    if len(order):
        follows = (found.edges[order[1:]] == found.edges[order[:-1]]).all(axis=1)
        follows &= find_rows(rim, np.column_stack([found.vertices[order[1:]], found.vertices[order[:-1]]])) >= 0
        linked[order[1:][follows]] = linked[order[:-1][follows]] = True
        linked |= (find_rows(rim, halves[0]) >= 0) | (find_rows(rim, halves[1]) >= 0)
        # Or the two edges overlap, each with an end on the other.
        ends = np.column_stack([found.vertices.repeat(2), found.edges.ravel()])
        linked |= np.isin(ends @ [len(points), 1], ends @ [1, len(points)]).reshape(-1, 2).any(axis=1)
        corners = as_simplices(mesh, Region())[0].cells
        linked &= find_rows(corners, np.column_stack([found.edges, found.vertices])) < 0
    return found.where(linked)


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


def _filling(mesh: Mesh) -> np.ndarray | None:
    """The vertices in as many coordinates as the cells have dimensions, or None for a curved surface."""
    centred = mesh.vertices - mesh.centre
    flat = centred - centred.mean(axis=0)
    turned = centred @ np.linalg.eigh(flat.T @ flat)[1][:, ::-1]
    return (
        turned[:, : mesh.dimension] if np.ptp(turned[:, mesh.dimension :], axis=0).sum() <= 1e-6 * mesh.extent else None
    )


def inverted_cells(mesh: Mesh) -> np.ndarray:
    """In the plane or in a volume, the cells that lie on the same side of a facet as the neighbour there."""
    if mesh.shape not in ("triangle", "tetrahedron") or (points := _filling(mesh)) is None:
        return np.zeros(len(mesh.cells), dtype=bool)
    # With its corners sorted, a cell is on alternate sides of the facets that leave out each in turn.
    cells, corners = np.sort(mesh.cells, axis=1), mesh.dimension + 1
    sides = np.sign(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))[:, None] * (-1) ** np.arange(corners)
    numbers = set_numbers(cells[:, [np.delete(np.arange(corners), n) for n in range(corners)]].reshape(-1, corners - 1))
    return (np.abs(np.bincount(numbers, sides.ravel())) > 1)[numbers].reshape(-1, corners).any(axis=1)


def check_no_inner_wall(mesh: Mesh, inverted: np.ndarray) -> None:
    """In the plane or in a volume, there must be no more of the mesh just beyond its boundary."""
    if mesh.dimension == 1 or (points := _filling(mesh)) is None:
        return
    if mesh.shape == "quadrilateral":
        mesh = Mesh(mesh.vertices, polygons.triangulate(mesh.vertices, mesh.cells), "triangle")
        inverted = inverted.repeat(2)
    rows, sharing = facets(mesh)
    owner = np.flatnonzero(sharing == 1) // len(FACETS[mesh.shape])
    rim, centres = rows[sharing == 1], points[mesh.cells].mean(axis=1)
    # Off centre, so that a probe does not land on a facet of a symmetric neighbour.
    weights = np.array([0.47, 0.53] if mesh.dimension == 2 else [0.3, 0.33, 0.37])
    on_rim = np.einsum("k,fkx->fx", weights, points[rim])
    probes = on_rim + 1e-3 * (on_rim - centres[owner])
    touching = np.isin(mesh.cells, rim).any(axis=1) | (connected_cells(mesh.cells).max() > 0)
    hosts = np.flatnonzero(touching & ~inverted)
    hosts = hosts[np.linalg.det(points[mesh.cells[hosts, 1:]] - points[mesh.cells[hosts, :1]]) != 0]
    if not len(hosts):
        return
    _, candidates = _tree(centres[hosts], points).query(
        _shifted(probes, points), k=[*range(1, min(12, len(hosts)) + 1)]
    )
    for nearest in candidates.T:
        corners = points[mesh.cells[hosts[nearest]]]
        sides = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
        shares = np.linalg.solve(sides, (probes - corners[:, 0])[..., None])[..., 0]
        if (inside := (shares.min(axis=1) > 0) & (shares.sum(axis=1) < 1) & ~inverted[owner]).any():
            raise InputError(
                f"two parts overlap, or meet without matching cells, at {_place(mesh, rim[inside.argmax()])}. "
                f"Unite them and mesh them as one (in Gmsh, with BooleanFragments or Coherence), {_AS_IT_IS}"
            )
    if mesh.dimension == 2 and len(rim):
        _check_no_gap(mesh, rim)


def _check_no_gap(mesh: Mesh, rim: np.ndarray) -> None:
    """Along a curve, the finer of two parts bulges away from each edge of the coarser."""
    found = Contacts.of(mesh.vertices, rim)
    found = found.where(find_rows(mesh.cells, np.column_stack([found.edges, found.vertices])) < 0)
    if not len(found.edges):
        return
    numbers = set_numbers(found.edges)
    closed = [
        np.bincount(numbers, find_rows(rim, np.column_stack([end, found.vertices])) >= 0) > 0 for end in found.edges.T
    ]
    if (gap := (closed[0] & closed[1])[numbers]).any():
        raise InputError(
            f"two parts leave a narrow gap between them at {_place(mesh, found.edges[gap.argmax()])}, where their "
            f"cells do not match. Mesh them as one, {_AS_IT_IS}"
        )


def _place(mesh: Mesh, corners: np.ndarray) -> str:
    return "(" + ", ".join(f"{x:.6g}" for x in mesh.vertices[corners].mean(axis=0)) + ")"
