"""GeoJSON and WKT, read by Shapely. The domain is the union of their polygons."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from plapeig.errors import InputError
from plapeig.geometry.formats.outlines.regions import mesh_region, polygons_in
from plapeig.geometry.formats.text import decode
from plapeig.geometry.mesh.raw import RawMesh

_DEGREES = (
    "its coordinates look like degrees of longitude and latitude, and are taken as plane coordinates. "
    "For true lengths and shape, project it first."
)


def mesh_geojson(data: bytes, size: float | None) -> RawMesh:
    region = _union(list(_geometries(json.loads(decode(data)))))
    in_degrees = bool((np.abs(region.bounds) <= [360, 90, 360, 90]).all())
    return replace(mesh_region(region, size), remarks=[_DEGREES] * in_degrees)


def mesh_wkt(data: bytes, size: float | None) -> RawMesh:
    """One geometry or several, perhaps as a column of a table."""
    text, shapes, position = decode(data), [], 0
    keyword = re.compile(r"(?i)\b((MULTI)?(POLYGON|LINESTRING|SURFACE)|CURVEPOLYGON|GEOMETRYCOLLECTION)\s*[ZM]*\s*\(")
    depth = np.cumsum((letters := np.array(list(text))) == "(") - np.cumsum(letters == ")")
    while found := keyword.search(text, position):
        if re.search(r"(?i)CURVE|CIRCULAR|SURFACE", text):
            raise InputError("it has curved geometry. Make that linear first, as PostGIS's ST_CurveToLine does.")
        closing = np.flatnonzero(depth[found.end() :] < depth[found.end() - 1])
        if not len(closing):
            raise ValueError("a bracket is never closed, so it is cut off")
        position = found.end() + closing[0] + 1
        shapes.append(shapely.from_wkt(text[found.start() : position], on_invalid="fix"))
    if None in shapes:
        raise ValueError("it holds a geometry that is not well formed")
    return replace(mesh_region(_union(shapes), size), remarks=[_DEGREES] * ("SRID=4326" in text.upper()))


def _geometries(node: Any) -> Iterator[shapely.Geometry]:
    if isinstance(node, list):
        for part in node:
            yield from _geometries(part)
    elif node and "coordinates" in node:
        yield shapely.geometry.shape(node)
    elif node:
        yield from _geometries([node.get(key) for key in ("features", "geometry", "geometries")])


def _union(shapes: list[shapely.Geometry]) -> shapely.Geometry:
    polygons = [polygon for shape in shapes for polygon in polygons_in(shape)]
    rings = [shape for shape in shapes if isinstance(shape, shapely.LineString) and shape.is_closed]
    polygons = polygons or [shapely.Polygon(ring) for ring in rings]
    for polygon in polygons:
        # A ring that only touches itself is common on maps, and its meaning is plain.
        if not polygon.is_valid and not np.isclose(polygon.area, shapely.make_valid(polygon).area, rtol=1e-6, atol=0):
            raise InputError(f"a polygon is not valid ({shapely.is_valid_reason(polygon)}). Correct it there.")
    return shapely.union_all(shapely.make_valid(shapely.force_2d(polygons)))
