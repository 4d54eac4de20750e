"""A simplex mesh that Firedrake refines locally, with its Dirichlet set and spaces of any degree."""

from functools import cached_property

import firedrake as fd
import numpy as np

from plapeig.geometry.adaptive_start import Chart
from plapeig.geometry.domain import Level
from plapeig.geometry.mesh import DIMENSION, SIMPLEX, Mesh
from plapeig.geometry.topology import find_rows
from plapeig.solver.relaxation import tabulate
from plapeig.solver.space import Space, firedrake_mesh
from plapeig.store import Field

# High enough that the error in the geometry stays far below that of the solution.
GEOMETRY_DEGREE = 5


class Triangulation:
    """Serial. Under MPI, every rank adapts the same mesh by itself.

    `held` and `origin` have an entry for each point of the DMPlex: whether it lies in the Dirichlet set, and which
    vertex of the first mesh it is, or -1.
    """

    def __init__(
        self, flat: fd.MeshGeometry, held: np.ndarray, origin: np.ndarray, first: Mesh, chart: Chart | None
    ) -> None:
        self.flat, self.held, self.origin, self.first, self.chart = flat, held, origin, first, chart
        self.parents = np.arange(flat.cell_set.size)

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

    def refined(self, marked: np.ndarray) -> "Triangulation":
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

    @cached_property
    def corners(self) -> np.ndarray:
        """The flat coordinates, as [cell, corner, axis]."""
        coordinates = self.flat.coordinates
        return coordinates.dat.data_ro.reshape(-1, len(self.first.axes))[coordinates.cell_node_map().values]

    def _in_space(self, flat_points: np.ndarray) -> np.ndarray:
        points = np.tile(self.first.centre, (len(flat_points), 1))
        points[:, self.first.axes] += flat_points
        return self.chart(points) if self.chart else points

    def _node_points(self, V: fd.FunctionSpace) -> np.ndarray:
        """The flat coordinates of each cell's nodes, as [cell, node, axis]."""
        places = np.array([next(iter(node.get_point_dict())) for node in V.finat_element.fiat_equivalent.dual_basis()])
        return np.column_stack([1 - places.sum(axis=1), places]) @ self.corners

    @cached_property
    def mesh(self) -> fd.MeshGeometry:
        if self.chart is None:
            return self.flat
        coordinates = fd.Function(fd.VectorFunctionSpace(self.flat, "Lagrange", GEOMETRY_DEGREE))
        points = self._node_points(coordinates.function_space()).reshape(-1, len(self.first.axes))
        coordinates.dat.data_wo[coordinates.cell_node_map().values.ravel()] = self._in_space(points)[:, self.first.axes]
        return fd.Mesh(coordinates)

    def space(self, degree: int) -> Space:
        V = fd.FunctionSpace(self.mesh, "Lagrange", degree)
        nodes, held = V.cell_node_map().values, np.zeros(V.dim(), dtype=bool)
        by_dimension = V.finat_element.entity_dofs()
        places = [dofs for dimension in sorted(by_dimension) for _, dofs in sorted(by_dimension[dimension].items())]
        for column, dofs in enumerate(places):
            held[nodes[self.held[self.flat.cell_closure[:, column]]][:, dofs]] = True
        return Space(V, np.arange(V.dim()), held)

    def prolong(self, coarse: "Triangulation", source: Space, u: np.ndarray, target: Space) -> np.ndarray:
        """A function on this mesh or its parent, in a space on this mesh."""
        _, first = np.unique(target.V.cell_node_map().values, return_index=True)
        cell = first // target.V.cell_node_map().arity
        parent = cell if coarse is self else self.parents[cell]
        offsets = self._node_points(target.V).reshape(-1, len(self.first.axes))[first] - coarse.corners[parent, 0]
        inverses = np.linalg.pinv(coarse.corners[:, 1:] - coarse.corners[:, :1])
        basis, _ = tabulate(source.V.finat_element, np.einsum("nx,nxd->nd", offsets, inverses[parent]))
        return np.einsum("nk,nk->n", basis, u[source.V.cell_node_map().values[parent]])

    def sampled(self, space: Space, u: np.ndarray) -> tuple[Field, np.ndarray]:
        """u at the vertices of this mesh, and at those of the first."""
        cells, count = self.flat.coordinates.cell_node_map().values, self.corners.shape[1]
        at_corners = u[space.V.cell_node_map().values[:, :count]]
        values, at_first = np.empty(cells.max() + 1), np.empty(len(self.first.vertices))
        values[cells] = at_corners
        origin = self.origin[self.flat.cell_closure[:, :count]]
        at_first[origin[origin >= 0]] = at_corners[origin >= 0]
        points = self._in_space(self.flat.coordinates.dat.data_ro.reshape(len(values), -1))
        return Field(Mesh(points, cells.astype(np.int64), SIMPLEX[count - 1]), values), at_first
