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
from plapeig.geometry.formats.outlines.outline import Bodies, Polygon, shape_of, sides_of
from plapeig.geometry.formats.wanted import NOTHING, Wanted
from plapeig.geometry.mesh import Mesh, Region, in_space
from plapeig.geometry.mesh.measures import Measures
from plapeig.geometry.mesh.memory import check_memory
from plapeig.geometry.mesh.raw import RawMesh
from plapeig.geometry.mesh.topology import boundary, components, distinct, facets, set_numbers

# Netgen's process imports this module, and needs Shapely only for a graded mesh.
if TYPE_CHECKING:
    from plapeig.geometry.formats.outlines.names import Names

# On a narrower gap or a shorter side than this share of the extent, Netgen can run without end.
_NARROWEST = 2e-5
# A vertex that Netgen has put on a side is off it by less than this.
_ON_SIDE = 1e-13
# Coordinates are rounded to so many decimals of the extent. The measures may differ by the second times that rounding.
_DECIMALS, _ROUNDINGS = 12, 100
# And by this share, once the edges of regions have been snapped to the boundary.
_AFTER_SNAPPING = 1e-5


def mesh_polygon(polygon: Polygon, size: float | None, coarse: float = 0, wanted: Wanted = NOTHING) -> RawMesh:
    """The boundary is tagged `outline`, `hole1`, `hole2` and so on, in the order of `Polygon.rings`."""
    raw = mesh_polygons([polygon], size, coarse, wanted=wanted)
    return replace(raw, listed=in_space(np.vstack([polygon.outline, *polygon.holes])))


def mesh_polygons(
    polygons: Sequence[Polygon],
    size: float | None,
    coarse: float = 0,
    names: "Names | None" = None,
    wanted: Wanted = NOTHING,
) -> RawMesh:
    """The sides and holes are numbered as they were drawn, whatever is filled or named."""
    from plapeig.geometry.formats.outlines.division import Division
    from plapeig.geometry.formats.outlines.names import Names

    require_netgen()
    drawn = [polygon.rings() for polygon in polygons]
    division = Division.of(drawn, names or Names(), wanted)
    raw = _meshed(division.bodies, division.faces, size, coarse)
    mesh = raw.simplices()[0]
    tags = raw.tags if division.faces is drawn else _with_sides_tagged(mesh, drawn).tags
    return replace(raw, tags=[*tags, *division.tags(mesh)], interfaces=_interfaces(mesh, division.faces))


def _meshed(bodies: Bodies, faces: Bodies, size: float | None, coarse: float) -> RawMesh:
    corners = np.vstack([rings[0] for rings in bodies])
    origin = corners.min(axis=0)
    extent = float(np.linalg.norm(np.ptp(corners, axis=0)))

    def at_unit_size(polygons: Bodies) -> Bodies:
        """Netgen's tolerances are absolute. Rounding then makes the mesh the same in any unit."""
        return [[np.round((ring - origin) / extent, _DECIMALS) for ring in rings] for rings in polygons]

    is_divided = faces is not bodies
    exact = [(ring - origin) / extent for rings in faces for ring in rings]
    bodies = at_unit_size(bodies)
    faces = at_unit_size(faces)
    rings = [ring for face in faces for ring in face]
    given = _measures(bodies, max(10.0**-_DECIMALS, float(np.spacing(np.abs(corners).max())) / extent))
    relative_size = size / extent if size else _default_size(bodies, given.measure)
    relative_size *= COARSER if (coarse := bool(coarse) and not size) else 1
    check_memory("triangle", cells := 2.3 * given.measure / max(relative_size, 1e-100) ** 2, "Use a larger --size.")
    given = given.scaled(extent, 2)
    given = replace(given, landmarks=given.landmarks + in_space(origin[None]))
    if is_divided:
        given = replace(given, allowed=max(given.allowed, _AFTER_SNAPPING))
    timeout = 10 + cells / 500 + sum(map(len, rings)) / 20
    progress.say("meshing the outline")
    difference = "no mesher could fill it"
    for raw in _attempts(faces, round(relative_size, _DECIMALS), timeout, is_divided):
        raw.vertices[:, :2] = origin + extent * _unrounded(raw.vertices[:, :2], rings, exact)
        difference = given.missed_by(raw.simplices()[0]) or ""
        if not difference:
            return replace(raw, generated=True, intact=True, coarse=coarse, given=given)
    raise InputError(f"the outline cannot be meshed as it is: {difference}. Widen or remove its thinnest parts.")


def _shared_sides(faces: Bodies) -> np.ndarray:
    sides = sides_of([ring for rings in faces for ring in rings])
    _, numbers = np.unique(sides.reshape(-1, 2), axis=0, return_inverse=True)
    pairs = set_numbers(numbers.reshape(-1, 2))
    return sides[np.bincount(pairs)[pairs] > 1]


def _interfaces(mesh: Mesh, faces: Bodies) -> Region:
    """The edges between two faces."""
    from plapeig.geometry.formats.outlines.names import Sides

    if not len(shared := _shared_sides(faces)):
        return Region()
    rows, sharing = facets(mesh)
    inner = rows[sharing == 2]
    inner = inner[distinct(inner)]
    return Region({"interval": inner[Sides(mesh.vertices[inner, :2]).drawn_by(shared)]})


def _unrounded(points: np.ndarray, rounded: list[np.ndarray], exact: list[np.ndarray]) -> np.ndarray:
    """Those on the rounded sides go back to the exact ones. A thin domain's λ would show the difference."""
    import shapely

    ends, points = sides_of(rounded), points.copy()
    tree = shapely.STRtree(shapely.linestrings(ends))
    point, side = tree.query_nearest(shapely.points(points), max_distance=_ON_SIDE, all_matches=False)
    along, (start, end) = ends[side, 1] - ends[side, 0], sides_of(exact)[side].swapaxes(0, 1)
    fractions = ((points[point] - ends[side, 0]) * along).sum(axis=1) / ((along**2).sum(axis=1) + 1e-300)
    points[point] = start + fractions[:, None] * (end - start)
    return points


def _measures(bodies: Bodies, rounding: float) -> Measures:
    """A hole that touches the outline is none, and holes that touch each other are one."""
    import shapely

    holes = 0
    for rings in bodies:
        lines = [shapely.LinearRing(ring) for ring in rings]
        holes += int(components(len(lines), *shapely.STRtree(lines).query(lines, "intersects")).max())
    shape = shape_of(bodies)
    middles = sides_of([ring for rings in bodies for ring in rings]).mean(axis=1)
    allowed = _ROUNDINGS * rounding * shape.length / (shape.area + 1e-300)
    return Measures(shape.area, shape.length, len(bodies), holes, min(allowed, 1e-3), in_space(middles))


def _attempts(faces: Bodies, size: float, timeout: float, is_divided: bool) -> Iterator[RawMesh]:
    """Netgen's advancing front can fail at a short side or a narrow gap, or close it without a word."""
    import shapely

    from plapeig.geometry.formats.outlines.delaunay import delaunay_mesh

    shape = shape_of(faces)
    if shapely.minimum_clearance(shape) > _NARROWEST:
        for graded in (False, True):
            with suppress(ValueError):
                yield isolated(_mesh_rings, faces, size, graded, timeout=timeout, preload="netgen.geom2d")
    with suppress(shapely.errors.GEOSException):
        # A corner that is on its side but for the rounding would make a cell with no area.
        shape = shape if is_divided else shapely.simplify(shape, 2 * 10.0**-_DECIMALS)
        yield _with_sides_tagged(delaunay_mesh(shape, size), faces)


def _with_sides_tagged(mesh: Mesh, bodies: Bodies) -> RawMesh:
    """With the tags that Netgen gives to the bodies alone."""
    import shapely

    rings = [ring for body in bodies for ring in body]
    is_hole = np.array([number > 0 for body in bodies for number in range(len(body))])
    hole_of_side = (is_hole * np.cumsum(is_hole)).repeat(list(map(len, rings)))
    rim = boundary(mesh).entities["interval"]
    middles = shapely.points(mesh.vertices[rim].mean(axis=1)[:, :2])
    sides = shapely.STRtree(shapely.linestrings(sides_of(rings))).nearest(middles)
    names = {(1, side): f"hole{hole}" if hole else "outline" for side, hole in enumerate(hole_of_side.tolist(), 1)}
    return assembled(mesh.vertices, [Block("triangle", mesh.cells, 1)], names, [Block("interval", rim, sides + 1)])


def _local_sizes(points: np.ndarray, bodies: Bodies) -> np.ndarray:
    """The distance from each corner to the nearest side that does not end at it."""
    import shapely

    ends = sides_of([ring for rings in bodies for ring in rings])
    sides, corners, sizes = shapely.linestrings(ends), shapely.points(points), np.ones(len(points))
    lengths = shapely.length(sides)
    corner, side = shapely.STRtree(sides).query(corners, "dwithin", min(np.median(lengths), 1 / CELLS_ACROSS))
    own = (ends[side] == points[corner, None]).all(axis=2).any(axis=1)
    np.minimum.at(sizes, corner, np.where(own, lengths[side], shapely.distance(corners[corner], sides[side])))
    return sizes.clip(1e-9)


def _default_size(bodies: Bodies, area: float) -> float:
    """At unit extent. A thin domain gets a few cells across where it is thickest, which is where u lives."""
    import shapely

    shape = shape_of(bodies)
    # The first is a lower bound on the inradius of a convex domain, and is near one for any other.
    if (least := area / shape.length) >= CELLS_IN_INRADIUS / CELLS_ACROSS:
        return 1 / CELLS_ACROSS
    inradius = max(least, shapely.maximum_inscribed_circle(shape, least / 4).length)
    return min(
        1 / CELLS_ACROSS, max(float(f"{inradius / CELLS_IN_INRADIUS:.2g}"), np.sqrt(2.3 * area / MOST_BY_DEFAULT))
    )


def _mesh_rings(bodies: Bodies, size: float, graded: bool = False) -> RawMesh:
    from netgen.geom2d import SplineGeometry

    geometry, holes = SplineGeometry(), 0
    # Rings may touch at a corner, which must then be one point.
    corners = list(dict.fromkeys((x, y) for rings in bodies for ring in rings for x, y in ring))
    sizes = _local_sizes(np.array(corners), bodies) if graded else np.full(len(corners), 1e99)
    known = {corner: geometry.AppendPoint(*corner, maxh=local) for corner, local in zip(corners, sizes, strict=True)}
    sides = {(known[tuple(start)], known[tuple(end)]) for rings in bodies for start, end in sides_of(rings)}
    for rings in bodies:
        for number, ring in enumerate(rings):
            holes += bool(number)
            points = [known[x, y] for x, y in ring]
            for start, end in zip(points, [*points[1:], points[0]], strict=True):
                is_shared = (end, start) in sides
                if start < end or not is_shared:
                    name = f"hole{holes}" if number else "outline"
                    geometry.Append(["line", start, end], bc=name, leftdomain=1, rightdomain=int(is_shared))
    return to_raw(geometry.GenerateMesh(maxh=size))
