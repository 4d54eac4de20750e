"""DXF, read by ezdxf, in drawing units. The domain is what the visible, continuous lines of the model enclose."""

import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, Never

import shapely

from plapeig.errors import InputError
from plapeig.geometry.formats.isolation import reading
from plapeig.geometry.formats.outlines.arcs import Arcs
from plapeig.geometry.formats.outlines.closing import USUAL, Closing, Seams
from plapeig.geometry.formats.outlines.drawing import Drawing, Pick
from plapeig.geometry.formats.outlines.dxf_curves import hatched, traced
from plapeig.geometry.formats.outlines.linework import Linework
from plapeig.geometry.formats.outlines.names import Names
from plapeig.geometry.formats.outlines.regions import SAG, Reading, filled, mesh_region, with_true_topology
from plapeig.geometry.formats.text import decode
from plapeig.geometry.formats.wanted import NOTHING, Wanted
from plapeig.geometry.mesh.raw import RawMesh

_LINES = ("LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE")
_HATCHES = ("HATCH", "MPOLYGON")
_FILLS = (*_HATCHES, "SOLID", "TRACE")
_TEXTS = ("TEXT", "MTEXT", "ATTRIB", "ATTDEF")
_ANNOTATION = (
    r".*(TEXT|DIMENSION|LEADER|UNDERLAY|FRAME|TABLE)|ATTRIB|ATTDEF|TOLERANCE|POINT|RAY|XLINE|VIEWPORT|IMAGE|LIGHT"
)
_UNITS = {1: "inch", 2: "foot", 4: "millimetre", 5: "centimetre", 6: "metre"}
# A polyline is a band, and no longer a line, if its width is over this fraction of its extent.
_WIDE = 0.05


def mesh_dxf(
    data: bytes,
    size: float | None,
    pick: Sequence[str] = (),
    coarse: float = 0,
    closing: Closing = USUAL,
    wanted: Wanted = NOTHING,
) -> RawMesh:
    region, details = reading(_region, data, Pick(pick), closing)
    return mesh_region(region, size, coarse=coarse, wanted=wanted, **details)


def _region(data: bytes, pick: Pick, closing: Closing = USUAL) -> Reading:
    document = _document(data)
    # Two-dimensional programs write a z scale of 0, which cannot be inverted.
    for insert in document.entitydb.query("INSERT"):
        insert.dxf.zscale = insert.dxf.zscale or 1
    # The frame of a fitted spline is listed among its vertices, and is not drawn.
    for polyline in document.entitydb.query("POLYLINE"):
        drawn = [each for each in polyline.vertices if not each.dxf.flags & each.SPLINE_FRAME_CONTROL_POINT]
        polyline.vertices[:] = drawn
    region, details = with_true_topology(partial(_read, document, pick, closing))
    # ezdxf gives a file with no header its own default unit.
    unit = _UNITS.get(document.units) if b"$INSUNITS" in data or "$INSUNITS" in decode(data) else None
    return region, details | {"unit": unit}


def _read(document: Any, pick: Pick, closing: Closing, sag: float, sketch: bool) -> Reading:
    from ezdxf import path as paths

    drawn = list(_drawn(document.modelspace(), document))
    entities, labels = pick.among(drawn)
    for entity in entities:
        _check_kind(entity)
    lines = [(each, paths.make_path(each)) for each in entities if each.dxftype() in _LINES]
    fills = {each: _boundaries(each, paths) for each in entities if each.dxftype() in _FILLS}
    if not (curves := [path for path in [*(path for _, path in lines), *chain(*fills.values())] if len(path)]):
        raise InputError(
            "its model space shows no continuous line or hatch. Export the outline of the part, and not dashed."
        )
    box = paths.bbox(curves)
    if box.size.z > SAG * box.size.magnitude:
        raise InputError("its lines do not lie in one plane of constant z. Export a flat outline, or a STEP file.")
    for entity, path in lines:
        if len(path):
            _check_width(entity, paths.bbox([path]).size.magnitude if path.is_closed else box.size.magnitude)

    arcs = Arcs(sag * box.size.magnitude, sketch=sketch)
    texts = [
        shapely.Point(each.dxf.insert.xyz[:2]) for each in entities if each.dxftype() in _TEXTS and each.dxf.insert
    ]
    notes = Counter({"texts and dimensions taken as annotation": len(entities) - len(lines) - len(fills)})
    areas = [
        _hatched_area(each, arcs) if each.dxftype() in _HATCHES else filled(traced(each, own[0], arcs))
        for each, own in fills.items()
    ]
    traces = {each: traced(each, path, arcs) for each, path in lines}
    linework = Linework(list(chain(*traces.values())), closing.ends)
    filling = dict(zip(fills, areas, strict=True))
    names = Names()
    for own, entity in drawn:
        names.add(own, traces.get(entity, ()), filling.get(entity))
    arcs.follow(linework.moved)
    # Where lines enclose the domain, fills only shade it.
    seams = Seams.of(shapely.union_all(areas), areas if linework.region.is_empty else (), closing)
    notes["hairline gaps closed"] = len(seams.closed)
    region = Drawing(seams.region, linework, labels, texts, notes).region(pick, fills_first=False)
    return region, {
        "curved": bool(arcs.samples or seams.closed),
        "notes": notes,
        "arcs": arcs,
        "remarks": seams.remarks,
        "names": names,
    }


def _hatched_area(hatch: Any, arcs: Arcs) -> shapely.Geometry:
    """The style says whether islands alternate, are all left out, or are filled."""
    from ezdxf import const

    rings = hatched(hatch, arcs)
    style = hatch.dxf.hatch_style if hatch.dxftype() == "HATCH" else const.HATCH_STYLE_NESTED
    if style == const.HATCH_STYLE_NESTED:
        return filled(rings)
    areas = [filled([ring]) for ring in rings]
    whole = shapely.union_all(areas)
    if style == const.HATCH_STYLE_IGNORE:
        return whole
    islands = [one for one in areas if any(other.covers(one) and other.area > one.area for other in areas)]
    return filled(rings).difference(shapely.union_all(islands))


def _document(data: bytes) -> Any:
    import ezdxf
    from ezdxf import recover

    if data.startswith(b"AutoCAD Binary DXF"):
        Path("drawing.dxf").write_bytes(data)
        return ezdxf.readfile("drawing.dxf")
    if not (text := re.sub(r"(?m)[ \t]+$", "", decode(data)).strip()).endswith("EOF"):
        raise ValueError("it does not end with EOF, so it is cut off or is not DXF")
    try:
        return ezdxf.read(io.StringIO(text + "\n"))
    except KeyError:  # Old files have tables that only `recover` passes over.
        document, auditor = recover.read(io.BytesIO(f"{text}\n".encode()))
    for fault in (*auditor.errors, *auditor.fixes):
        if fault in auditor.errors or re.search(rf"(?i)(delet|remov).*\b({'|'.join(_LINES)}|INSERT)\b", fault.message):
            raise ValueError(f"a part of it is damaged ({fault.message})")
    return document


def _drawn(
    entities: Iterable[Any], document: Any, outer: tuple[str, str] = ("0", "")
) -> Iterator[tuple[set[str], Any]]:
    """With blocks expanded. What is in a block may take its layer and line type from the `outer` reference."""
    from ezdxf.xclip import XClip

    for entity in entities:
        if not entity.dxf.is_supported("layer"):
            _refuse_kind(entity)
        name = outer[0] if entity.dxf.layer == "0" else entity.dxf.layer
        layer = document.layers.get(name) if name in document.layers else None
        inherited = {"BYLAYER": layer.dxf.linetype if layer else "", "BYBLOCK": outer[1]}
        style = inherited.get(entity.dxf.linetype.upper(), entity.dxf.linetype)
        if entity.dxf.invisible or (layer and (layer.is_frozen() or (layer.is_off() and entity.dxftype() != "INSERT"))):
            continue
        if entity.dxftype() != "INSERT":
            if entity.dxftype() not in _LINES or not _is_dashed(style, document):
                yield {f"layer:{name}"}, entity
            continue
        if (clip := XClip(entity)).has_clipping_path and clip.is_clipping_enabled:
            raise InputError(
                f"the block {entity.dxf.name[:40]!r} is clipped with XCLIP. Explode it, and trim its lines."
            )
        if (block := entity.block()) is None or block.block.is_xref:
            raise InputError(f"the block {entity.dxf.name[:40]!r} is not in this file. Bind it, and export again.")
        for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
            inside = copy.virtual_entities(skipped_entity_callback=lambda each, _: _check_annotation(each))
            for labels, each in _drawn(inside, document, (name, style)):
                yield labels | {f"id:{entity.dxf.name}"}, each


def _is_dashed(style: str, document: Any) -> bool:
    """Dashed lines mark axes and hidden edges. A type that the file does not define is known by its name alone."""
    if style and style in document.linetypes:
        return any(tag.code == 49 and tag.value < 0 for tag in document.linetypes.get(style).pattern_tags.tags)
    return bool(re.search(r"(?i)CENTER|DASH|HIDDEN|PHANTOM|DOT|DIVIDE|ACAD_ISO(0[2-9]|1[0-5])", style))


def _boundaries(fill: Any, paths: Any) -> list[Any]:
    return list(paths.from_hatch(fill)) if fill.dxftype() in _HATCHES else [paths.make_path(fill)]


def _check_kind(entity: Any) -> None:
    if entity.dxftype() == "POLYLINE" and not (entity.is_2d_polyline or entity.is_3d_polyline):
        raise InputError("it holds a surface mesh, and only outlines are read from DXF. Export it as OBJ or STL.")
    if entity.dxftype() not in (*_LINES, *_FILLS):
        _check_annotation(entity)


def _check_annotation(entity: Any) -> None:
    if not re.fullmatch(_ANNOTATION, entity.dxftype()):
        _refuse_kind(entity)


def _refuse_kind(entity: Any) -> Never:
    raise InputError(
        f"it has an entity of type {entity.dxftype()[:40]}, whose shape is not read. Explode it into lines, or delete "
        "it. Export a solid or a surface as STEP or STL."
    )


def _check_width(entity: Any, extent: float) -> None:
    if entity.dxftype() == "LWPOLYLINE":
        widths = [entity.dxf.const_width, *(width for pair in entity.get_points("se") for width in pair)]
    elif entity.dxftype() == "POLYLINE":
        widths = [entity.dxf.default_start_width, entity.dxf.default_end_width]
        widths += [width for vertex in entity.vertices for width in (vertex.dxf.start_width, vertex.dxf.end_width)]
    else:
        return
    if max(widths) > _WIDE * extent:
        raise InputError(
            f"a polyline on layer {entity.dxf.layer[:40]!r} has a width of {max(widths):g}, as a DONUT has. Draw its "
            "two edges as lines, or set its width to 0."
        )
