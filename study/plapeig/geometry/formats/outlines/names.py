"""The names in a drawing as tags: the boundary that each draws, and the region that it fills."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import shapely

from plapeig.geometry.mesh import Mesh, Region, in_space
from plapeig.geometry.mesh.raw import Tag
from plapeig.geometry.mesh.topology import boundary

# As a share of the extent: how far chords and joined ends can put a line from the boundary that it draws.
NEAR = 2e-4
# And how far a file's digits can.
SAME_POINT = 1e-7
# The least cosine between a line and a side that it draws.
PARALLEL = 0.95
# Every outline has these tags already, so a name of this form keeps its `layer:` or `id:`.
TAKEN = re.compile(r"outline|hole[1-9][0-9]*|0*[1-9][0-9]*")


def name_of(label: str) -> str:
    """From `layer:NAME` or `id:NAME`. Control characters cannot be typed, and would act on a terminal."""
    label = re.sub(r"[\x00-\x1f\x7f]", "", label)
    name = label.partition(":")[2].strip()
    return label if TAKEN.fullmatch(name) else name


def segments_of(shape: shapely.Geometry) -> np.ndarray:
    """Of its lines, or of the boundaries of its polygons, as [segment, end, coordinate]."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    lines = [*parts[shapely.get_dimensions(parts) == 1], *shapely.get_rings(parts)]
    points, line = shapely.get_coordinates(lines, return_index=True)
    segments = np.stack([points[:-1], points[1:]], axis=1)[line[:-1] == line[1:]]
    return segments[(segments[:, 0] != segments[:, 1]).any(axis=1)]


class Sides:
    """Straight sides, as [side, end, coordinate], and the lines that run along them."""

    def __init__(self, ends: np.ndarray) -> None:
        self.ends = ends
        self.extent = float(np.linalg.norm(np.ptp(ends, axis=(0, 1))))
        self._tree = shapely.STRtree(shapely.linestrings(ends))

    def _beside(self, segments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of a segment and a side that are near and parallel."""
        segment, side = self._tree.query(shapely.linestrings(segments), "dwithin", NEAR * self.extent)
        one, other = ((ends[:, 1] - ends[:, 0]) @ [1, 1j] for ends in (segments[segment], self.ends[side]))
        is_parallel = np.abs(np.cos(np.angle(one / other))) > PARALLEL
        return segment[is_parallel], side[is_parallel]

    def drawn_by(self, segments: np.ndarray) -> np.ndarray:
        """The sides whose middles a segment passes, with no other side much nearer, as across a slit."""
        segment, side = self._beside(segments)
        middles = self.ends[side].mean(axis=1)
        feet = _nearest_points(segments[segment], middles)
        gaps = np.linalg.norm(feet - middles, axis=1)
        _, least = self._tree.query_nearest(shapely.points(feet), return_distance=True, all_matches=False)
        return np.unique(side[gaps <= np.minimum(2 * least + SAME_POINT * self.extent, NEAR * self.extent)])

    def ends_within(self, segments: np.ndarray) -> np.ndarray:
        """The points at which these segments cease to run along a side, away from its own ends."""
        segment, side = self._beside(segments)
        ends, counts = np.unique(segments[np.unique(segment)].reshape(-1, 2), axis=0, return_counts=True)
        points = segments[segment].reshape(-1, 2)
        sides = self.ends[side.repeat(2)]
        feet = _nearest_points(sides, points)
        is_last = np.isin(points @ [1, 1j], ends[counts == 1] @ [1, 1j])
        is_on = np.linalg.norm(feet - points, axis=1) < NEAR * self.extent
        is_within = np.linalg.norm(feet[:, None] - sides, axis=2).min(axis=1) > NEAR * self.extent
        return feet[is_last & is_on & is_within]


def _nearest_points(segments: np.ndarray, points: np.ndarray) -> np.ndarray:
    along = segments[:, 1] - segments[:, 0]
    fractions = ((points - segments[:, 0]) * along).sum(axis=1) / (along**2).sum(axis=1)
    return segments[:, 0] + fractions.clip(0, 1)[:, None] * along


@dataclass(eq=False)
class Named:
    """The `shapes` whose lines a name draws, and the `areas` that it fills."""

    shapes: list[shapely.Geometry] = field(default_factory=list)
    areas: list[shapely.Geometry] = field(default_factory=list)

    @cached_property
    def segments(self) -> np.ndarray:
        return np.concatenate([np.empty((0, 2, 2)), *map(segments_of, self.shapes)])

    @cached_property
    def area(self) -> shapely.Geometry:
        return shapely.union_all(self.areas)


class Names(dict[str, Named]):
    def add(self, labels: Iterable[str], paths: Iterable[np.ndarray], area: shapely.Geometry | None = None) -> None:
        """The edges of an area count among the lines."""
        lines = [shapely.LineString(path) for path in paths if len(path) > 1]
        for name in sorted(set(map(name_of, labels)) - {""}):
            named = self.setdefault(name, Named())
            named.shapes += lines
            if area is not None and area.area:
                named.shapes += [] if lines else [area]
                named.areas.append(area)

    def tags(self, mesh: Mesh, domain: shapely.Geometry, followed: Collection[str]) -> list[Tag]:
        """The cells follow the edges of only the `followed` regions. The others are there to be listed."""
        rim = boundary(mesh).entities["interval"]
        sides = Sides(mesh.vertices[rim, :2])
        centres = shapely.STRtree(shapely.points(mesh.vertices[mesh.cells, :2].mean(axis=1)))
        tags = []
        for name, named in self.items():
            drawn = sides.drawn_by(named.segments)
            if len(drawn):
                tags.append(Tag(None, name, Region({"interval": rim[drawn]})))
            area = named.area.intersection(domain) if named.areas else shapely.Polygon()
            if area.area <= SAME_POINT * sides.extent * area.length:
                continue
            cells = centres.query(area, "contains")
            cells = cells if len(cells) else [centres.nearest(area)]
            is_exact = name in followed or area.area > (1 - SAME_POINT) * domain.area
            given = None if is_exact else (area.area, in_space(shapely.get_coordinates(area.centroid))[0])
            tags.append(Tag(None, name, Region({"triangle": mesh.cells[cells]}), bool(len(drawn)), given))
        return tags
