"""Planar polygons with holes, as lists of points."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from plapeig.errors import InputError
from plapeig.geometry.formats.outlines.points import read_rings
from plapeig.geometry.formats.text import decode, yaml_document

# Netgen's process imports this module, and seldom needs Shapely.
if TYPE_CHECKING:
    import shapely

# For each polygon, its `Polygon.rings`.
Bodies = list[list[np.ndarray]]


@dataclass(frozen=True, eq=False)
class Polygon:
    """A planar domain with straight sides.

    :param outline: A list of (x, y), in either direction.
    :param holes: One such list for each hole.
    """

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


def sides_of(rings: list[np.ndarray]) -> np.ndarray:
    """As [side, end, coordinate]."""
    return np.vstack([np.stack([ring, np.roll(ring, -1, axis=0)], axis=1) for ring in rings])


def shape_of(bodies: Bodies) -> "shapely.MultiPolygon":
    import shapely

    return shapely.MultiPolygon([(rings[0], rings[1:]) for rings in bodies])


def parse_document(data: bytes) -> Polygon:
    """JSON or YAML: a list of points, or a mapping with `polygon` and `holes`."""
    document = yaml_document(decode(data).replace("\t", " "))
    if isinstance(document, list):
        return Polygon(document)
    if not isinstance(document, dict) or not {"polygon"} <= document.keys() <= {"polygon", "holes"}:
        raise ValueError("it must hold a list of points, or the key 'polygon' and optionally 'holes'")
    return Polygon(document["polygon"], document.get("holes") or ())


def parse_table(data: bytes) -> Polygon:
    """One point on each line, after any titles and a header. A line that says `hole` starts each hole."""
    rings = read_rings(decode(data))
    return Polygon(rings[0], rings[1:])
