"""DXF, read by ezdxf, in drawing units. The domain is what the visible, continuous lines of the model enclose."""

import io
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from plapeig.errors import InputError
from plapeig.geometry.formats.isolation import reading
from plapeig.geometry.formats.outlines.regions import SAG, enclosed, mesh_region, polygons_in
from plapeig.geometry.formats.text import decode
from plapeig.geometry.mesh.raw import RawMesh

_LINES = ("LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE")
_UNITS = {1: "inch", 2: "foot", 4: "millimetre", 5: "centimetre", 6: "metre"}


def mesh_dxf(data: bytes, size: float | None) -> RawMesh:
    region, details = reading(_enclosed, data)
    return replace(mesh_region(region, size), **details)


def _document(data: bytes) -> Any:
    import ezdxf

    if data.startswith(b"AutoCAD Binary DXF"):
        Path("drawing.dxf").write_bytes(data)
        return ezdxf.readfile("drawing.dxf")
    if not (text := decode(data).strip()).endswith("EOF"):
        raise ValueError("it does not end with EOF, so it is cut off or is not DXF")
    return ezdxf.read(io.StringIO(text + "\n"))


def _drawn(entities: Iterable[Any], document: Any) -> Iterator[Any]:
    """Dashed lines mark axes and hidden edges, not the outline."""
    for entity in entities:
        layer = document.layers.get(entity.dxf.layer) if entity.dxf.layer in document.layers else None
        style = entity.dxf.linetype.upper()
        style = layer.dxf.linetype.upper() if layer and style == "BYLAYER" else style
        hidden = entity.dxf.invisible or (layer and (layer.is_off() or layer.is_frozen()))
        if hidden or any(word in style for word in ("CENTER", "DASH", "HIDDEN", "PHANTOM", "DOT")):
            continue
        if entity.dxftype() == "INSERT":
            for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                yield from _drawn(copy.virtual_entities(), document)
        else:
            yield entity


def _enclosed(data: bytes) -> tuple[shapely.Geometry, dict[str, Any]]:
    from ezdxf import path as paths

    document = _document(data)
    entities = list(_drawn(document.modelspace(), document))
    lines = [each for each in entities if each.dxftype() in _LINES]
    if any(each.dxftype() == "POLYLINE" and not (each.is_2d_polyline or each.is_3d_polyline) for each in lines):
        raise InputError("it holds a surface mesh, and only outlines are read from DXF. Export it as OBJ or STL.")
    lines = lines or [each for each in entities if each.dxftype() == "HATCH"]
    curves = [part for each in lines for part in paths.make_path(each).sub_paths() if len(part)]
    if not curves:
        raise InputError("it has no lines, arcs or polylines in its model space. Export the outline of the part.")
    box = paths.bbox(curves)
    if box.size.z > SAG * box.size.magnitude:
        raise InputError("its lines do not lie in one plane of constant z. Export a flat outline, or a STEP file.")
    traced = [
        np.array([point.xyz[:2] for point in each.flattening(SAG * box.size.magnitude, segments=2)]) for each in curves
    ]
    region, dangles = enclosed(traced)
    # Lines that stray beyond all that is enclosed are most likely the outline itself, with a gap in it.
    if dangles and (region.is_empty or shapely.MultiLineString(dangles).convex_hull.contains(region)):
        x, y = shapely.get_coordinates(shapely.line_merge(shapely.MultiLineString(dangles)).boundary)[0]
        raise InputError(f"its outline is open at ({x:.6g}, {y:.6g}). Close the gap, or delete the loose lines.")
    notes = Counter(
        {
            "texts, dimensions and other entities ignored": len(entities) - len(lines),
            "loose lines ignored": len(dangles),
        }
    )
    # A sheet's frame cannot be told from a plate with a hole in the shape of the part.
    notes["inner outlines taken as holes"] = sum(len(part.interiors) for part in polygons_in(region))
    return region, {
        "curved": any(each.has_curves for each in curves),
        "unit": _UNITS.get(document.units),
        "notes": notes,
    }
