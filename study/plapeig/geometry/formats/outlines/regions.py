"""Planar regions, from any kind of drawing, on their way to Netgen."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from plapeig.errors import InputError
from plapeig.geometry.formats.outlines.arcs import Arcs
from plapeig.geometry.formats.outlines.meshing import mesh_polygon, mesh_polygons
from plapeig.geometry.formats.outlines.names import SAME_POINT as SAME_POINT
from plapeig.geometry.formats.outlines.names import TAKEN, Names
from plapeig.geometry.formats.outlines.outline import Polygon, parse_document, parse_table
from plapeig.geometry.formats.wanted import NOTHING, Wanted
from plapeig.geometry.mesh.raw import RawMesh, Tag

# A curve becomes chords that leave it by this fraction of the drawing's extent.
SAG = 1e-4
FINER_SAGS = (1e-5, 1e-6, 1e-7)
# What arithmetic may put between two points that are one, as a share of the extent.
ROUND_OFF = 1e-9

# A region, and the other arguments of `mesh_region`.
Reading = tuple[shapely.Geometry, dict[str, Any]]


def mesh_document(data: bytes, size: float | None, coarse: float = 0, wanted: Wanted = NOTHING) -> RawMesh:
    return mesh_polygon(parse_document(data), size, coarse, wanted)


def mesh_table(data: bytes, size: float | None, coarse: float = 0, wanted: Wanted = NOTHING) -> RawMesh:
    return mesh_polygon(parse_table(data), size, coarse, wanted)


def extent_of(shape: shapely.Geometry | Iterable[shapely.Geometry]) -> float:
    bounds = shapely.total_bounds(shape)
    return float(np.linalg.norm(bounds[2:] - bounds[:2]))


def parts_in(shape: shapely.Geometry) -> list[shapely.Geometry]:
    if hasattr(shape, "geoms"):
        return [each for part in shape.geoms for each in parts_in(part)]
    return [] if shape.is_empty else [shape]


def polygons_in(shape: shapely.Geometry) -> list[shapely.Polygon]:
    return [part for part in parts_in(shape) if isinstance(part, shapely.Polygon)]


def filled(rings: list[np.ndarray], rule: str = "evenodd") -> shapely.Geometry:
    """What closed paths cover, by their winding numbers. The rule is `evenodd` or `nonzero`."""
    closed = [np.vstack([ring, ring[:1]]) for ring in rings if len(ring) > 2]
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all([shapely.LineString(ring) for ring in closed])]))
    inside, turns = shapely.get_coordinates(shapely.point_on_surface(faces)) @ [1, 1j], np.zeros(len(faces))
    for ring in closed:
        rays = ring @ [1, 1j] - inside[:, None]
        turns += np.angle(rays[:, 1:] / rays[:, :-1]).sum(axis=1) / (2 * np.pi)
    return shapely.union_all(faces[(np.round(turns) % 2 if rule == "evenodd" else np.round(turns)) != 0])


def with_true_topology(read: Callable[[float, bool], Reading]) -> Reading:
    """With the longest chords that give the bodies and holes that the shortest do.

    Chords can cut a neck, or bridge a gap, that is narrower than their sag. `read` gets that sag, and whether a sketch
    of the region is enough.
    """
    found = read(SAG, False)
    if not found[1]["arcs"].samples:
        return found
    wanted = _holes_in_each_body(read(FINER_SAGS[-1], True)[0])
    for sag in FINER_SAGS:
        if _holes_in_each_body(found[0]) == wanted:
            break
        found = read(sag, False)
    return found


def _holes_in_each_body(shape: shapely.Geometry) -> list[int]:
    """Curves that are drawn twice leave slivers between their chords, which do not count."""

    def is_thick(part: shapely.Polygon) -> bool:
        return part.area > SAG * extent * part.length / 2

    extent = extent_of(shape) if polygons_in(shape) else 0.0
    bodies = filter(is_thick, polygons_in(shape))
    return sorted(sum(is_thick(shapely.Polygon(hole)) for hole in body.interiors) for body in bodies)


def mesh_region(
    shape: shapely.Geometry,
    size: float | None,
    curved: bool = False,
    unit: str | None = None,
    notes: Mapping[str, int] | None = None,
    coarse: float = 0,
    arcs: Arcs | None = None,
    remarks: Sequence[str] = (),
    names: Names | None = None,
    wanted: Wanted = NOTHING,
) -> RawMesh:
    """`curved` says that the region only approximates what was drawn."""
    if not polygons_in(shape):
        raise InputError("it encloses no area. Close its outline, or fill a shape.")
    round_off = _round_off(shape)
    tidy = shapely.normalize(shapely.simplify(shapely.force_2d(shape), round_off))

    def is_more_than_round_off(part: shapely.Polygon) -> bool:
        return part.area > round_off * part.length

    polygons = [
        Polygon(
            part.exterior.coords,
            [hole.coords for hole in part.interiors if is_more_than_round_off(shapely.Polygon(hole))],
        )
        for part in filter(is_more_than_round_off, polygons_in(tidy))
    ]
    if not polygons:
        raise InputError("it encloses no area. Close its outline, or fill a shape.")
    raw = mesh_polygons(polygons, size, coarse, names, wanted)
    raw.notes.update(notes)
    curving = arcs.curving(raw.simplices()[0], raw.interfaces) if arcs else None
    remarks = [*remarks, *_namesakes(raw.tags, wanted)]
    return replace(raw, curved=curved, unit=unit, curving=curving, followed=True, remarks=remarks)


def _namesakes(tags: list[Tag], wanted: Wanted) -> Iterator[str]:
    """Warns where a wanted tag is not the part that has its name in the drawing."""

    def rows_of(label: str) -> set[frozenset[int]]:
        chosen = [tag for tag in tags if label in (tag.name, str(tag.number)) and not tag.for_weights]
        return {frozenset(row) for tag in chosen for _, rows in tag.region for row in rows.tolist()}

    for label in dict.fromkeys(filter(TAKEN.fullmatch, (*wanted.tags, *wanted.fill))):
        for own in {f"id:{label}", f"layer:{label}"} & {tag.name for tag in tags}:
            if rows_of(own) != rows_of(label):
                yield f"tag:{label} is the one that every outline has. The drawing's own is tag:{own}."


def _round_off(shape: shapely.Geometry) -> float:
    """Of the coordinates, after a few transforms and unions."""
    return max(4e-12 * extent_of(shape), 8 * float(np.spacing(np.abs(shape.bounds).max())))
