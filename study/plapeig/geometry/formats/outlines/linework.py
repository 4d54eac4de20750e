"""What a set of lines encloses. Their faces are domain and hole in turn from the outside in."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import shapely

from plapeig.geometry.formats.outlines.closing import with_ends_joined
from plapeig.geometry.formats.outlines.regions import ROUND_OFF, SAG, extent_of, polygons_in

# Loose lines are an outline with gaps if they close when widened by one of these fractions of the drawing's extent.
_GAPS = (3e-4, 1e-3, 3e-3, 1e-2, 3e-2)
# Loose lines around all else are an outline only if they have this share of its length.
_LEAST_OF_OUTLINE = 0.3


class Linework:
    """`region` is what the paths enclose. `loose` are the parts of them that bound no face.

    `moved` has, as they were drawn, the segments whose ends were joined to others within `reach`.
    """

    def __init__(self, paths: Sequence[np.ndarray], reach: float = SAG) -> None:
        drawn = [path for path in paths if len(path) > 1]
        joined = with_ends_joined(drawn, reach)
        self.lines = [shapely.LineString(path) for path in joined]
        self.extent = extent_of(self.lines) if self.lines else 0.0
        self.moved = [
            before[segment]
            for before, after in zip(drawn, joined, strict=True)
            for segment in ([0, 1], [-2, -1])
            if np.abs(before[segment] - after[segment]).max() > ROUND_OFF * self.extent
        ]
        faces, _, dangles, _ = shapely.polygonize_full([shapely.union_all(self.lines)])
        self._cells = cells = shapely.get_parts(faces)
        # Lines that are drawn twice leave faces as thin as round-off.
        self.faces = cells[shapely.area(cells) > 1e-3 * SAG * self.extent * shapely.length(cells)]
        self.loose = shapely.get_parts(dangles)
        # Lines across a part divide it into faces, which together have one outline.
        outlines = shapely.polygons(shapely.get_exterior_ring(cells))
        inner = shapely.STRtree(outlines).query(outlines, "contains_properly")[1]
        self._depth = np.bincount(inner, minlength=len(cells))
        self.region = shapely.union_all(cells[self._depth % 2 == 0])

    def gap(self) -> tuple[float, float] | None:
        """An end of the loose lines, if they would enclose something but for a gap."""
        if not len(self.loose):
            return None
        strays = shapely.line_merge(shapely.multilinestrings(self.loose))
        # Lines that stray beyond all that is enclosed are most likely the outline itself.
        if self.region.is_empty or (self._surround(strays) and not strays.intersects(self.region.boundary)):
            return strays.geoms[0].coords[0] if hasattr(strays, "geoms") else strays.coords[0]
        for width in self.extent * np.array(_GAPS):
            holes = [hole for part in polygons_in(strays.buffer(width, quad_segs=2)) for hole in part.interiors]
            for hole in (each for each in map(shapely.Polygon, holes) if each.area > (3 * width) ** 2):
                ends = shapely.get_parts(strays.boundary)
                return ends[shapely.distance(ends, hole).argmin()].coords[0]
        return None

    def _surround(self, strays: shapely.Geometry) -> bool:
        """The marks at the corners of a sheet are too short to do so."""
        hull = strays.convex_hull
        return hull.contains(self.region) and strays.length > _LEAST_OF_OUTLINE * hull.length

    def doubt(self, texts: Sequence[shapely.Point] = ()) -> str | None:
        """Why `region` may not be what was meant."""
        if len(self.faces) < 2:
            return None
        if self._is_sheet(texts):
            return "it looks like a sheet, with a frame around the part"
        if not self._is_divided():
            return None
        if any(not self._along_boundary(face.boundary) for face in self._domain_faces):
            return "a line crosses or touches an inner outline, which may or may not be a hole"
        overshooting = (line for line in self.lines if not self._zone.covers(line.boundary) and not line.is_closed)
        if len(self.loose) and any(map(self._along_boundary, overshooting)):
            return "lines that overshoot, as those of dimensions and axes do, enclose a part of it"
        return None

    @cached_property
    def _domain_faces(self) -> np.ndarray:
        return self.faces[shapely.contains(self.region, shapely.point_on_surface(self.faces))]

    @cached_property
    def _zone(self) -> shapely.Geometry:
        """The sides of all faces, widened by round-off."""
        return shapely.union_all(shapely.boundary(self._cells)).buffer(1e-3 * SAG * self.extent, quad_segs=1)

    @cached_property
    def _boundary_zone(self) -> shapely.Geometry:
        return self.region.boundary.buffer(1e-3 * SAG * self.extent, quad_segs=1)

    def _along_boundary(self, line: shapely.Geometry) -> bool:
        return line.intersection(self._boundary_zone).length > min(SAG * self.extent, line.length / 10)

    def _is_divided(self) -> bool:
        """Whether some body or hole has more than one face."""
        return len(self.faces) > sum(1 + len(part.interiors) for part in polygons_in(self.region))

    def _is_sheet(self, texts: Sequence[shapely.Point]) -> bool:
        """A rectangle around all else, with a title block in it, or well clear of a part that has holes itself."""
        frame = self.region.envelope
        outer = self._cells[self._depth == 0]
        outlines = shapely.polygons(shapely.get_exterior_ring(outer))
        if shapely.area(outlines).sum() < 0.999 * frame.area or not self._depth.any():
            return False
        main = outlines[shapely.area(outlines).argmax()]
        block = main.envelope.difference(main)
        has_block = 0.6 * frame.area < main.area < 0.999 * main.envelope.area and _is_rectilinear(block)
        boxes = [face for face in self.faces if face.area < 0.2 * frame.area and face.area > 0.999 * face.envelope.area]
        titled = sum(any(map(box.contains, texts)) for box in boxes) > 1
        inside = shapely.area(shapely.polygons(shapely.get_exterior_ring(self._cells[self._depth == 1])))
        return has_block or titled or (self._depth.max() > 1 and inside.max() < 0.8 * frame.area)


def _is_rectilinear(shape: shapely.Geometry) -> bool:
    sides = np.vstack([np.abs(np.diff(part.exterior.coords, axis=0)) for part in polygons_in(shape)])
    return bool(sides.min(axis=1).sum() < 1e-3 * sides.sum())


def enclosed(paths: list[np.ndarray]) -> tuple[shapely.Geometry, list[np.ndarray]]:
    """What a drawing's lines enclose, and its loose ends."""
    lines = Linework(paths)
    return lines.region, [np.array(line.coords) for line in lines.loose]
