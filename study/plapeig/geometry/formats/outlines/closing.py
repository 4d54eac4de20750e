"""The gaps in a drawing that are closed on purpose: seams between filled shapes, and lines whose ends just miss."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from plapeig.geometry.formats.outlines.regions import ROUND_OFF, SAG, SAME_POINT, extent_of, polygons_in
from plapeig.geometry.mesh.nearby import Nearby, firsts

# A gap is a seam if closing one that is the first times as wide makes it less than the second times as long.
# The gap between tangent shapes would double in length, and a wedge would grow more.
WIDER, HARDLY_LONGER = 4, 1.5
# A shorter gap than so many widths is the notch at a corner.
SHORTEST_SEAM = 10


@dataclass(frozen=True)
class Closing:
    """The widest `seams` and gaps between `ends` that are closed, as shares of the drawing's extent."""

    seams: float = SAG
    ends: float = SAG

    @staticmethod
    def of(weld: bool, adaptive: bool) -> "Closing":
        """An error estimate can count how far an end was moved, but not that a wall is gone."""
        if not weld:
            return Closing(0.0, SAME_POINT)
        return Closing(ROUND_OFF if adaptive else SAG)


USUAL = Closing()


@dataclass(frozen=True, eq=False)
class Seams:
    """`region` is without the gaps that were `closed`. Those that were `kept` would be closed on a fixed mesh."""

    region: shapely.Geometry
    closed: Sequence[shapely.Polygon] = ()
    kept: Sequence[shapely.Polygon] = ()

    @staticmethod
    def of(region: shapely.Geometry, shapes: Sequence[shapely.Geometry], closing: Closing) -> "Seams":
        """`region` is the union of the `shapes`. A slit within one of those is no seam."""
        if len(shapes) < 2 or region.is_empty or not closing.seams:
            return Seams(region)
        extent = extent_of(region)
        closed = _seams(region, shapes, closing.seams * extent)
        if closed:
            region = _without(region, closed, closing.seams * extent)
        return Seams(region, closed, _seams(region, shapes, SAG * extent) if closing.seams < SAG else ())

    @property
    def remarks(self) -> list[str]:
        if self.kept:
            place = _place(self.kept[0])
            return [f"--tol keeps the hairline gap at {place} as a wall. If it is a seam, unite the shapes there."]
        return [f"the hairline gap at {_place(gap)} is closed. --no-weld keeps it." for gap in self.closed[:1]]


def _place(gap: shapely.Polygon) -> str:
    return "({:.6g}, {:.6g})".format(*gap.point_on_surface().coords[0])


def _closure(shape: shapely.Geometry, width: float) -> shapely.Geometry:
    return shape.buffer(width / 2, join_style="mitre").buffer(-width / 2, join_style="mitre")


def _gaps(shape: shapely.Geometry, width: float) -> list[shapely.Polygon]:
    """Buffering moves every side by round-off, so a gap is known by the boundary that closing it swallows."""
    closed = _closure(shape, width)
    swallowed = shape.boundary.intersection(closed.buffer(-width / 8))
    zones = polygons_in(swallowed.buffer(width, quad_segs=1))
    return [zone for zone in zones if zone.length > 2 * SHORTEST_SEAM * width]


def _seams(region: shapely.Geometry, shapes: Sequence[shapely.Geometry], width: float) -> list[shapely.Polygon]:
    if not (zones := _gaps(region, width)):
        return []
    wider, tree, found = _gaps(region, WIDER * width), shapely.STRtree(shapes), []
    for zone in zones:
        opens_up = any(other.length > HARDLY_LONGER * zone.length for other in wider if other.intersects(zone))
        own_slits = (slit for near in tree.query(zone) for slit in _gaps(shapes[near], width))
        if not opens_up and not any(slit.intersection(zone).area > zone.area / 2 for slit in own_slits):
            found.append(zone)
    return found


def _without(region: shapely.Geometry, seams: Sequence[shapely.Polygon], width: float) -> shapely.Geometry:
    return region.union(_closure(region, width).intersection(shapely.union_all(seams)))


def with_ends_joined(paths: list[np.ndarray], reach: float) -> list[np.ndarray]:
    """An end that meets no other goes to the nearest within reach, which is a share of the extent."""
    if not paths:
        return []
    extent = float(np.linalg.norm(np.ptp(np.vstack(paths), axis=0)))
    ends = np.array([path[[0, -1]] for path in paths]).reshape(-1, 2)
    same = Nearby(ends).clusters(ROUND_OFF * extent)
    # A line that is drawn twice does not meet itself.
    onward = np.array([path[[1, -2]] for path in paths]).reshape(-1, 2)
    branches = np.unique(np.column_stack([same, Nearby(onward).clusters(ROUND_OFF * extent)]), axis=0)
    points, counts = np.unique(branches[:, 0], return_counts=True)
    loose = points[counts == 1]
    distances, nearest = Nearby(ends[points]).nearest(ends[loose], range(2, 3), reach * extent)
    near = np.isfinite(distances[:, 0])
    pairs = np.column_stack([loose[near], points[nearest[near, 0]]])
    joined = ends[firsts(len(ends), pairs)[same]].reshape(-1, 2, 2)
    return [np.vstack([first, path[1:-1], last]) for path, (first, last) in zip(paths, joined, strict=True)]
