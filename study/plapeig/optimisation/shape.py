"""A planar domain as closed chains of points, with a condition on each side."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import shapely

from plapeig.errors import InputError
from plapeig.geometry.domain.level import Level
from plapeig.geometry.domain.weight import Weight
from plapeig.geometry.formats.outlines.meshing import mesh_polygon
from plapeig.geometry.formats.outlines.outline import Polygon
from plapeig.geometry.mesh import Mesh, Region, in_space
from plapeig.geometry.mesh.locate import locate
from plapeig.geometry.mesh.topology import boundary, find_rows

# In radians. A point that turns by less than the first is no corner, and by more than the second it stays one.
STRAIGHT, SHARP = 1e-5, 0.5
# Corners are rounded until no point turns by more than the first, or the second many times.
ROUND, ROUNDINGS = 0.3, 12
FEWEST_SIDES = 32
# The largest cells, relative to the radius of a disk of the same area.
CELL_SIZE = 0.25
DIRICHLET, BETA, FIXED, PINNED = range(4)


@dataclass(frozen=True, eq=False)
class Shape:
    """The domain lies to the left of each chain, and the outline is chain 0.

    A row of `marks` has, of the side that starts at that point, whether it is Dirichlet, its β and whether it is fixed,
    and then whether the point itself is.
    """

    points: np.ndarray
    chain: np.ndarray
    marks: np.ndarray

    @staticmethod
    def of(level: Level, fixed: Region) -> "Shape":
        """The boundary of a planar mesh, without the points on its straight stretches."""
        mesh, sides = level.mesh, boundary(level.mesh).entities["interval"]
        if np.bincount(sides.ravel()).max() > 2:
            raise InputError("its boundary touches itself, so it cannot be moved. Open the pinch, or fill it.")
        flat = mesh.vertices[:, mesh.axes]
        loops = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(np.dstack([sides, 0 * sides]))))
        chains = sorted(
            (shapely.get_coordinates(each)[:-1, 0].astype(int) for each in loops),
            key=lambda each: -abs(_area(flat[each])),
        )
        chains = [each[:: 1 if (_area(flat[each]) > 0) == (number == 0) else -1] for number, each in enumerate(chains)]
        ends = np.vstack([np.column_stack([each, np.roll(each, -1)]) for each in chains])
        constrained, stays = (
            find_rows(each.closure().entities.get("interval", ends[:0]), ends) >= 0 for each in (level.dirichlet, fixed)
        )
        if level.constrained.sum() > len(np.unique(ends[constrained])):
            raise InputError(
                "--dirichlet picks more than sides of the boundary, which optimise cannot move. Make that set a hole."
            )
        marks = np.column_stack([constrained, level.β_at(ends), stays, fixed.mask(len(flat))[ends[:, 0]]])
        shape = Shape(flat[ends[:, 0]], np.repeat(np.arange(len(chains)), list(map(len, chains))), marks)
        return shape._only((shape.turns > STRAIGHT) | shape._junctions)

    @property
    def following(self) -> np.ndarray:
        after, last = np.arange(len(self.chain)) + 1, np.diff(self.chain, append=-1) != 0
        return np.where(last, np.searchsorted(self.chain, self.chain), after)

    @property
    def preceding(self) -> np.ndarray:
        return np.argsort(self.following)

    @property
    def sides(self) -> np.ndarray:
        return np.column_stack([np.arange(len(self.chain)), self.following])

    @property
    def lengths(self) -> np.ndarray:
        return np.linalg.norm(self.points[self.following] - self.points, axis=1)

    @property
    def turns(self) -> np.ndarray:
        steps = (self.points[self.following] - self.points) @ [1, 1j]
        return np.abs(np.angle(steps / steps[self.preceding]))

    @property
    def free(self) -> np.ndarray:
        return self.marks[:, PINNED] == 0

    @property
    def _junctions(self) -> np.ndarray:
        """Where the condition changes, or a point is fixed by itself."""
        changes = (self.marks != self.marks[self.preceding])[:, :PINNED].any(axis=1)
        return changes | (self.marks[:, PINNED] > self.marks[:, FIXED])

    @property
    def rings(self) -> list[np.ndarray]:
        return np.split(self.points, np.flatnonzero(np.diff(self.chain)) + 1)

    @property
    def area(self) -> float:
        return sum(map(_area, self.rings))

    @property
    def radius(self) -> float:
        """Of a disk of the same area."""
        return float(np.sqrt(abs(self.area) / np.pi))

    @property
    def area_gradient(self) -> np.ndarray:
        return (self.points[self.following] - self.points[self.preceding])[:, ::-1] * [0.5, -0.5]

    @property
    def is_valid(self) -> bool:
        return min(map(len, self.rings)) > 2 and shapely.Polygon(self.rings[0], self.rings[1:]).is_valid

    @property
    def clearance(self) -> float:
        """The least distance between two parts of the boundary that are far apart along it, or the size of a hole."""
        along, perimeters = np.cumsum(self.lengths) - self.lengths, np.bincount(self.chain, self.lengths)
        gaps = shapely.distance(shapely.points(self.points)[:, None], shapely.linestrings(self.points[self.sides]))
        ways = np.abs(along[:, None, None] - along[self.sides])
        way = np.minimum(ways, perimeters[self.chain, None, None] - ways).min(axis=2)
        apart = (self.chain[:, None] != self.chain) | (way > 10 * gaps + 0.1 * self.radius)
        apart &= self.free[:, None] | self.free[self.sides].any(axis=1)
        return float(min([gaps[apart].min(initial=np.inf), *perimeters[1:] / 10]))

    def at(self, points: np.ndarray) -> "Shape":
        return replace(self, points=points)

    def _only(self, kept: np.ndarray) -> "Shape":
        return Shape(self.points[kept], self.chain[kept], self.marks[kept])

    def resampled(self, spacing: float, sharp: float = SHARP) -> "Shape":
        """With even sides between its corners. What is fixed stays as it is."""
        kept, parts = self._junctions | ~self.free, []
        for number in range(self.chain[-1] + 1):
            own = np.flatnonzero(self.chain == number)
            along = np.r_[0, np.cumsum(self.lengths[own])]
            step, corners = min(spacing, along[-1] / FEWEST_SIDES), list(along[:-1][kept[own]])
            # Of corners that crowd together, the sharpest stays.
            for corner in np.argsort(-self.turns[own])[: max(1, (self.turns[own] > sharp).sum())]:
                gaps = np.abs(np.array(corners) - along[corner])
                if not sharp or (np.minimum(gaps, along[-1] - gaps) > step / 2).all():
                    corners.append(along[corner])
            starts = np.unique(corners)
            for start, end in zip(starts, [*starts[1:], starts[0] + along[-1]], strict=True):
                mark = self.marks[own[np.searchsorted(along, start)]]
                count = 1 if mark[FIXED] else max(1, round((end - start) / step))
                places = np.linspace(start, end, count, endpoint=False) % along[-1]
                points = np.column_stack([np.interp(places, along, x) for x in self.points[[*own, own[0]]].T])
                marks = np.tile(mark, (count, 1))
                marks[1:, PINNED] = 0
                parts.append((points, np.full(count, number), marks))
        even = Shape(*map(np.concatenate, zip(*parts, strict=True)))
        return even if even.is_valid or not sharp else self.resampled(spacing, sharp=0)

    def rounded(self, spacing: float) -> "Shape":
        """Evenly sampled, without its free corners. u is flat in those, so a step would squeeze them to spikes."""
        shape = self.resampled(spacing)
        for _ in range(ROUNDINGS):
            sharp = shape.free & ~shape._junctions & (shape.turns > ROUND)
            points = shape.points
            for _ in range(4):
                between = (points[shape.preceding] + points[shape.following]) / 2
                points = np.where(sharp[:, None], (points + between) / 2, points)
                sharp = shape.free & ~shape._junctions & (sharp | sharp[shape.preceding] | sharp[shape.following])
            if not sharp.any() or not shape.at(points).is_valid:
                break
            shape = shape.at(points).resampled(spacing, sharp=np.pi)
        return shape

    def level(self, weights: Mapping[str, Weight]) -> Level:
        """A new mesh from Netgen. A weight is a function or a constant."""
        raw = mesh_polygon(Polygon(self.rings[0], self.rings[1:]), CELL_SIZE * self.radius)
        mesh = Mesh(raw.vertices, np.concatenate(raw.faces), "triangle")
        rim = boundary(mesh).entities["interval"]
        marks = self.marks[locate(in_space(self.points)[self.sides], mesh.vertices[rim].mean(axis=1))[0]]
        robin = tuple(
            (float(β), Region({"interval": rim[marks[:, BETA] == β]})) for β in np.unique(marks[:, BETA]) if β
        )
        sampled = {
            name: Weight.sampled(each.function, mesh)
            if each.function
            else Weight(np.full(mesh.cells.shape, each.values[0, 0]))
            for name, each in weights.items()
        }
        return Level(mesh, Region({"interval": rim[marks[:, DIRICHLET] > 0]}), None, robin, sampled)

    def packed(self, prefix: str) -> dict[str, np.ndarray]:
        return {prefix + name: values for name, values in vars(self).items()}

    @staticmethod
    def unpacked(arrays: Mapping[str, np.ndarray], prefix: str) -> "Shape":
        return Shape(*(arrays[prefix + name] for name in ("points", "chain", "marks")))


def _area(ring: np.ndarray) -> float:
    x, y = (ring - ring[0]).T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2
