"""The outline of an SVG shape in user units. svgelements shears an arc wrongly, so its points are transformed here."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import shapely
import svgelements as svg

from plapeig.geometry.formats.outlines.arcs import Arcs

# So many points of each curve give its bounding box to 1e-5.
_POINTS_FOR_BOX = 257


@dataclass(frozen=True, eq=False)
class Path:
    """`drawn` is in the shape's own coordinates. A point goes to point @ `linear` + `offset`."""

    drawn: Any
    linear: np.ndarray
    offset: np.ndarray
    stroke_width: float

    @staticmethod
    def of(shape: Any, to_user_units: Any) -> "Path":
        matrix = shape.transform * to_user_units
        linear = np.array([[matrix.a, matrix.b], [matrix.c, matrix.d]], dtype=float)
        stroke_width = (shape * to_user_units).implicit_stroke_width
        drawn = svg.Path(*shape.segments(transformed=False))
        return Path(drawn, linear, np.array([matrix.e, matrix.f], dtype=float), stroke_width)

    @cached_property
    def box(self) -> tuple[float, ...] | None:
        """The least x and y, and the largest."""
        parameters = np.linspace(0, 1, _POINTS_FOR_BOX)
        parts = [self._on(each, parameters) if _is_curve(each) else self._end(each) for each in self.drawn]
        points = np.vstack([np.empty((0, 2)), *parts])
        return (*points.min(axis=0), *points.max(axis=0)) if len(points) else None

    def rings(self, arcs: Arcs, points_on_a_curve: int) -> list[np.ndarray]:
        """Each subpath as a chain of chords."""
        rings = []
        for subpath in self.drawn.as_subpaths():
            points: list[np.ndarray] = []
            for segment in subpath:
                if _is_curve(segment):
                    chords = self._chords(segment, arcs, points_on_a_curve)
                    points += list(chords[1:] if points else chords)
                else:
                    points += list(self._end(segment))
            rings.append(np.array(points).reshape(-1, 2))
        return rings

    def _on(self, segment: Any, parameters: np.ndarray) -> np.ndarray:
        return np.asarray(segment.npoint(parameters), dtype=float) @ self.linear + self.offset

    def _end(self, segment: Any) -> np.ndarray:
        if segment.end is None:
            return np.empty((0, 2))
        return np.array([[segment.end.x, segment.end.y]], dtype=float) @ self.linear + self.offset

    def _chords(self, segment: Any, arcs: Arcs, count: int) -> np.ndarray:
        curve, parameters = partial(self._on, segment), np.linspace(0, 1, count)
        # The parameter rides along as a third coordinate, which simplifying ignores.
        kept = np.array(shapely.LineString(np.column_stack([curve(parameters), parameters])).simplify(arcs.sag).coords)
        arcs.chords(curve, kept[:, 2])
        return kept[:, :2]


def _is_curve(segment: Any) -> bool:
    return isinstance(segment, svg.Curve | svg.Arc)
