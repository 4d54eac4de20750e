"""Simplices, which Firedrake refines by bisection."""

from functools import cached_property

import firedrake as fd
import numpy as np

from plapeig.geometry.adaptive_start import Chart
from plapeig.geometry.domain import Level
from plapeig.geometry.mesh import DIMENSION, Mesh
from plapeig.geometry.topology import find_rows
from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.space import Space, firedrake_mesh


class Triangulation(AdaptiveMesh):
    """The parameters are the coordinates of the flat mesh.

    `held` and `origin` have an entry for each point of the DMPlex: whether it lies in the Dirichlet set, and which
    vertex of the first mesh it is, or -1.
    """

    def __init__(
        self, flat: fd.MeshGeometry, held: np.ndarray, origin: np.ndarray, first: Mesh, chart: Chart | None
    ) -> None:
        self.flat, self.held, self.origin, self.first, self.chart = flat, held, origin, first, chart
        self.curved = chart is not None

    @staticmethod
    def of(level: Level, chart: Chart | None) -> "Triangulation":
        flat, numbers = firedrake_mesh(level.mesh, fd.COMM_SELF)
        vertices, points = numbers[flat.coordinates.cell_node_map().values], flat.cell_closure
        topology = flat.coordinates.function_space().finat_element.cell.get_topology()
        entities = [corners for dimension in sorted(topology) for _, corners in sorted(topology[dimension].items())]
        held, origin = np.zeros(points.max() + 1, dtype=bool), np.full(points.max() + 1, -1)
        origin[points[:, : vertices.shape[1]]] = vertices
        for shape, rows in level.dirichlet:
            for corners in entities:
                if len(corners) == DIMENSION[shape] + 1:
                    inside = [place for place, part in enumerate(entities) if set(part) <= set(corners)]
                    held[points[find_rows(rows, vertices[:, corners]) >= 0][:, inside]] = True
        return Triangulation(flat, held, origin, level.mesh, chart)

    @cached_property
    def frames(self) -> np.ndarray:
        coordinates = self.flat.coordinates
        return coordinates.dat.data_ro.reshape(-1, len(self.first.axes))[coordinates.cell_node_map().values]

    def in_space(self, parameters: np.ndarray) -> np.ndarray:
        points = np.tile(self.first.centre, (len(parameters), 1))
        points[:, self.first.axes] += parameters
        return self.chart(points) if self.chart else points

    def held_nodes(self, V: fd.FunctionSpace) -> np.ndarray:
        nodes, held = V.cell_node_map().values, np.zeros(V.dim(), dtype=bool)
        by_dimension = V.finat_element.entity_dofs()
        places = [dofs for dimension in sorted(by_dimension) for _, dofs in sorted(by_dimension[dimension].items())]
        for column, dofs in enumerate(places):
            held[nodes[self.held[self.flat.cell_closure[:, column]]][:, dofs]] = True
        return held

    def first_vertices(self) -> np.ndarray:
        return self.origin[self.flat.cell_closure[:, : self.first.dimension + 1]]

    def refined(self, marked: np.ndarray, error: tuple[Space, np.ndarray] | None = None) -> "Triangulation":
        marks = fd.Function(fd.FunctionSpace(self.flat, "DG", 0))
        marks.dat.data_wo[marks.cell_node_map().values[:, 0]] = marked
        flat = self.flat.refine_marked_elements(marks)
        source = flat._adaptive_fine_to_coarse_points
        # Without this link each mesh would keep all of its ancestors alive.
        flat._adaptive_parent = None
        fine = Triangulation(flat, self.held[source], self.origin[source], self.first, self.chart)
        cell_of = np.empty(len(self.held), dtype=int)
        cell_of[self.flat.cell_closure[:, -1]] = np.arange(self.flat.cell_set.size)
        fine.parents = cell_of[source[flat.cell_closure[:, -1]]]
        return fine
