"""The half torus as a grid in its two angles, refined a whole strip at a time.

Bisection cannot stretch a cell, so a layer along a curve costs it unknowns in proportion to the curve's length over
the layer's width. A strip is split only in the direction in which the error varies.
"""

from functools import cached_property

import firedrake as fd
import numpy as np

from plapeig.geometry.domain.builtin import torus_angles, torus_point
from plapeig.geometry.domain.level import Level
from plapeig.geometry.domain.weight import Weight
from plapeig.geometry.mesh import Mesh
from plapeig.solver.adaptive.base import AdaptiveMesh, reference_nodes
from plapeig.solver.fem.coefficients import side_corners
from plapeig.solver.fem.space import Space, firedrake_mesh


class Strips(AdaptiveMesh):
    """`breaks` holds the angles of the grid lines: around the axis from 0 to 2π, and across the tube from 0 to π."""

    curved = True
    builtin = "half-torus"

    def __init__(self, breaks: list[np.ndarray], level: Level, scale: float) -> None:
        self.breaks = breaks
        self.level = level
        self.scale = scale
        around, across = np.meshgrid(breaks[0][:-1], breaks[1], indexing="ij")
        here = np.arange(around.size).reshape(around.shape)
        onward = np.roll(here, -1, axis=0)
        cells = np.stack([here[:, :-1], onward[:, :-1], onward[:, 1:], here[:, 1:]], axis=-1).reshape(-1, 4)
        grid = Mesh(scale * torus_point(around, across).reshape(-1, 3), cells, "quadrilateral")
        self.flat, numbers = firedrake_mesh(grid, fd.COMM_SELF)
        ring, line = np.divmod(numbers[self.flat.coordinates.cell_node_map().values], len(breaks[1]))
        # The cells that close the ring end at 2π, not at 0.
        ring = np.where((ring == 0) & (ring.max(axis=1, keepdims=True) > 1), len(here), ring)
        self.corners = np.stack([breaks[0][ring], breaks[1][line]], axis=-1)
        self.strips = np.column_stack([ring.min(axis=1), line.min(axis=1)])

    @staticmethod
    def of(level: Level, scale: float) -> "Strips":
        return Strips([np.linspace(0, 2 * np.pi, 13), np.linspace(0, np.pi, 5)], level, scale)

    @cached_property
    def frames(self) -> np.ndarray:
        return self.corners[:, [0, 2, 1]]

    def in_space(self, parameters: np.ndarray) -> np.ndarray:
        return self.scale * torus_point(*parameters.T)

    on_flat = in_space

    def constrained_nodes(self, V: fd.FunctionSpace) -> np.ndarray:
        return np.sin(self.node_parameters(V)[1][:, 1]) < (1e-13 if self.level.dirichlet else -1)

    def nodes_in(self, part: str, V: fd.FunctionSpace) -> np.ndarray:
        return self.constrained_nodes(V) & bool(self.level.parts_of_data[part])

    @property
    def _on_rim(self) -> np.ndarray:
        return (np.sin(self.corners[:, side_corners(self.flat), 1]) < 1e-13).all(axis=2)

    def sides_in(self, part: str) -> np.ndarray:
        return self._on_rim & bool(self.level.parts_of_data[part])

    def β_on_sides(self) -> np.ndarray:
        return self._on_rim * sum(β for β, _ in self.level.robin)

    def weight_at(self, weight: Weight, parameters: np.ndarray, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        if weight.function:
            return weight.function(self.in_space(parameters.reshape(-1, 2))).reshape(len(parameters), -1)
        return np.full(parameters.shape[:2], weight.linear[0, 0])

    def first_vertices(self) -> np.ndarray:
        angles = np.column_stack(torus_angles(self.first.vertices / self.scale))
        same = (np.abs(np.exp(1j * self.corners)[:, :, None] - np.exp(1j * angles)) < 1e-12).all(axis=-1)
        return np.where(same.any(axis=-1), same.argmax(axis=-1), -1)

    def refined(self, marked: np.ndarray, error: tuple[Space, np.ndarray] | None = None) -> "Strips":
        variation = self._variation(*error) if error else np.ones((len(marked), 2))
        breaks = []
        for axis, old in enumerate(self.breaks):
            strips = np.unique(self.strips[(marked > 0) & (variation[:, axis] >= variation.max(axis=1) / 4), axis])
            breaks.append(np.sort(np.r_[old, (old[strips] + old[strips + 1]) / 2]))
        fine = Strips(breaks, self.level, self.scale)
        cell_of = np.empty([len(old) - 1 for old in self.breaks], dtype=int)
        cell_of[tuple(self.strips.T)] = np.arange(len(self.strips))
        centres = fine.corners.mean(axis=1)
        fine.parents = cell_of[
            tuple(np.searchsorted(old, centres[:, axis]) - 1 for axis, old in enumerate(self.breaks))
        ]
        return fine

    def _variation(self, space: Space, error: np.ndarray) -> np.ndarray:
        """How much the error changes along each angle, in each cell."""
        order = np.lexsort(np.round(reference_nodes(space.V), 9).T[::-1])
        side = round(np.sqrt(len(order)))
        values = error[space.V.cell_node_map().values[:, order]].reshape(-1, side, side)
        along = np.column_stack([np.ptp(values, axis=axis).max(axis=1) for axis in (1, 2)])
        first_axis_goes_around = self.frames[:, 1, 0] != self.frames[:, 0, 0]
        return np.where(first_axis_goes_around[:, None], along, along[:, ::-1])
