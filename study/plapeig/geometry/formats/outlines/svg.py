"""SVG, read by svgelements, in the user units of its view box, and checked against resvg's picture of it.

The domain is what is painted: each filled shape adds to it, and a white one on top takes away. In a drawing with no
fills, it is what the lines enclose.
"""

import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element, tostring

import numpy as np
import shapely

from plapeig.errors import InputError
from plapeig.geometry.formats.isolation import reading
from plapeig.geometry.formats.outlines.arcs import Arcs
from plapeig.geometry.formats.outlines.closing import USUAL, Closing, Seams
from plapeig.geometry.formats.outlines.drawing import Drawing, Pick
from plapeig.geometry.formats.outlines.linework import Linework
from plapeig.geometry.formats.outlines.names import Names
from plapeig.geometry.formats.outlines.regions import SAG, SAME_POINT, Reading, filled, mesh_region, with_true_topology
from plapeig.geometry.formats.outlines.svg_paths import Path
from plapeig.geometry.formats.outlines.svg_picture import WHITE, Picture
from plapeig.geometry.formats.text import decode, xml_root
from plapeig.geometry.formats.wanted import NOTHING, Wanted
from plapeig.geometry.mesh.raw import RawMesh

# Chords are chosen among so many points of a curve, and among more for a smaller sag.
POINTS_ON_A_CURVE = 257
_SHAPES = ("path", "rect", "circle", "ellipse", "line", "polyline", "polygon", "use")
_TEMPLATES = ("symbol", "mask", "marker", "pattern", "clipPath")


@dataclass(frozen=True, eq=False)
class _Shape:
    """`ink` is its colour if that shows on a white page, and it `covers` what is under it if it is opaque."""

    rings: list[np.ndarray]
    area: shapely.Geometry
    ink: str | None
    covers: bool
    stroke: float | None


def mesh_svg(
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
    return with_true_topology(partial(_read, data, pick, closing))


def _read(data: bytes, pick: Pick, closing: Closing, sag: float, sketch: bool) -> Reading:
    import svgelements as svg

    root, labels, annotations = _document(data, pick)
    own_labels = _marked(root)
    document = svg.SVG.parse(io.StringIO(tostring(root, "unicode")), reify=False, on_error="raise")
    to_user_units = ~svg.Matrix(document.viewbox_transform)
    elements = [each for each in document.elements() if isinstance(each, svg.Shape) and _opacity(each) > 0]
    paths = [Path.of(each, to_user_units) for each in elements]
    if not (boxes := [box for path in paths if (box := path.box)]):
        raise InputError("it shows no shape. Convert its texts to paths, or trace its images.")
    page = shapely.envelope(shapely.multipoints(np.reshape(boxes, (-1, 2))))
    page = page.buffer(0.01 * page.length).envelope
    if document.viewbox is not None or all(re.fullmatch(r"[^%]+", root.get(side, "")) for side in ("width", "height")):
        corners = (svg.Point(corner) * to_user_units for corner in ((0, 0), (document.width, document.height)))
        page = shapely.box(*(value for corner in corners for value in (corner.x, corner.y)))
    seen = [(each, path) for each, path in zip(elements, paths, strict=True) if _meets(path.box, page)]
    extent = float(np.linalg.norm(np.ptp(np.array([path.box for _, path in seen] or boxes).reshape(-1, 2), axis=0)))
    arcs = Arcs(sag * extent, sketch=sketch)
    points = 1 + round((POINTS_ON_A_CURVE - 1) * np.sqrt(SAG / sag))
    shapes = [_shape(each, path.rings(arcs, points), path.stroke_width, extent) for each, path in seen]

    # A white shape alone is meant for a dark page.
    on_white = any(shape.ink or shape.stroke for shape in shapes)
    painted, outlined = _painted(shapes, on_white)
    painted = painted if page.covers(painted) else painted.intersection(page)
    # The frame of a picture is no outline.
    outlined = [shape for shape in outlined if not (_fills(shape.rings, page) and painted.area > 0.02 * page.area)]
    lines = Linework([ring for shape in outlined for ring in shape.rings], closing.ends)
    arcs.follow(lines.moved)
    if not sketch:
        picture = Picture(root, page.bounds)
        picture.check_fills(painted, on_white)
        if painted.is_empty and outlined:
            picture.check_lines(lines.lines, max(shape.stroke or 0 for shape in outlined))
    seams = Seams.of(painted, [shape.area for shape in shapes if shape.ink], closing)
    notes = Counter({"texts and images taken as annotation": annotations, "hairline gaps closed": len(seams.closed)})
    drawing = Drawing(seams.region, lines, labels, notes=notes)
    if (figures := _on_a_background(shapes, page)) and not pick.specs:
        drawing.refuse("a colour fills the page, and may be the background of the shapes on it", figures)
    if figures and pick.points:
        drawing = replace(drawing, painted=shapely.GeometryCollection([*figures, seams.region]))
    region = drawing.region(pick)
    if region.difference(page.buffer(0.002 * page.length)).area > 0:
        raise InputError("an outline runs off the page. Enlarge the view box, or delete that outline.")
    return region, {
        "curved": bool(arcs.samples or seams.closed),
        "notes": notes,
        "arcs": arcs,
        "remarks": seams.remarks,
        "names": None if sketch else _names(shapes, [_labels_of(each, own_labels) for each, _ in seen]),
    }


def _marked(root: Element) -> dict[str, set[str]]:
    """Gives each shape an attribute that svgelements hands on, also to a clone's parts. Returns the labels by those."""
    found = {}
    for number, (labels, element) in enumerate(_labelled(root, set())):
        found[f"data-plapeig-{number}"] = labels
        element.set(f"data-plapeig-{number}", "")
    return found


def _labels_of(element: Any, marked: dict[str, set[str]]) -> set[str]:
    """A clone's own mark comes before that of its original."""
    return next((marked[key] for key in element.values if key in marked), set())


def _names(shapes: list[_Shape], labels: list[set[str]]) -> Names:
    """A shape fills what no later one covers."""
    names = Names()
    covering = shapely.STRtree([shape.area if shape.covers else None for shape in shapes])
    on_white = any(shape.ink or shape.stroke for shape in shapes)
    for number, (shape, own) in enumerate(zip(shapes, labels, strict=True)):
        if own and (shape.ink or (shape.covers and not on_white)):
            above = [shapes[other].area for other in covering.query(shape.area) if other > number]
            names.add(
                own, map(_closed, shape.rings), shape.area.difference(shapely.union_all(above)) if above else shape.area
            )
        else:
            names.add(own, map(_closed, shape.rings) if shape.covers else shape.rings)
    return names


def _closed(ring: np.ndarray) -> np.ndarray:
    return np.vstack([ring, ring[:1]])


def _document(data: bytes, pick: Pick) -> tuple[Element, list[str], int]:
    """With the chosen shapes alone, and solid colours. Also their labels, and the number of texts and images."""
    text = decode(data)
    # Illustrator names its namespaces by entities. Short literal ones are put in, and no others.
    literals = dict(re.findall(r'<!ENTITY\s+(\w+)\s+"([^"&<]{0,300})"\s*>', text))
    text = re.sub(r"(?s)\A\s*<\?xml.*?\?>|<!DOCTYPE[^\[>]*(\[.*?\])?\s*>", "", text)
    text = re.sub(r"&(\w+);", lambda found: literals.get(found[1], found[0]), text)
    text = re.sub(r"""((?:fill|stroke)\s*(?:=\s*["']|:))\s*url\([^)]*\)[^;"'}<]*""", r"\1black", text)
    root, annotations = xml_root(text.encode()), 0
    if root.tag != "svg":
        raise ValueError("its outermost element is not <svg>")
    for parent in list(root.iter()):
        for place, child in enumerate(parent):
            annotations += child.tag in ("text", "image")
            if child.tag in ("text", "image", "feImage", "foreignObject", "flowRoot", "metadata", *_TEMPLATES):
                parent[place] = Element("defs")
                parent[place].extend([child] * (child.tag in _TEMPLATES))
    chosen, labels = pick.among(_labelled(root, set()))
    if pick.names:
        _hide_all_but(set(chosen), root)
    root.set("xmlns", "http://www.w3.org/2000/svg")
    return root, labels, annotations


def _hide_all_but(chosen: set[Element], group: Element) -> None:
    """The rest goes into <defs>, where a clone can still find it."""
    for place, child in enumerate(group):
        if chosen.isdisjoint(child.iter()):
            group[place] = Element("defs")
            group[place].append(child)
        elif child not in chosen:
            _hide_all_but(chosen, child)


def _labelled(element: Element, inherited: set[str]) -> Iterator[tuple[set[str], Element]]:
    """Each shape, with the ids and the names of the layers that it is in."""
    layer = element.get("{http://www.inkscape.org/namespaces/inkscape}label") or element.get("data-name")
    labels = inherited | {f"{kind}:{name}" for kind, name in (("id", element.get("id")), ("layer", layer)) if name}
    if element.tag in _SHAPES:
        yield labels, element
    elif element.tag != "defs":
        for child in element:
            yield from _labelled(child, labels if element.tag != "svg" else inherited)


def _opacity(element: Any) -> float:
    given = str(element.values.get("opacity", 1)).strip()
    if element.values.get("visibility") in ("hidden", "collapse"):
        return 0.0
    return 1.0 if given in ("", "inherit") else float(given.rstrip("%")) / (100 if given.endswith("%") else 1)


def _meets(box: tuple[float, ...] | None, page: shapely.Polygon) -> bool:
    return box is not None and page.intersects(shapely.box(*box))


def _fills(rings: list[np.ndarray], page: shapely.Polygon) -> bool:
    return len(rings) == 1 and len(rings[0]) <= 5 and filled(rings).area > 0.85 * page.area


def _shape(element: Any, rings: list[np.ndarray], stroke_width: float, extent: float) -> _Shape:
    fill, stroke = (
        _opacity(element) * colour.opacity if colour is not None and colour.value is not None else 0.0
        for colour in (element.fill, element.stroke)
    )
    area = filled(rings, element.values.get("fill-rule", "nonzero")) if fill else shapely.Polygon()
    # A face that is seen edge on has no area.
    solid = area.area > SAME_POINT * extent * area.length
    shows = solid and 255 - fill * (255 - min(element.fill.red, element.fill.green, element.fill.blue)) < WHITE
    width = stroke_width if stroke > 1 - WHITE / 255 else None
    return _Shape(rings, area, element.fill.hexrgb if shows else None, solid and fill > WHITE / 255, width)


def _painted(shapes: list[_Shape], on_white: bool) -> tuple[shapely.Geometry, list[_Shape]]:
    """What the fills cover, and the other shapes that have an outline."""
    region, outlined = shapely.Polygon(), []
    for shape in shapes:
        if shape.ink or (shape.covers and not on_white):
            region = region.union(shape.area)
        elif shape.covers and region.intersects(shape.area):
            region = region.difference(shape.area)
        elif shape.stroke:
            outlined.append(shape)
    return region, outlined


def _on_a_background(shapes: list[_Shape], page: shapely.Polygon) -> list[shapely.Geometry]:
    """The figures that stand clear of the page's edge on a colour that fills it."""
    inked = [shape for shape in shapes if shape.ink or shape.stroke]
    if len(inked) < 2 or not inked[0].ink or inked[0].area.intersection(page).area < 0.99 * page.area:
        return []
    figures = [shape for shape in inked[1:] if shape.ink != inked[0].ink and (shape.ink or not shape.covers)]
    together = shapely.union_all([shape.area if shape.ink else filled(shape.rings) for shape in figures])
    return list(shapely.get_parts(together)) if page.contains_properly(together) else []
