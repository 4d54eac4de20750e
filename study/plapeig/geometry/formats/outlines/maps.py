"""GeoJSON and WKT, read by Shapely. The domain is the union of their polygons, or else what their lines enclose."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from plapeig.errors import InputError
from plapeig.geometry.formats.outlines.arcs import Arcs
from plapeig.geometry.formats.outlines.closing import USUAL, Closing, Seams
from plapeig.geometry.formats.outlines.drawing import Drawing, Pick
from plapeig.geometry.formats.outlines.linework import Linework
from plapeig.geometry.formats.outlines.names import Names
from plapeig.geometry.formats.outlines.regions import SAG, mesh_region, parts_in, polygons_in
from plapeig.geometry.formats.text import decode
from plapeig.geometry.formats.wanted import NOTHING, Wanted
from plapeig.geometry.mesh.raw import RawMesh

# GEOS recurses into each bracket, and a real geometry has three or four.
DEEPEST = 40
_DEGREES = (
    "its coordinates look like degrees of longitude and latitude, and are taken as plane coordinates. "
    "For true lengths and shape, project it first."
)
_CURVED = "CURVEPOLYGON|MULTISURFACE|MULTICURVE|COMPOUNDCURVE|CIRCULARSTRING"
_KEYWORD = re.compile(rf"(?i)\b((MULTI)?(POLYGON|LINESTRING)|LINEARRING|GEOMETRYCOLLECTION|{_CURVED})\s*[ZM]*\s*\(")

Labelled = tuple[set[str], shapely.Geometry]


def mesh_geojson(
    data: bytes,
    size: float | None,
    pick: Sequence[str] = (),
    coarse: float = 0,
    closing: Closing = USUAL,
    wanted: Wanted = NOTHING,
) -> RawMesh:
    raw = mesh_geometries(_geometries(json.loads(decode(data)), set()), size, pick, coarse, closing, wanted)
    return replace(
        raw, remarks=raw.remarks + [_DEGREES] * bool((np.abs(raw.vertices[:, :2]) <= [360.001, 90.001]).all())
    )


def mesh_wkt(
    data: bytes,
    size: float | None,
    pick: Sequence[str] = (),
    coarse: float = 0,
    closing: Closing = USUAL,
    wanted: Wanted = NOTHING,
) -> RawMesh:
    """One geometry or several, perhaps as a column of a table."""
    text, shapes, position = decode(data), [], 0
    depth = np.cumsum((letters := np.array(list(text))) == "(") - np.cumsum(letters == ")")
    while found := _KEYWORD.search(text, position):
        after = np.flatnonzero(depth[found.end() :] < depth[found.end() - 1])
        if not len(after):
            raise ValueError("a bracket is never closed, so it is cut off")
        position = found.end() + after[0] + 1
        if depth[found.end() : position].max() > depth[found.start()] + DEEPEST:
            raise ValueError(f"its brackets are nested more than {DEEPEST} deep")
        if re.search(f"(?i){_CURVED}", geometry := text[found.start() : position]):
            raise InputError("it has curved geometry. Make that linear first, as PostGIS's ST_CurveToLine does.")
        shapes.append(shapely.from_wkt(geometry, on_invalid="fix"))
    if None in shapes:
        raise ValueError("it holds a geometry that is not well formed")
    raw = mesh_geometries(((set(), shape) for shape in shapes), size, pick, coarse, closing, wanted)
    return replace(raw, remarks=raw.remarks + [_DEGREES] * ("SRID=4326" in text.upper()))


def _geometries(node: Any, labels: set[str]) -> Iterator[Labelled]:
    """A feature is labelled by its id and its name."""
    if isinstance(node, list):
        for part in node:
            yield from _geometries(part, labels)
    elif node and "coordinates" in node:
        yield labels, shapely.geometry.shape(node)
    elif node:
        properties = {key.lower(): value for key, value in (node.get("properties") or {}).items()}
        names = (node.get("id"), properties.get("id"), properties.get("name"))
        labels = labels | {f"id:{name}" for name in names if name is not None}
        yield from _geometries([node.get(key) for key in ("features", "geometry", "geometries")], labels)


def mesh_geometries(
    labelled: Iterable[Labelled],
    size: float | None,
    pick: Sequence[str] = (),
    coarse: float = 0,
    closing: Closing = USUAL,
    wanted: Wanted = NOTHING,
) -> RawMesh:
    chosen, labels = Pick(pick).among((own, (own, shape)) for own, shape in labelled)
    parts = [part for _, shape in chosen for part in parts_in(shapely.force_2d(shape))]
    if not np.isfinite(shapely.get_coordinates(parts)).all():
        raise InputError("it has a NaN or infinite coordinate. Correct it.")
    polygons = [part for part in parts if isinstance(part, shapely.Polygon)]
    for polygon in polygons:
        # A ring that only touches itself is common on maps, and its meaning is plain.
        if not polygon.is_valid and not np.isclose(polygon.area, shapely.make_valid(polygon).area, rtol=1e-6, atol=0):
            raise InputError(f"a polygon is not valid ({shapely.is_valid_reason(polygon)}). Correct it there.")
    valid = [part for polygon in polygons for part in polygons_in(shapely.make_valid(polygon))]
    seams = Seams.of(shapely.union_all(valid), valid, closing)
    lines = Linework([np.array(part.coords) for part in parts if isinstance(part, shapely.LineString)], closing.ends)
    arcs = Arcs(SAG * lines.extent)
    arcs.follow(lines.moved)
    drawing = Drawing(seams.region, lines, labels, notes=Counter({"hairline gaps closed": len(seams.closed)}))
    region = drawing.region(Pick(pick))
    changed = bool(seams.closed or lines.moved)
    details: dict[str, Any] = {"notes": drawing.notes, "arcs": arcs, "remarks": seams.remarks, "names": _names(chosen)}
    return mesh_region(region, size, changed, coarse=coarse, wanted=wanted, **details)


def _names(labelled: Iterable[Labelled]) -> Names:
    names = Names()
    for labels, shape in labelled:
        for part in parts_in(shapely.force_2d(shape)) if labels else ():
            if isinstance(part, shapely.LineString):
                names.add(labels, [np.array(part.coords)])
            for polygon in polygons_in(shapely.make_valid(part)):
                names.add(labels, [], polygon)
    return names
