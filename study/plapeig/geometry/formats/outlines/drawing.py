"""Which region a drawing of filled shapes and lines means. Where two readings differ much, the user must pick one."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Never, TypeVar

import numpy as np
import shapely

from plapeig.errors import InputError, nearest
from plapeig.geometry.formats.outlines.linework import Linework
from plapeig.geometry.formats.outlines.regions import polygons_in
from plapeig.options.selectors import picked

T = TypeVar("T")
MOST_LISTED = 6
# Of filled shapes and outlines, the lesser kind is annotation if it covers less than this share of the other.
MINOR = 0.25


@dataclass(frozen=True)
class Pick:
    """The user's choice. Layers and ids select what is read, and points then select among its parts."""

    specs: Sequence[str] = ()

    @property
    def points(self) -> list[shapely.Point]:
        return [shapely.Point(value) for kind, value in map(picked, self.specs) if kind == "point"]

    @property
    def names(self) -> set[str]:
        return {f"{kind}:{value}".lower() for kind, value in map(picked, self.specs) if kind != "point"}

    def among(self, labelled: Iterable[tuple[set[str], T]]) -> tuple[list[T], list[str]]:
        """The items that have a chosen label such as `layer:0`, and all their labels."""
        items, names = list(labelled), self.names
        known = {label.lower(): label for labels, _ in items for label in sorted(labels)}
        for name in sorted(names - known.keys()):
            hint = f"Did you mean {nearest(name, list(known.values()))}?" if known else "Use point:X,Y."
            raise InputError(f"--pick {name} names nothing that it shows. {hint}")
        chosen = [each for each in items if not names or names & set(map(str.lower, each[0]))]
        return [item for _, item in chosen], list(dict.fromkeys(label for each in chosen for label in sorted(each[0])))


@dataclass(frozen=True, eq=False)
class Drawing:
    """`painted` is what the fills cover. `texts` has a point for each text, and `labels` the layers and ids."""

    painted: shapely.Geometry
    lines: Linework
    labels: Sequence[str] = ()
    texts: Sequence[shapely.Point] = ()
    notes: Counter[str] = field(default_factory=Counter)

    def region(self, pick: Pick, fills_first: bool = True) -> shapely.Geometry:
        """Fills are the shape in a picture or a map. In a technical drawing the lines are, and fills only shade it."""
        if pick.points:
            return shapely.union_all([self._part_at(point, fills_first) for point in pick.points])
        if self.painted.is_empty:
            return self._enclosed()
        if fills_first or self.lines.region.is_empty:
            covered = shapely.union_all([shapely.Polygon(part.exterior) for part in polygons_in(self.painted)])
            if self.lines.region.difference(covered).area > MINOR * self.painted.area:
                self.refuse("it has both filled shapes and outlines without a fill beyond them")
            return self.painted
        if self.painted.difference(self.lines.region).area > MINOR * self.lines.region.area:
            self.refuse("it has both outlines and a hatch or solid fill that lies outside them")
        return self._enclosed()

    def refuse(self, doubt: str, parts: Iterable[shapely.Geometry] = ()) -> Never:
        every = [*parts, *self.lines.faces, *polygons_in(self.painted)]
        candidates = {_described(part, self.painted): part.area for part in sorted(every, key=shapely.area)[-50:]}
        largest = sorted(candidates, key=lambda text: -candidates[text])[:MOST_LISTED]
        listed = "; ".join([*largest, *(label[:40] for label in self.labels[:MOST_LISTED])])
        raise InputError(f"{doubt}, so the domain is in doubt. Choose with --pick, which may be repeated: {listed}.")

    def _enclosed(self) -> shapely.Geometry:
        if gap := self.lines.gap():
            raise InputError(
                f"an outline is open at ({gap[0]:.6g}, {gap[1]:.6g}). Close the gap, or delete the loose lines."
            )
        if doubt := self.lines.doubt(self.texts):
            self.refuse(doubt)
        self.notes["loose lines that enclose nothing"] = len(self.lines.loose)
        self.notes["lines moved to join their ends"] = len(self.lines.moved)
        # A bare frame cannot be told from a plate with a hole in the shape of the part.
        self.notes["inner outlines taken as holes"] = sum(
            len(each.interiors) for each in polygons_in(self.lines.region)
        )
        return self.lines.region

    def _part_at(self, point: shapely.Point, fills_first: bool) -> shapely.Geometry:
        bodies, faces = polygons_in(self.painted), list(self.lines.faces)
        for part in bodies + faces if fills_first else faces + bodies:
            if part.contains(point):
                return part
        self.refuse(f"the point ({point.x:g}, {point.y:g}) is inside none of its shapes")


def _described(part: shapely.Polygon, painted: shapely.Geometry) -> str:
    """By the centre of its largest inscribed circle that is clear of other fills, with enough digits."""
    clear = part.difference(painted)
    radius = shapely.maximum_inscribed_circle(clear if clear.area > 0.01 * part.area else part)
    decimals = int(np.clip(1 - np.floor(np.log10(radius.length or 1e-15)), 0, 30))
    x, y = (f"{value:.{decimals}f}" for value in radius.coords[0])
    width, height = np.subtract(part.bounds[2:], part.bounds[:2])
    return f"point:{x},{y} ({width:.4g} by {height:.4g}, area {part.area:.4g})"
