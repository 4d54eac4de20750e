"""Triangles for outlines on which Netgen fails, such as those with hairline slits or necks.

GEOS triangulates the corners. Edges are then halved until they are short enough, and flipped to keep the triangles
Delaunay. Neither step looks across the boundary, so a slit may be as thin as it likes.
"""

import numpy as np
import shapely

from plapeig.geometry.mesh import Mesh, Region, in_space
from plapeig.geometry.mesh.nearby import Nearby
from plapeig.geometry.mesh.slicing import split_edges
from plapeig.geometry.mesh.topology import distinct, edges_of, facets, find_rows, set_numbers

# An edge may be this many times as long as the cell size.
LONGEST = 1.5
# Away from a small feature, the cell size grows by this share of the distance.
GRADING = 0.6
# The cell size at a point is limited by so many of the nearest corners.
NEAREST_CORNERS = 8
# Flips end long before this. It only keeps round-off from making them cycle.
MOST_SWEEPS = 5000
# In radians: a flip that gains less is not made.
COCIRCULAR = 1e-6


def delaunay_mesh(shape: shapely.Geometry, size: float) -> Mesh:
    """Of polygons with unit extent, which may share sides. Cells are graded towards short sides and narrow places."""
    triangles, polygon = shapely.get_coordinates(
        shapely.constrained_delaunay_triangles(shapely.get_parts(shape)), return_index=True
    )
    corners, cells = np.unique(triangles.reshape(-1, 4, 2)[:, :3].reshape(-1, 2), axis=0, return_inverse=True)
    mesh = Mesh(in_space(corners), cells.reshape(-1, 3), "triangle")
    shared = _between_polygons(mesh, polygon[::4])
    mesh = _flipped(mesh, shared)
    nearby, feature_sizes = Nearby(mesh.vertices), _feature_sizes(mesh)
    ranks = range(1, min(NEAREST_CORNERS, len(corners)) + 1)
    while True:
        edges = edges_of(mesh.cells, mesh.shape)
        ends = mesh.vertices[edges]
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        distances, nearest = nearby.nearest(mesh.vertices, ranks)
        sizes = (feature_sizes[nearest] + GRADING * distances).min(axis=1).clip(max=size)
        too_long = (lengths > LONGEST * sizes[edges].mean(axis=1)).reshape(-1, 3).any(axis=1)
        if not too_long.any():
            return mesh
        longest = lengths.reshape(-1, 3).argmax(axis=1)
        chosen = edges.reshape(-1, 3, 2)[too_long, longest[too_long]]
        chosen = chosen[distinct(chosen)]
        mesh, shared = split_edges(mesh, shared, chosen, np.full(len(chosen), 0.5))
        mesh = _flipped(mesh, shared)


def _between_polygons(mesh: Mesh, polygon: np.ndarray) -> Region:
    """`polygon` has a number for each cell."""
    edges = edges_of(mesh.cells, mesh.shape)
    return Region({"interval": edges[polygon[find_rows(edges, edges) // 3] != polygon.repeat(3)]})


def _feature_sizes(mesh: Mesh) -> np.ndarray:
    """For each vertex, its least distance from a neighbour, or from a side of the boundary that it faces."""
    points = mesh.vertices[mesh.cells][..., :2]
    following, apex = np.roll(points, -1, axis=1), np.roll(points, -2, axis=1)
    sides = shapely.linestrings(np.stack([points, following], axis=2))
    on_boundary = facets(mesh)[1].reshape(-1, 3) == 1
    distances = np.where(on_boundary, shapely.distance(shapely.points(apex), sides), np.inf)
    sizes = np.full(len(mesh.vertices), np.inf)
    np.minimum.at(sizes, np.roll(mesh.cells, -2, axis=1), distances)
    np.minimum.at(sizes, edges_of(mesh.cells, mesh.shape), shapely.length(sides).reshape(-1, 1))
    return sizes


def _flipped(mesh: Mesh, kept: Region) -> Mesh:
    """Lawson's algorithm: an inner edge is flipped if the angles that face it add up to more than π."""
    points, cells = mesh.vertices @ [1, 1j, 0], mesh.cells.copy()
    active = np.arange(len(cells))
    for _ in range(MOST_SWEEPS):
        start, end, apex = (np.roll(cells[active], -shift, axis=1).ravel() for shift in range(3))
        angles = np.abs(np.angle((points[start] - points[apex]) / (points[end] - points[apex])))
        numbers = set_numbers(np.column_stack([start, end]))
        excess = np.bincount(numbers, angles)[numbers] - np.pi
        for _, rows in kept:
            excess[find_rows(rows, np.column_stack([start, end])) >= 0] = 0
        # No cell may take part in two flips at once, so each proposes its worst edge.
        worst = 3 * np.arange(len(active)) + excess.reshape(-1, 3).argmax(axis=1)
        worst = worst[excess[worst] > COCIRCULAR]
        worst = worst[np.argsort(numbers[worst])]
        agreed = np.flatnonzero(np.diff(numbers[worst]) == 0)
        if not len(agreed):
            break
        one, other = worst[agreed], worst[agreed + 1]
        unsettled = np.zeros(len(points), dtype=bool)
        unsettled[cells[active[worst // 3]]] = True
        cells[active[one // 3]] = np.column_stack([apex[one], start[one], apex[other]])
        cells[active[other // 3]] = np.column_stack([apex[other], end[one], apex[one]])
        active = np.flatnonzero(unsettled[cells].sum(axis=1) > 1)
    return Mesh(mesh.vertices, cells, "triangle")
