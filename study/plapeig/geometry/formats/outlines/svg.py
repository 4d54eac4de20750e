"""SVG, read by svgelements, in the user units of its view box.

The domain is what is painted: each filled shape adds to it, and a white one on top takes away. In a drawing with no
fills, it is what the lines enclose.
"""

import io
import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from plapeig.geometry.formats.isolation import reading
from plapeig.geometry.formats.outlines.regions import SAG, enclosed, filled, mesh_region
from plapeig.geometry.formats.text import decode
from plapeig.geometry.mesh.raw import RawMesh

POINTS_ON_A_CURVE = 257


def mesh_svg(data: bytes, size: float | None) -> RawMesh:
    region, curved, notes = reading(_painted, data)
    return replace(mesh_region(region, size), curved=curved, notes=notes)


def _without_entities(text: str) -> str:
    """Illustrator names its namespaces by entities. Short literal ones are put in, and no others."""
    literals = dict(re.findall(r'<!ENTITY\s+(\w+)\s+"([^"&<]{0,300})"\s*>', text))
    text = re.sub(r"(?s)\A\s*<\?xml.*?\?>|<!DOCTYPE[^\[>]*(\[.*?\])?\s*>", "", text)
    return re.sub(r"&(\w+);", lambda found: literals.get(found[1], found[0]), text).strip()


def _painted(data: bytes) -> tuple[shapely.Geometry, bool, Counter[str]]:
    import svgelements as svg

    text = _without_entities(decode(data))
    drawing = svg.SVG.parse(io.StringIO(text), reify=False, on_error="raise")
    to_user_units = ~svg.Matrix(drawing.viewbox_transform)
    shown = [each for each in drawing.elements() if each.values.get("visibility") != "hidden"]
    shapes = [each for each in shown if isinstance(each, svg.Shape) and each.values.get("opacity") != "0"]
    paths = [abs(svg.Path(each) * to_user_units) for each in shapes]
    traced = [[_points(part, svg) for part in path.as_subpaths()] for path in paths]
    everything = np.vstack([np.zeros((0, 2)), *(ring for rings in traced for ring in rings)])
    sag = SAG * float(np.linalg.norm(np.ptp(everything, axis=0))) if len(everything) else 0.0
    curved = any(isinstance(segment, svg.Curve | svg.Arc) for path in paths for segment in path)
    traced = [[_points(part, svg, sag) for part in path.as_subpaths()] for path in paths]
    region = shapely.Polygon()
    notes = Counter({"texts and images ignored": sum(isinstance(each, svg.Text | svg.Image) for each in shown)})
    notes["clipping paths and masks ignored"] = len(re.findall(r"(clip-path|mask)\s*[=:]\s*[\"']?url", text))
    for shape, rings in zip(shapes, traced, strict=True):
        if shape.fill is None or shape.fill.value is None or shape.fill.alpha == 0:
            notes["shapes without a fill ignored"] += 1
            continue
        area = filled(rings, shape.values.get("fill-rule", "nonzero"))
        region = region.difference(area) if shape.fill.hexrgb == "#ffffff" else region.union(area)
    if region.is_empty:
        region, dangles = enclosed([ring for rings in traced for ring in rings])
        notes["shapes without a fill ignored"], notes["loose lines ignored"] = 0, len(dangles)
    return region, curved, notes


def _points(subpath: Any, svg: Any, sag: float = 0.0) -> np.ndarray:
    points = []
    for segment in subpath:
        if isinstance(segment, svg.Curve | svg.Arc):
            curve = shapely.LineString(np.asarray(segment.npoint(np.linspace(0, 1, POINTS_ON_A_CURVE)), dtype=float))
            points += list(curve.simplify(sag).coords)[1:]
        elif segment.end is not None:
            points.append((segment.end.x, segment.end.y))
    return np.array(points).reshape(-1, 2)
