"""Planar polygons with holes, as lists of points."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from plapeig.errors import InputError
from plapeig.geometry.formats.text import decode


@dataclass(frozen=True, eq=False)
class Polygon:
    """An outline and its holes, each a list of (x, y) in either direction."""

    outline: ArrayLike
    holes: Sequence[ArrayLike] = ()

    def rings(self) -> list[np.ndarray]:
        """The outline anticlockwise, then the holes clockwise, each from its lowest point."""
        import shapely

        try:
            outline, *holes = (np.asarray(ring, dtype=float) for ring in (self.outline, *self.holes))
        except (TypeError, ValueError):
            raise InputError("a polygon must be a list of points, each with two numbers.") from None
        for ring in (outline, *holes):
            if ring.ndim != 2 or ring.shape[1] != 2 or len(np.unique(ring, axis=0)) < 3 or not np.isfinite(ring).all():
                raise InputError("an outline or hole needs at least three different points, each two finite numbers.")
        shape = shapely.Polygon(outline, holes)
        if not shape.is_valid:
            raise InputError(
                f"the polygon is not valid ({shapely.is_valid_reason(shape)}). List the points in order, and keep "
                "each hole inside the outline and apart from the others."
            )
        shape = shapely.orient_polygons(shapely.normalize(shapely.remove_repeated_points(shape)))
        return [np.array(ring.coords)[:-1] for ring in (shape.exterior, *shape.interiors)]


def parse_document(data: bytes) -> Polygon:
    """JSON or YAML: a list of points, or a mapping with `polygon` and `holes`."""
    import yaml

    document = yaml.safe_load(decode(data).replace("\t", " "))
    if isinstance(document, list):
        return Polygon(document)
    if not isinstance(document, dict) or not {"polygon"} <= document.keys() <= {"polygon", "holes"}:
        raise ValueError("it must hold a list of points, or the key 'polygon' and optionally 'holes'")
    return Polygon(document["polygon"], document.get("holes") or ())


def parse_table(data: bytes) -> Polygon:
    """One point on each line, after any titles. A header may name the columns x and y among others.

    A line that says `hole` starts each hole.
    """
    rings: list[list[list[float]]] = [[]]
    columns = None
    for number, full_line in enumerate(decode(data).split("\n"), start=1):
        # A spreadsheet's #N/A is a missing value, and no comment.
        line = re.sub(r"[\"'()\[\]]|#(?![A-Z/0]{3,}).*", "", full_line).strip().strip(",;|\t ").lower()
        # With any other separator, a comma is a decimal mark.
        separator = r"\s*[;|\t]\s*" if re.search(r"[;|\t]", line) else r"\s*,\s*" if _has_commas(line) else r"\s+"
        words = re.split(separator, line)
        values = [_number(word) for word in words]
        if line == "hole":
            rings.append([])
        elif not rings[0] and np.isnan(values).all():
            columns = [words.index(axis) for axis in "xy"] if {"x", "y"} <= set(words) else columns
        elif not rings[0] and len(words) > 3 and columns is None and np.isnan(values[:2]).all():
            continue
        elif line:
            point = [values[column] for column in columns if column < len(values)] if columns else values
            if len(point) != 2 or not np.isfinite(point).all():
                raise ValueError(f"line {number} should hold two finite numbers, x and y, but reads {full_line[:60]!r}")
            rings[-1].append(point)
    return Polygon(rings[0], rings[1:])


def _has_commas(line: str) -> bool:
    """Whether commas separate the fields, unlike in '1,5 2,5'."""
    return "," in line and not re.fullmatch(r"\S*[^\s,]\s+[^\s,]\S*", line)


def _number(word: str) -> float:
    try:
        return float(word.replace(",", "."))
    except ValueError:
        return np.nan
