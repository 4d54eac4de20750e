"""Simplices, which Firedrake refines by bisection."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import firedrake as fd
import numpy as np

from plapeig.geometry.domain import Level
from plapeig.geometry.domain.adaptive_start import Chart
from plapeig.geometry.domain.weight import Weight
from plapeig.geometry.mesh import DIMENSION, Region
from plapeig.geometry.mesh.curving import Curving
from plapeig.geometry.mesh.locate import barycentric
from plapeig.geometry.mesh.topology import find_rows
from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.backend.release import require_local_refinement
from plapeig.solver.fem.space import Space, firedrake_mesh

# PETSc's time grows steeply with the number of different ways in which one call splits tetrahedra, so they are marked
# in batches of so many.
BATCH = 80
# Each batch costs a pass over the whole mesh, so there are at most so many.
MOST_BATCHES = 12


@dataclass(frozen=True, eq=False)
class Marks:
    """For each point of a DMPlex: whether it is Dirichlet, its β, and its vertex or cell of the first mesh.

    `parts` has a column for each part of the level's data.
    """

    constrained: np.ndarray
    β: np.ndarray
    origin: np.ndarray
    parts: np.ndarray

    def __getitem__(self, points: np.ndarray) -> "Marks":
        return Marks(self.constrained[points], self.β[points], self.origin[points], self.parts[points])


class Triangulation(AdaptiveMesh):
    """The parameters are the coordinates of the flat mesh."""

    def __init__(
        self,
        flat: fd.MeshGeometry,
        marks: Marks,
        level: Level,
        chart: Chart | None,
        builtin: str | None = None,
        scale: float = 1.0,
    ) -> None:
        self.flat = flat
        self.marks = marks
        self.level = level
        self.chart = chart
        self.builtin = builtin
        self.scale = scale
        self.curving = chart if isinstance(chart, Curving) else None
        self.curved = bool(self.curving.displacements.any()) if self.curving else chart is not None

    @staticmethod
    def of(level: Level, chart: Chart | None, builtin: str | None = None, scale: float = 1.0) -> "Triangulation":
        require_local_refinement()
        flat, numbers = firedrake_mesh(level.mesh, fd.COMM_SELF)
        vertices = numbers[flat.coordinates.cell_node_map().values]
        points = flat.cell_closure
        topology = flat.coordinates.function_space().finat_element.cell.get_topology()
        entities = [corners for dimension in sorted(topology) for _, corners in sorted(topology[dimension].items())]
        count = points.max() + 1
        corners_of_cell = vertices.shape[1]

        def marked(region: Region) -> np.ndarray:
            found = np.zeros(count, dtype=bool)
            for (shape, rows), corners in product(region, entities):
                if len(corners) == DIMENSION[shape] + 1:
                    inside = [place for place, part in enumerate(entities) if set(part) <= set(corners)]
                    found[points[find_rows(rows, vertices[:, corners]) >= 0][:, inside]] = True
            return found

        parts = np.array([marked(region) for region in level.parts_of_data.values()], dtype=bool).reshape(-1, count).T
        marks = Marks(marked(level.dirichlet), np.zeros(count), np.full(count, -1), parts)
        marks.origin[points[:, :corners_of_cell]] = vertices
        # Cells count down from -2, so that no point inside one passes for a vertex.
        marks.origin[points[:, -1]] = -2 - find_rows(level.mesh.cells, vertices)
        for column in range(-1 - corners_of_cell, -1):
            marks.β[points[:, column]] = level.β_at(vertices[:, entities[column]])
        return Triangulation(flat, marks, level, chart, builtin, scale)

    @cached_property
    def frames(self) -> np.ndarray:
        coordinates = self.flat.coordinates
        return coordinates.dat.data_ro.reshape(-1, len(self.first.axes))[coordinates.cell_node_map().values]

    def on_flat(self, parameters: np.ndarray) -> np.ndarray:
        points = np.tile(self.first.centre, (*parameters.shape[:-1], 1))
        points[..., self.first.axes] += parameters
        return points

    def in_space(self, parameters: np.ndarray) -> np.ndarray:
        return self.chart(self.on_flat(parameters)) if self.chart else self.on_flat(parameters)

    def β_on_sides(self) -> np.ndarray:
        return self.marks.β[self.flat.cell_closure[:, -2 - self.first.dimension : -1]]

    def weight_at(self, weight: Weight, parameters: np.ndarray, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        if weight.function:
            return weight.function(self.in_space(parameters.reshape(-1, parameters.shape[-1]))).reshape(
                len(parameters), -1
            )
        points = self.on_flat(parameters)
        cells = -2 - self.marks.origin[self.flat.cell_closure[cells, -1]]
        shares = barycentric(self.first.vertices[self.first.cells[cells]], points)
        return np.einsum("cpk,ck->cp", shares, weight.linear[cells])

    def resample_weights(self) -> None:
        """After the coordinates have moved. A function stays where it is in space."""
        vars(self).pop("frames", None)
        for name, weight in self.level.weights.items():
            if weight.function:
                self.coefficients[name].values.assign(self._coefficient(weight).values)

    def _part(self, name: str) -> np.ndarray:
        return self.marks.parts[:, list(self.level.parts_of_data).index(name)]

    def sides_in(self, part: str) -> np.ndarray:
        return self._part(part)[self.flat.cell_closure[:, -2 - self.first.dimension : -1]]

    def nodes_in(self, part: str, V: fd.FunctionSpace) -> np.ndarray:
        return self._nodes_at(self._part(part), V)

    def constrained_nodes(self, V: fd.FunctionSpace) -> np.ndarray:
        return self._nodes_at(self.marks.constrained, V)

    def _nodes_at(self, points: np.ndarray, V: fd.FunctionSpace) -> np.ndarray:
        nodes = V.cell_node_map().values
        constrained = np.zeros(V.dim(), dtype=bool)
        by_dimension = V.finat_element.entity_dofs()
        places = [dofs for dimension in sorted(by_dimension) for _, dofs in sorted(by_dimension[dimension].items())]
        for column, dofs in enumerate(places):
            constrained[nodes[points[self.flat.cell_closure[:, column]]][:, dofs]] = True
        return constrained

    def first_vertices(self) -> np.ndarray:
        return self.marks.origin[self.flat.cell_closure[:, : self.first.dimension + 1]]

    def refined(self, marked: np.ndarray, error: tuple[Space, np.ndarray] | None = None) -> "Triangulation":
        chosen = np.flatnonzero(marked)
        if self.first.dimension < 3 or len(chosen) == len(marked):
            return self._bisected(marked)
        fine = self
        parents = np.arange(len(marked))
        for batch in np.array_split(chosen, np.clip(len(chosen) // BATCH, 1, MOST_BATCHES)):
            # A cell that an earlier batch has split into several needs no more.
            wanted = np.where(np.isin(parents, batch) & (np.bincount(parents)[parents] <= 2), marked[parents], 0)
            fine = fine._bisected(wanted)
            parents = parents[fine.parents]
        fine.parents = parents
        return fine

    def _bisected(self, marked: np.ndarray) -> "Triangulation":
        marks = fd.Function(fd.FunctionSpace(self.flat, "DG", 0))
        marks.dat.data_wo[marks.cell_node_map().values[:, 0]] = marked
        flat = self.flat.refine_marked_elements(marks)
        require_local_refinement(flat)
        source = flat._adaptive_fine_to_coarse_points
        # Without this link each mesh would keep all of its ancestors alive.
        flat._adaptive_parent = None
        fine = Triangulation(flat, self.marks[source], self.level, self.chart, self.builtin, self.scale)
        cell_of = np.empty(len(self.marks.constrained), dtype=int)
        cell_of[self.flat.cell_closure[:, -1]] = np.arange(self.flat.cell_set.size)
        fine.parents = cell_of[source[flat.cell_closure[:, -1]]]
        return fine
