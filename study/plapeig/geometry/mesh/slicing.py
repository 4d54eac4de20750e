"""Cutting a mesh along a plane or a curve, so that this is made of its vertices, edges and faces."""

from itertools import combinations

import numpy as np

from plapeig.geometry.mesh import Mesh, Region, polygons
from plapeig.geometry.mesh.topology import distinct, edges_of, find_rows


def crosses(mesh: Mesh, heights: np.ndarray) -> bool:
    """Whether a cell has vertices on both sides of the plane, which is where `heights` is 0."""
    corners = heights[mesh.cells]
    return bool(((corners.min(axis=1) < 0) & (corners.max(axis=1) > 0)).any())


def as_simplices(mesh: Mesh, region: Region) -> tuple[Mesh, Region]:
    """Quadrilaterals become two triangles each."""

    def split(shape: str, rows: np.ndarray) -> tuple[str, np.ndarray]:
        return ("triangle", polygons.triangulate(mesh.vertices, rows)) if shape == "quadrilateral" else (shape, rows)

    shape, cells = split(mesh.shape, mesh.cells)
    return Mesh(mesh.vertices, cells, shape), Region.union(Region(dict([split(*part)])) for part in region)


def sliced(mesh: Mesh, region: Region, heights: np.ndarray) -> tuple[Mesh, Region]:
    """The mesh of simplices with a new vertex wherever the plane crosses an edge, and the same region of it."""
    edges = edges_of(mesh.cells, mesh.shape)
    edges = edges[np.sign(heights[edges]).prod(axis=1) < 0]
    edges = edges[distinct(edges)]
    return split_edges(mesh, region, edges, -heights[edges[:, :1]] / np.diff(heights[edges]))


def split_edges(mesh: Mesh, region: Region, edges: np.ndarray, fractions: np.ndarray) -> tuple[Mesh, Region]:
    """Add a vertex to each of these edges, a fraction of the way along it. Old vertices keep their numbers."""
    start, end = mesh.vertices[edges[:, 0]], mesh.vertices[edges[:, 1]]
    points = start + fractions.reshape(-1, 1) * (end - start)
    # Neighbours agree because all cells split their edges in one order, which follows from the geometry.
    order = np.argsort((points - mesh.centre) @ polygons.GENERIC_DIRECTION)
    edges, new = edges[order], len(mesh.vertices) + np.arange(len(edges))
    cut = Mesh(np.vstack([mesh.vertices, points[order]]), bisected(mesh.cells, edges, new), mesh.shape)
    return cut, Region({shape: bisected(rows, edges, new) for shape, rows in region})


def bisected(rows: np.ndarray, edges: np.ndarray, middles: np.ndarray) -> np.ndarray:
    """Split simplices at each of these edges, at the vertex that `middles` gives for it."""
    pairs, done = np.array(list(combinations(range(rows.shape[1]), 2))), []
    while len(rows) and len(pairs) and len(edges):
        numbers = find_rows(edges, rows[:, pairs].reshape(-1, 2)).reshape(len(rows), -1)
        last, pair = numbers.max(axis=1), pairs[numbers.argmax(axis=1)]
        done.append(rows[last < 0])
        halves = [np.where(np.arange(rows.shape[1]) == end[:, None], middles[last, None], rows) for end in pair.T]
        rows = np.vstack([half[last >= 0] for half in halves])
    return np.vstack([*done, rows])
