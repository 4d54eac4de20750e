"""Filling polygons with triangles, by Netgen."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plapeig.errors import InputError
from plapeig.geometry.formats.from_netgen import (
    CELLS_ACROSS,
    CELLS_IN_INRADIUS,
    MOST_BY_DEFAULT,
    require_netgen,
    to_raw,
)
from plapeig.geometry.formats.isolation import isolated
from plapeig.geometry.formats.outlines.outline import Polygon
from plapeig.geometry.mesh import simplex_measures
from plapeig.geometry.mesh.memory import check_memory
from plapeig.geometry.mesh.raw import RawMesh


def mesh_polygon(polygon: Polygon, size: float | None) -> RawMesh:
    """The boundary is tagged `outline`, `hole1`, `hole2` and so on, in the order of `Polygon.rings`."""
    return mesh_polygons([polygon], size)


def mesh_polygons(polygons: Sequence[Polygon], size: float | None) -> RawMesh:
    require_netgen()
    bodies = [polygon.rings() for polygon in polygons]
    corners = np.vstack([rings[0] for rings in bodies])
    origin, extent = corners.min(axis=0), float(np.linalg.norm(np.ptp(corners, axis=0)))
    # Netgen's tolerances are absolute, so it gets the polygon at unit size.
    # Rounding then makes the mesh the same in any unit.
    bodies = [[np.round((ring - origin) / extent, 12) for ring in rings] for rings in bodies]
    rings = [ring for body in bodies for ring in body]
    area = sum(float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 for x, y in (ring.T for ring in rings))
    relative_size = size / extent if size else _default_size(bodies, area)
    check_memory("triangle", cells := 2.3 * area / max(relative_size, 1e-100) ** 2, "Use a larger --size.")
    try:
        raw = isolated(
            _mesh_rings, bodies, round(relative_size, 12), timeout=60 + cells / 500 + sum(map(len, rings)) / 20
        )
    except ValueError as error:
        raise InputError(f"Netgen could not mesh it: {error}. Check the outline, or try another --size.") from None
    if not np.isclose(sum(simplex_measures(raw.vertices[rows]).sum() for rows in raw.faces), area, rtol=1e-6, atol=0):
        raise InputError("Netgen did not fill the outline. Remove its thinnest parts, or try another --size.")
    raw.vertices[:, :2] = origin + extent * raw.vertices[:, :2]
    return replace(raw, generated=True)


def _default_size(bodies: list[list[np.ndarray]], area: float) -> float:
    """At unit extent. A thin domain gets a few cells across where it is thickest, which is where u lives."""
    import shapely

    shape = shapely.MultiPolygon([(rings[0], rings[1:]) for rings in bodies])
    # The first is a lower bound on the inradius of a convex domain, and is near one for any other.
    if (least := area / shape.length) >= CELLS_IN_INRADIUS / CELLS_ACROSS:
        return 1 / CELLS_ACROSS
    inradius = max(least, shapely.maximum_inscribed_circle(shape, least / 4).length)
    return min(
        1 / CELLS_ACROSS, max(float(f"{inradius / CELLS_IN_INRADIUS:.2g}"), np.sqrt(2.3 * area / MOST_BY_DEFAULT))
    )


def _mesh_rings(bodies: list[list[np.ndarray]], size: float) -> RawMesh:
    from netgen.geom2d import SplineGeometry

    geometry, holes = SplineGeometry(), 0
    known: dict[tuple[float, float], int] = {}
    for rings in bodies:
        for number, ring in enumerate(rings):
            holes += bool(number)
            # Rings may touch at a corner, which must then be one point.
            known |= {(x, y): geometry.AppendPoint(x, y) for x, y in ring if (x, y) not in known}
            points = [known[x, y] for x, y in ring]
            for start, end in zip(points, [*points[1:], points[0]], strict=True):
                geometry.Append(["line", start, end], bc=f"hole{holes}" if number else "outline")
    return to_raw(geometry.GenerateMesh(maxh=size))
