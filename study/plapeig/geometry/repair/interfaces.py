"""Solids that lie face to face with different triangles there.

The two triangulations are laid over each other. Each tetrahedron that gains a point on its surface becomes the cone
from its centre over the pieces of its faces.
"""

from collections import defaultdict
from itertools import combinations, pairwise

import numpy as np
import shapely

from plapeig.geometry.mesh import Mesh, Region
from plapeig.geometry.mesh.nearby import Nearby
from plapeig.geometry.mesh.topology import facets
from plapeig.geometry.repair.joining import ON_BY_EXTENT

Row = tuple[int, ...]
# Two faces lie against each other if the cosine between their normals is below this.
OPPOSITE = -1 + 1e-6


def united(mesh: Mesh, regions: list[Region]) -> tuple[Mesh, list[Region], int]:
    """Also returns the number of faces that were joined."""
    tolerance = ON_BY_EXTENT * mesh.extent
    if mesh.shape != "tetrahedron" or not (pieces := _overlay(mesh, tolerance)):
        return mesh, regions, 0
    cutter = _Cutter(mesh, pieces, tolerance)
    regions = [Region({shape: cutter.split(rows) for shape, rows in region}) for region in regions]
    cells = cutter.split(mesh.cells)
    return Mesh(np.array(cutter.points), cells, mesh.shape), regions, len(pieces)


def _overlay(mesh: Mesh, tolerance: float) -> dict[Row, list[np.ndarray]]:
    """For each face that another lies against, the convex pieces that it falls into, as rings of points."""
    rows, sharing = facets(mesh)
    faces, centres = rows[sharing == 1], mesh.vertices[mesh.cells[np.flatnonzero(sharing == 1) // 4]].mean(axis=1)
    corners = mesh.vertices[faces]
    middles, normals = corners.mean(axis=1), np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals *= np.sign((normals * (middles - centres)).sum(axis=1, keepdims=True)) / np.linalg.norm(
        normals, axis=1, keepdims=True
    )
    reach = np.linalg.norm(corners - middles[:, None], axis=2).max(axis=1)
    # The larger of two faces finds the other.
    one, other = Nearby(middles).within(middles, 2 * reach)
    facing = (normals[one] * normals[other]).sum(axis=1) < OPPOSITE
    one, other = one[facing], other[facing]
    touching = (
        np.abs(np.einsum("fcx,fx->fc", corners[other] - middles[one, None], normals[one])).max(axis=1) < tolerance
    )
    partners = defaultdict(set)
    for first, second in zip(one[touching], other[touching], strict=True):
        partners[first].add(second)
        partners[second].add(first)
    found = {
        tuple(sorted(faces[face].tolist())): _pieces(corners[face], corners[list(others)], tolerance)
        for face, others in partners.items()
    }
    return {face: pieces for face, pieces in found.items() if pieces}


def _pieces(face: np.ndarray, others: np.ndarray, tolerance: float) -> list[np.ndarray]:
    frame = np.linalg.svd(face - face[0])[2][:2]
    whole, covers = shapely.Polygon((face - face[0]) @ frame.T), shapely.polygons((others - face[0]) @ frame.T)

    def thick(shapes: np.ndarray) -> list[shapely.Polygon]:
        return [shape for shape in shapely.get_parts(shapes) if shape.area > tolerance * shape.length / 2]

    if not (shared := thick(shapely.intersection(whole, covers))):
        return []
    rest = thick(
        shapely.difference(whole, shapely.union_all(covers, grid_size=tolerance / 100), grid_size=tolerance / 100)
    )
    rest = thick(shapely.constrained_delaunay_triangles(shapely.simplify(rest, tolerance))) if rest else []
    return [face[0] + np.array(shape.exterior.coords)[:-1] @ frame for shape in shared + rest]


class _Cutter:
    """Splits edges, faces and cells at the pieces' corners, the same way from whichever side it is asked."""

    def __init__(self, mesh: Mesh, pieces: dict[Row, list[np.ndarray]], tolerance: float) -> None:
        self.points, self._tolerance = list(mesh.vertices), tolerance
        self._centres: dict[frozenset[int], int] = {}
        old = np.unique(list(pieces))
        found = np.vstack([mesh.vertices[old], *(ring for rings in pieces.values() for ring in rings)])
        _, first, same = np.unique(Nearby(found).clusters(tolerance), return_index=True, return_inverse=True)
        self._numbers = np.array([old[at] if at < len(old) else self._added(found[at]) for at in first])
        self._nearby, numbered = Nearby(found[first]), iter(self._numbers[same[len(old) :]].tolist())
        self._rings = {
            face: [list(dict.fromkeys(next(numbered) for _ in ring)) for ring in rings]
            for face, rings in pieces.items()
        }
        self._on_interface = np.isin(np.arange(len(mesh.vertices)), old)

    def _added(self, point: np.ndarray) -> int:
        self.points.append(point)
        return len(self.points) - 1

    def _cone(self, corners: list[int], bases: list[Row]) -> list[Row]:
        if (key := frozenset(corners)) not in self._centres:
            self._centres[key] = self._added(np.mean([self.points[corner] for corner in key], axis=0))
        return [(*base, self._centres[key]) for base in bases]

    def _edge(self, start: int, end: int) -> list[Row]:
        origin, step = self.points[start], self.points[end] - self.points[start]
        _, near = self._nearby.within((origin + step / 2)[None], np.linalg.norm([step], axis=1) / 2)
        offsets = self._nearby.points[near] - origin
        along = offsets @ step / (step @ step)
        on = np.linalg.norm(offsets - along[:, None] * step, axis=1) < self._tolerance
        chain = [
            start,
            *(n for n in self._numbers[near[on][np.argsort(along[on])]].tolist() if n not in (start, end)),
            end,
        ]
        return list(pairwise(chain))

    def _face(self, face: Row) -> list[Row]:
        triangles: list[Row] = []
        for ring in self._rings.get(tuple(sorted(face)), [list(face)]):
            sides = [side for ends in pairwise([*ring, ring[0]]) for side in self._edge(*ends)] if len(ring) > 2 else []
            triangles += (
                [tuple(ring)] if len(sides) == 3 else self._cone([side[0] for side in sides], sides) if sides else []
            )
        return triangles

    def _simplex(self, row: Row) -> list[Row]:
        if len(row) < 4:
            return self._edge(*row) if len(row) == 2 else self._face(row)
        bases = [triangle for face in combinations(row, 3) for triangle in self._face(face)]
        return [row] if len(bases) == 4 else self._cone(list(row), bases)

    def split(self, rows: np.ndarray) -> np.ndarray:
        affected = self._on_interface[rows].sum(axis=1) > 1
        parts = [part for row in rows[affected].tolist() for part in self._simplex(tuple(row))]
        return np.vstack([rows[~affected], np.array(parts, dtype=rows.dtype).reshape(-1, rows.shape[1])])
