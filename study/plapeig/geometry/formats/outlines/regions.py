"""Planar regions, from any kind of drawing, on their way to Netgen."""

from collections.abc import Iterable

import numpy as np
import shapely

from plapeig.errors import InputError
from plapeig.geometry.formats.outlines.meshing import mesh_polygon, mesh_polygons
from plapeig.geometry.formats.outlines.outline import Polygon, parse_document, parse_table
from plapeig.geometry.mesh.nearby import Nearby
from plapeig.geometry.mesh.raw import RawMesh

# A curve becomes chords that leave it by this fraction of the drawing's extent. Points this much closer are one.
SAG, SAME_POINT = 1e-4, 1e-7


def mesh_document(data: bytes, size: float | None) -> RawMesh:
    return mesh_polygon(parse_document(data), size)


def mesh_table(data: bytes, size: float | None) -> RawMesh:
    return mesh_polygon(parse_table(data), size)


def extent_of(shape: shapely.Geometry | Iterable[shapely.Geometry]) -> float:
    bounds = shapely.total_bounds(shape)
    return float(np.linalg.norm(bounds[2:] - bounds[:2]))


def polygons_in(shape: shapely.Geometry) -> list[shapely.Polygon]:
    if hasattr(shape, "geoms"):
        return [polygon for part in shape.geoms for polygon in polygons_in(part)]
    return [shape] if isinstance(shape, shapely.Polygon) and not shape.is_empty else []


def filled(rings: list[np.ndarray], rule: str = "evenodd") -> shapely.Geometry:
    """What closed paths cover, by their winding numbers. The rule is `evenodd` or `nonzero`."""
    closed = [np.vstack([ring, ring[:1]]) for ring in rings if len(ring) > 2]
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all([shapely.LineString(ring) for ring in closed])]))
    inside, turns = shapely.get_coordinates(shapely.point_on_surface(faces)) @ [1, 1j], np.zeros(len(faces))
    for ring in closed:
        rays = ring @ [1, 1j] - inside[:, None]
        turns += np.angle(rays[:, 1:] / rays[:, :-1]).sum(axis=1) / (2 * np.pi)
    return shapely.union_all(faces[(np.round(turns) % 2 if rule == "evenodd" else np.round(turns)) != 0])


def enclosed(paths: list[np.ndarray]) -> tuple[shapely.Geometry, list[np.ndarray]]:
    """What a drawing's lines enclose, with outlines and holes in turn from the outside in, and its loose ends."""
    paths = [path.copy() for path in paths if len(path) > 1]
    if not paths:
        return shapely.Polygon(), []
    ends = np.array([path[[0, -1]] for path in paths]).reshape(-1, 2)
    partners = Nearby(ends).clusters(SAG * float(np.linalg.norm(np.ptp(np.vstack(paths), axis=0))))
    for path, joined in zip(paths, ends[partners].reshape(-1, 2, 2), strict=True):
        path[[0, -1]] = joined
    faces, _, dangles, _ = shapely.polygonize_full([shapely.union_all([shapely.LineString(path) for path in paths])])
    # Lines across a part divide it into faces, which together have one outline.
    outlines = [shapely.Polygon(face.exterior) for face in faces.geoms]
    depth = np.array([sum(other.contains_properly(each) for other in outlines) for each in outlines])
    return shapely.union_all(shapely.get_parts(faces)[depth % 2 == 0]), [
        np.array(line.coords) for line in dangles.geoms
    ]


def mesh_region(shape: shapely.Geometry, size: float | None) -> RawMesh:
    if not polygons_in(shape):
        raise InputError("it encloses no area. Close its outline, or fill a shape.")
    tidy = shapely.normalize(shapely.simplify(shapely.force_2d(shape), SAME_POINT * extent_of(shape)))
    parts = [part for part in polygons_in(tidy) if part.area > SAME_POINT * extent_of(shape) * part.length]
    return mesh_polygons(
        [Polygon(part.exterior.coords, [hole.coords for hole in part.interiors]) for part in parts], size
    )
