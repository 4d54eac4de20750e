"""Where the gradient of a solution is unbounded, judged from the angles of the domain alone.

A hinge is a vertex of a surface, or an edge of a volume. The cells about it form fans, which end at the boundary and at
Dirichlet facets. At any p, a fan is singular if it is wider than π between like conditions, than π/2 between unlike
ones, or than 2π with no end.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from plapeig.geometry.domain.level import Level
from plapeig.geometry.mesh import SIMPLEX, Mesh, Region
from plapeig.geometry.mesh.curving import Curving
from plapeig.geometry.mesh.lagrange import reference_corners
from plapeig.geometry.mesh.sizes import curved_cells
from plapeig.geometry.mesh.slicing import as_simplices
from plapeig.geometry.mesh.topology import boundary, components, find_rows, set_numbers

# In radians: how well the angles are known, on flat cells and on curved ones.
ANGLE_IF_FLAT = 1e-6
ANGLE_IF_CURVED = 0.02
# Weights that differ by less than this share are the same material.
SAME_WEIGHT = 1e-6


@dataclass(frozen=True, eq=False)
class Singularities:
    """For each: its place on the flat mesh, the angle by which its fan is too wide, and its cause."""

    places: np.ndarray
    excesses: np.ndarray
    causes: np.ndarray


class _Fans:
    """A wedge is one cell at one hinge. Its two `sides` are the facets that meet there."""

    def __init__(self, level: Level, curving: Curving | None) -> None:
        mesh = level.mesh
        count = mesh.dimension + 1
        apart = np.array(list(combinations(range(count), 2)))
        on_hinge = np.array([np.setdiff1d(range(count), pair) for pair in apart])
        self.cells, kinds = np.nonzero(_may_be_singular(level)[mesh.cells[:, on_hinge]].all(axis=2))
        self.corners = on_hinge[kinds]
        self.hinges = np.take_along_axis(mesh.cells[self.cells], self.corners, axis=1)
        others = np.take_along_axis(mesh.cells[self.cells], apart[kinds], axis=1)
        self.sides = np.concatenate([np.column_stack([self.hinges, each]) for each in others.T])
        self.angles = _angles(
            Mesh(mesh.vertices, mesh.cells[self.cells], mesh.shape), curving, self.corners, apart[kinds]
        )

        self.is_dirichlet = _has(level.dirichlet, self.sides)
        keys = set_numbers(self.hinges)
        keys = np.unique(np.tile(keys, 2) * len(mesh.vertices) + others.T.ravel(), return_inverse=True)[1]
        self.is_end = self.is_dirichlet | (np.bincount(keys)[keys] == 1)
        wedges = np.tile(np.arange(len(self.cells)), 2)
        some_wedge = np.empty(len(keys), dtype=int)
        some_wedge[keys] = wedges
        self.of_wedge = components(len(self.cells), wedges[~self.is_end], some_wedge[keys[~self.is_end]])
        self.of_side = self.of_wedge[wedges]
        self.first = np.unique(self.of_wedge, return_index=True)[1]

    def spread(self, values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Over the chosen sides of each fan."""
        high = np.full(len(self.first), -np.inf)
        low = np.full(len(self.first), np.inf)
        np.maximum.at(high, self.of_side[chosen], values[chosen])
        np.minimum.at(low, self.of_side[chosen], values[chosen])
        return high - low


def _has(region: Region, rows: np.ndarray) -> np.ndarray:
    return find_rows(region.closure().entities.get(SIMPLEX[rows.shape[1] - 1], rows[:0]), rows) >= 0


def _materials(level: Level) -> np.ndarray:
    """The logarithm of the stiffness, as [cell, corner]. A function is taken as smooth."""
    weight = level.weights.get("stiffness")
    return np.log(weight.values) if weight and not weight.logarithmic else np.zeros(level.mesh.cells.shape)


def _may_be_singular(level: Level) -> np.ndarray:
    """Marks vertices."""
    mesh = level.mesh
    found = level.constrained | boundary(mesh).mask(len(mesh.vertices)) | (len(mesh.axes) > mesh.dimension)
    materials = _materials(level)
    one_value = np.empty(len(mesh.vertices))
    one_value[mesh.cells] = materials
    found[mesh.cells[np.abs(materials - one_value[mesh.cells]) > SAME_WEIGHT]] = True
    return found


def _angles(wedges: Mesh, curving: Curving | None, on_hinge: np.ndarray, apart: np.ndarray) -> np.ndarray:
    """At the middle of each hinge, on the true shape."""
    corners = wedges.vertices[wedges.cells]
    if curving:
        middles = reference_corners(wedges.shape)[on_hinge].mean(axis=1)
        tangents = curved_cells(wedges, curving).jet(np.arange(len(middles)), middles)[:, 1:]
        corners = np.pad(tangents, ((0, 0), (1, 0), (0, 0)))
    hinge = np.take_along_axis(corners, on_hinge[:, :, None], axis=1)
    arms = np.take_along_axis(corners, apart[:, :, None], axis=1) - hinge[:, :1]
    if wedges.dimension == 3:
        arms = np.cross(arms, hinge[:, 1:] - hinge[:, :1])
    one, other = arms.swapaxes(0, 1)
    return np.arctan2(np.linalg.norm(np.cross(one, other), axis=1), (one * other).sum(axis=1))


def _natural_data(level: Level, fans: _Fans, u: np.ndarray) -> np.ndarray:
    """For each side, a number that tells the natural conditions apart, and is 0 if they give no flux at the hinge."""
    found = 1j * level.β_at(fans.sides) * np.tile(u[fans.hinges].any(axis=1), 2)
    for name, region in level.named("flux"):
        at_hinge = np.take_along_axis(level.data[name].values[fans.cells], fans.corners, axis=1).mean(axis=1)
        found += _has(region, fans.sides) * np.tile(at_hinge, 2)
    return found


def _between_materials(
    level: Level, fans: _Fans, widths: np.ndarray, ends: np.ndarray, is_mixed: np.ndarray
) -> np.ndarray:
    """Two materials are regular along a smooth interface, and where it meets the boundary at a right angle."""
    values = np.take_along_axis(_materials(level)[fans.cells], fans.corners, axis=1).mean(axis=1)
    is_other = np.abs(values - values[fans.first][fans.of_wedge]) > SAME_WEIGHT
    of_other = np.bincount(fans.of_wedge, fans.angles * is_other)
    widest = np.maximum(of_other, widths - of_other)
    excesses = widest - np.where(ends, np.pi / 2, np.pi)
    # Where they alternate, as on a checkerboard, the interface has more than two arms.
    keys = np.unique(np.column_stack([fans.of_side, set_numbers(fans.sides)]), axis=0, return_inverse=True)[1]
    kinds = np.tile(is_other, 2)
    is_arm = np.bincount(keys, kinds)[keys] == 1
    arms = np.bincount(fans.of_side, is_arm & kinds & ~fans.is_end)
    is_crowded = (arms > np.where(ends, 1, 2)) | (fans.spread(np.tile(values, 2), kinds) > SAME_WEIGHT)
    return np.where(of_other > 0, np.where(is_crowded | is_mixed, np.pi, excesses), 0)


def singularities(level: Level, curving: Curving | None, u: np.ndarray) -> Singularities:
    """`u` is at the level's vertices."""
    level = level.cut(as_simplices)
    mesh = level.mesh
    if mesh.dimension == 1 or not _may_be_singular(level).any():
        return Singularities(np.empty((0, 3)), np.empty(0), np.empty(0, dtype=str))
    known_to = ANGLE_IF_CURVED if curving else ANGLE_IF_FLAT
    fans = _Fans(level, curving)
    hinges = fans.hinges[fans.first]
    widths = np.bincount(fans.of_wedge, fans.angles)
    ends = np.bincount(fans.of_side, fans.is_end)
    held = np.bincount(fans.of_side, fans.is_dirichlet)
    is_mixed = (held > 0) & (held < ends)
    natural = _natural_data(level, fans, u)
    is_natural = fans.is_end & ~fans.is_dirichlet
    is_driven = np.bincount(fans.of_side, is_natural & (natural != 0)) > 0
    changes = (fans.spread(natural.real, is_natural) > 0) | (fans.spread(natural.imag, is_natural) > 0)
    # At exactly the critical angle, data that disagree give a logarithm.
    is_logarithmic = np.where(
        is_mixed, is_driven & (widths > np.pi / 2 - known_to), changes & (widths > np.pi - known_to)
    )
    excesses = {
        "a re-entrant corner": np.where((ends > 0) & ~is_mixed, widths - np.pi, 0),
        "a change of the boundary condition": np.where(is_logarithmic, np.pi, is_mixed * (widths - np.pi / 2)),
        "a saddle vertex of the surface": np.where(ends == 0, widths - 2 * np.pi, 0),
        "a Dirichlet set with no width": np.pi * (_has(level.dirichlet, hinges) & (held == 0)),
        "a corner between materials": _between_materials(level, fans, widths, ends, is_mixed),
    }
    table = np.array(list(excesses.values()))
    chosen = table.max(axis=0) > known_to
    places = mesh.vertices[hinges[chosen]].mean(axis=1)
    causes = np.array(list(excesses))[table.argmax(axis=0)[chosen]]
    # In a volume, a Dirichlet point lies on no hinge of its own.
    lines = level.dirichlet.closure().entities.get("interval", mesh.cells[:0])
    alone = np.setdiff1d(np.flatnonzero(level.constrained), lines)
    return Singularities(
        np.vstack([places, mesh.vertices[alone]]),
        np.append(table.max(axis=0)[chosen], np.full(len(alone), np.pi)),
        np.append(causes, np.full(len(alone), "a Dirichlet set with no width")),
    )
