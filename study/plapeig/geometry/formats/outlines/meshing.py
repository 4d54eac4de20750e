"""Filling polygons with triangles: by Netgen, or where its mesh is not the domain, by Delaunay refinement."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from plapeig import progress
from plapeig.errors import InputError
from plapeig.geometry.formats.elements import Block, assembled
from plapeig.geometry.formats.from_netgen import (
    CELLS_ACROSS,
    CELLS_IN_INRADIUS,
    COARSER,
    MOST_BY_DEFAULT,
    require_netgen,
    to_raw,
)
from plapeig.geometry.formats.isolation import isolated
from plapeig.geometry.formats.outlines.outline import Polygon
from plapeig.geometry.mesh import in_space
from plapeig.geometry.mesh.measures import Measures
from plapeig.geometry.mesh.memory import check_memory
from plapeig.geometry.mesh.raw import RawMesh
from plapeig.geometry.mesh.topology import boundary, components

# Netgen's process imports this module, and needs Shapely only for a graded mesh.
if TYPE_CHECKING:
    import shapely

# On a narrower gap or a shorter side than this share of the extent, Netgen can run without end.
_NARROWEST = 2e-5
# A vertex that Netgen has put on a side is off it by less than this.
_ON_SIDE = 1e-13
# Coordinates are rounded to so many decimals of the extent. The measures may differ by the second times that rounding.
_DECIMALS, _ROUNDINGS = 12, 100


def mesh_polygon(polygon: Polygon, size: float | None, coarse: float = 0) -> RawMesh:
    """The boundary is tagged `outline`, `hole1`, `hole2` and so on, in the order of `Polygon.rings`."""
    return mesh_polygons([polygon], size, coarse)


def mesh_polygons(polygons: Sequence[Polygon], size: float | None, coarse: float = 0) -> RawMesh:
    require_netgen()
    bodies = [polygon.rings() for polygon in polygons]
    corners = np.vstack([rings[0] for rings in bodies])
    origin, extent = corners.min(axis=0), float(np.linalg.norm(np.ptp(corners, axis=0)))
    # Netgen's tolerances are absolute, so it gets the polygon at unit size.
    # Rounding then makes the mesh the same in any unit.
    exact = [(ring - origin) / extent for rings in bodies for ring in rings]
    bodies = [[np.round((ring - origin) / extent, _DECIMALS) for ring in rings] for rings in bodies]
    rings = [ring for body in bodies for ring in body]
    given = _measures(bodies, max(10.0**-_DECIMALS, float(np.spacing(np.abs(corners).max())) / extent))
    relative_size = size / extent if size else _default_size(bodies, given.measure)
    relative_size *= COARSER if (coarse := bool(coarse) and not size) else 1
    check_memory("triangle", cells := 2.3 * given.measure / max(relative_size, 1e-100) ** 2, "Use a larger --size.")
    given = given.scaled(extent, 2)
    given = replace(given, landmarks=given.landmarks + in_space(origin[None]))
    timeout = 10 + cells / 500 + sum(map(len, rings)) / 20
    progress.say("meshing the outline")
    difference = "no mesher could fill it"
    for raw in _attempts(bodies, round(relative_size, _DECIMALS), timeout):
        raw.vertices[:, :2] = origin + extent * _unrounded(raw.vertices[:, :2], rings, exact)
        difference = given.missed_by(raw.simplices()[0]) or ""
        if not difference:
            return replace(raw, generated=True, intact=True, coarse=coarse, given=given)
    raise InputError(f"the outline cannot be meshed as it is: {difference}. Widen or remove its thinnest parts.")


def _sides(rings: list[np.ndarray]) -> np.ndarray:
    """As [side, end, coordinate]."""
    return np.vstack([np.stack([ring, np.roll(ring, -1, axis=0)], axis=1) for ring in rings])


def _unrounded(points: np.ndarray, rounded: list[np.ndarray], exact: list[np.ndarray]) -> np.ndarray:
    """Those on the rounded sides go back to the exact ones. A thin domain's λ would show the difference."""
    import shapely

    ends, points = _sides(rounded), points.copy()
    tree = shapely.STRtree(shapely.linestrings(ends))
    point, side = tree.query_nearest(shapely.points(points), max_distance=_ON_SIDE, all_matches=False)
    along, (start, end) = ends[side, 1] - ends[side, 0], _sides(exact)[side].swapaxes(0, 1)
    fractions = ((points[point] - ends[side, 0]) * along).sum(axis=1) / ((along**2).sum(axis=1) + 1e-300)
    points[point] = start + fractions[:, None] * (end - start)
    return points


def _shape(bodies: list[list[np.ndarray]]) -> "shapely.MultiPolygon":
    import shapely

    return shapely.MultiPolygon([(rings[0], rings[1:]) for rings in bodies])


def _measures(bodies: list[list[np.ndarray]], rounding: float) -> Measures:
    """A hole that touches the outline is none, and holes that touch each other are one."""
    import shapely

    holes = 0
    for rings in bodies:
        lines = [shapely.LinearRing(ring) for ring in rings]
        holes += int(components(len(lines), *shapely.STRtree(lines).query(lines, "intersects")).max())
    shape = _shape(bodies)
    middles = _sides([ring for rings in bodies for ring in rings]).mean(axis=1)
    allowed = _ROUNDINGS * rounding * shape.length / (shape.area + 1e-300)
    return Measures(shape.area, shape.length, len(bodies), holes, min(allowed, 1e-3), in_space(middles))


def _attempts(bodies: list[list[np.ndarray]], size: float, timeout: float) -> Iterator[RawMesh]:
    """Netgen's advancing front can fail at a short side or a narrow gap, or close it without a word."""
    import shapely

    if shapely.minimum_clearance(_shape(bodies)) > _NARROWEST:
        for graded in (False, True):
            with suppress(ValueError):
                yield isolated(_mesh_rings, bodies, size, graded, timeout=timeout, preload="netgen.geom2d")
    with suppress(shapely.errors.GEOSException):
        yield _by_delaunay(bodies, size)


def _by_delaunay(bodies: list[list[np.ndarray]], size: float) -> RawMesh:
    """With the tags that Netgen would give."""
    import shapely

    from plapeig.geometry.formats.outlines.delaunay import delaunay_mesh

    # A corner that is on its side but for the rounding would make a cell with no area.
    mesh = delaunay_mesh(shapely.simplify(_shape(bodies), 2 * 10.0**-_DECIMALS), size)
    rings = [ring for body in bodies for ring in body]
    is_hole = np.array([number > 0 for body in bodies for number in range(len(body))])
    hole_of_side = (is_hole * np.cumsum(is_hole)).repeat(list(map(len, rings)))
    rim = boundary(mesh).entities["interval"]
    middles = shapely.points(mesh.vertices[rim].mean(axis=1)[:, :2])
    sides = shapely.STRtree(shapely.linestrings(_sides(rings))).nearest(middles)
    names = {(1, side): f"hole{hole}" if hole else "outline" for side, hole in enumerate(hole_of_side.tolist(), 1)}
    return assembled(mesh.vertices, [Block("triangle", mesh.cells, 1)], names, [Block("interval", rim, sides + 1)])


def _local_sizes(points: np.ndarray, bodies: list[list[np.ndarray]]) -> np.ndarray:
    """The distance from each corner to the nearest side that does not end at it."""
    import shapely

    ends = _sides([ring for rings in bodies for ring in rings])
    sides, corners, sizes = shapely.linestrings(ends), shapely.points(points), np.ones(len(points))
    lengths = shapely.length(sides)
    corner, side = shapely.STRtree(sides).query(corners, "dwithin", min(np.median(lengths), 1 / CELLS_ACROSS))
    own = (ends[side] == points[corner, None]).all(axis=2).any(axis=1)
    np.minimum.at(sizes, corner, np.where(own, lengths[side], shapely.distance(corners[corner], sides[side])))
    return sizes.clip(1e-9)


def _default_size(bodies: list[list[np.ndarray]], area: float) -> float:
    """At unit extent. A thin domain gets a few cells across where it is thickest, which is where u lives."""
    import shapely

    shape = _shape(bodies)
    # The first is a lower bound on the inradius of a convex domain, and is near one for any other.
    if (least := area / shape.length) >= CELLS_IN_INRADIUS / CELLS_ACROSS:
        return 1 / CELLS_ACROSS
    inradius = max(least, shapely.maximum_inscribed_circle(shape, least / 4).length)
    return min(
        1 / CELLS_ACROSS, max(float(f"{inradius / CELLS_IN_INRADIUS:.2g}"), np.sqrt(2.3 * area / MOST_BY_DEFAULT))
    )


def _mesh_rings(bodies: list[list[np.ndarray]], size: float, graded: bool = False) -> RawMesh:
    from netgen.geom2d import SplineGeometry

    geometry, holes = SplineGeometry(), 0
    # Rings may touch at a corner, which must then be one point.
    corners = list(dict.fromkeys((x, y) for rings in bodies for ring in rings for x, y in ring))
    sizes = _local_sizes(np.array(corners), bodies) if graded else np.full(len(corners), 1e99)
    known = {corner: geometry.AppendPoint(*corner, maxh=local) for corner, local in zip(corners, sizes, strict=True)}
    for rings in bodies:
        for number, ring in enumerate(rings):
            holes += bool(number)
            points = [known[x, y] for x, y in ring]
            for start, end in zip(points, [*points[1:], points[0]], strict=True):
                geometry.Append(["line", start, end], bc=f"hole{holes}" if number else "outline")
    return to_raw(geometry.GenerateMesh(maxh=size))
