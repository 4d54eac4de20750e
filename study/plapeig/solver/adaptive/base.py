"""A mesh that can be refined locally, with Lagrange spaces of any degree on its true geometry."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from scipy.sparse import csr_array

from plapeig.geometry.domain.builtin import missed_shares
from plapeig.geometry.domain.level import Level
from plapeig.geometry.domain.weight import Weight, composite_rules, corner_basis
from plapeig.geometry.mesh import Mesh
from plapeig.geometry.mesh.curving import GEOMETRY_DEGREE, Curving
from plapeig.geometry.mesh.inverse import Inverse
from plapeig.geometry.mesh.lagrange import Piecewise
from plapeig.results.function import ElementFunction, Field
from plapeig.solver.fem.coefficients import Coefficient, discontinuous, from_corners, gauss_rule, on_sides, tabulate
from plapeig.solver.fem.coefficients import reference_nodes as reference_nodes
from plapeig.solver.fem.data import boundary_values, flux
from plapeig.solver.fem.space import Space

# Of the polynomials that stand for the logarithm of a weight which is a function.
WEIGHT_DEGREE = 4


class AdaptiveMesh(ABC):
    """Serial: under MPI, every rank adapts the same mesh by itself.

    Each cell of `flat` is an affine image of the reference cell in some parameters, and `in_space` maps those to the
    domain. `parents` gives each cell's parent in the mesh that this one was refined from. `builtin` names a
    built-in domain of that `scale`.
    """

    flat: fd.MeshGeometry
    level: Level
    parents: np.ndarray
    curved: bool
    curving: Curving | None = None
    builtin: str | None = None
    scale: float = 1.0

    @property
    def first(self) -> Mesh:
        return self.level.mesh

    @property
    @abstractmethod
    def frames(self) -> np.ndarray:
        """The parameters of each cell's origin and of the ends of its reference axes, as [cell, point, parameter]."""

    @abstractmethod
    def in_space(self, parameters: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def on_flat(self, parameters: np.ndarray) -> np.ndarray:
        """The points of `first` that these stand for."""

    @abstractmethod
    def constrained_nodes(self, V: fd.FunctionSpace) -> np.ndarray: ...

    @abstractmethod
    def nodes_in(self, part: str, V: fd.FunctionSpace) -> np.ndarray:
        """Of one of the parts of the level's data."""

    @abstractmethod
    def sides_in(self, part: str) -> np.ndarray:
        """As [cell, side]."""

    @abstractmethod
    def β_on_sides(self) -> np.ndarray:
        """As [cell, side]."""

    @abstractmethod
    def weight_at(self, weight: Weight, parameters: np.ndarray, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Its function, or else what is linear of it, at [cell, point, parameter]."""

    @abstractmethod
    def first_vertices(self) -> np.ndarray:
        """Which vertex of `first` each cell's corners are, or a negative number."""

    @abstractmethod
    def refined(self, marked: np.ndarray, error: tuple[Space, np.ndarray] | None = None) -> "AdaptiveMesh":
        """Each cell as often as it is marked. `error` may decide in which direction a cell is split."""

    def node_parameters(self, V: fd.FunctionSpace) -> tuple[np.ndarray, np.ndarray]:
        """For each node, a cell that has it, and its parameters there."""
        _, first = np.unique(V.cell_node_map().values, return_index=True)
        cell, place = np.divmod(first, V.cell_node_map().arity)
        weights = np.column_stack([1 - reference_nodes(V).sum(axis=1), reference_nodes(V)])
        return cell, np.einsum("nk,nkx->nx", weights[place], self.frames[cell])

    def places(self, V: fd.FunctionSpace) -> np.ndarray:
        """Where its nodes are in space."""
        cells, parameters = self.node_parameters(V)
        if not self.curving:
            return self.in_space(parameters)
        return self.curving.in_cells(self.on_flat(self.frames.mean(axis=1)), cells, self.on_flat(parameters))

    @cached_property
    def mesh(self) -> fd.MeshGeometry:
        if not self.curved:
            return self.flat
        coordinates = fd.Function(fd.VectorFunctionSpace(self.flat, "Lagrange", GEOMETRY_DEGREE))
        coordinates.dat.data_wo[:] = (self.places(coordinates.function_space()) - self.first.centre)[:, self.first.axes]
        return fd.Mesh(coordinates)

    @cached_property
    def vertex_space(self) -> fd.FunctionSpace:
        return fd.FunctionSpace(self.flat, "Lagrange", 1)

    def unknowns(self, degree: int) -> int:
        return fd.FunctionSpace(self.flat, "Lagrange", degree).dim()

    def space(self, degree: int) -> Space:
        V = fd.FunctionSpace(self.mesh, "Lagrange", degree)
        return Space(V, np.arange(V.dim()), self.constrained_nodes(V), self.coefficients, boundary_values(self, V))

    @cached_property
    def coefficients(self) -> dict[str, Coefficient]:
        robin = {"robin": on_sides(self.mesh, self.β_on_sides())} if self.level.robin else {}
        return robin | flux(self) | {name: self._coefficient(each) for name, each in self.level.coefficients.items()}

    def sample(self, weight: Weight, cells: np.ndarray, places: np.ndarray) -> np.ndarray:
        """At one reference point of each of these cells."""
        parameters = np.column_stack([1 - places.sum(axis=1), places])[:, None] @ self.frames[cells]
        return self.weight_at(weight, parameters, cells)[:, 0]

    def _coefficient(self, weight: Weight) -> Coefficient:
        def at(points: np.ndarray, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
            return self.weight_at(weight, np.column_stack([1 - points.sum(axis=1), points]) @ self.frames[cells], cells)

        if not weight.function:
            return from_corners(self.mesh, weight, at)
        V = discontinuous(self.mesh, WEIGHT_DEGREE)
        shape = self.first.shape
        points, shares = gauss_rule(V.finat_element.cell, WEIGHT_DEGREE + 2)
        basis, corners = corner_basis(shape, points)
        nodal = np.empty((len(self.frames), V.cell_node_map().arity))
        miss = np.empty(len(self.frames))
        for cells, fine, parts in composite_rules(shape, self.sizes, basis, shares / shares.sum()):
            table = V.finat_element.fiat_equivalent.tabulate(0, fine @ corners)[(0,) * self.first.dimension].T
            nodal[cells], miss[cells] = weight.fitted(at(fine @ corners, cells), table, parts)
        return Coefficient.of(V, nodal, weight.logarithmic, miss)

    @cached_property
    def sizes(self) -> np.ndarray:
        """In proportion to those of the cells, before any of them has moved."""
        sides = self.frames[:, 1:] - self.frames[:, :1]
        return np.sqrt(np.abs(np.linalg.det(sides @ sides.swapaxes(1, 2))))

    def prolong(self, coarse: "AdaptiveMesh", source: Space, u: np.ndarray, target: fd.FunctionSpace) -> np.ndarray:
        """A function on this mesh or on its parent, in a space on this mesh."""
        return self.transfer(coarse, source, target) @ u

    def transfer(self, coarse: "AdaptiveMesh", source: Space, target: fd.FunctionSpace) -> csr_array:
        """The matrix that does so."""
        parent, places = self._located_in(coarse, target)
        nodes = source.V.cell_node_map().values
        basis = Piecewise(self.first.shape, reference_nodes(source.V), nodes, np.empty(0)).basis(places)[:, 0]
        # A node that the two spaces share keeps its value exactly, which matters where u is minute.
        basis[np.abs(basis) < 1e-12] = 0
        shared = basis.max(axis=1) > 1 - 1e-5
        shared &= np.abs(basis).sum(axis=1) < 1 + 1e-5
        basis[shared] = np.round(basis[shared])
        starts = np.arange(0, basis.size + 1, basis.shape[1])
        return csr_array((basis.ravel(), nodes[parent].ravel(), starts), shape=(target.dim(), source.V.dim()))

    def at_vertices_of(self, coarse: "AdaptiveMesh", u: np.ndarray) -> np.ndarray:
        """A function of `vertex_space`, in that of the parent mesh."""
        parent, places = self._located_in(coarse, self.vertex_space)
        basis, _ = tabulate(coarse.vertex_space.finat_element, places)
        node, corner = np.nonzero(basis > 0.99)
        values = np.empty(coarse.vertex_space.dim())
        values[coarse.vertex_space.cell_node_map().values[parent[node], corner]] = u[node]
        return values

    def _located_in(self, coarse: "AdaptiveMesh", V: fd.FunctionSpace) -> tuple[np.ndarray, np.ndarray]:
        """For each node, a cell of `coarse` that has it, and its reference coordinates there."""
        cell, parameters = self.node_parameters(V)
        parent = cell if coarse is self else self.parents[cell]
        inverses = np.linalg.pinv(coarse.frames[:, 1:] - coarse.frames[:, :1])
        return parent, np.einsum("nx,nxd->nd", parameters - coarse.frames[parent, 0], inverses[parent])

    def for_vertices(self, slopes: np.ndarray) -> np.ndarray:
        """From a derivative for each node of the geometry to one for each vertex, which its cells follow linearly."""
        if not self.curved:
            return slopes
        vertices = Space(self.vertex_space, np.zeros(0), np.zeros(0))
        return self.transfer(self, vertices, self.mesh.coordinates.function_space().sub(0)).T @ slopes

    @cached_property
    def as_mesh(self) -> Mesh:
        """With the vertices of `vertex_space`."""
        cells = self.vertex_space.cell_node_map().values.astype(np.int64)
        # Firedrake lists a quadrilateral's corners row by row.
        cells = cells[:, [0, 2, 3, 1]] if self.first.shape == "quadrilateral" else cells
        return Mesh(self.places(self.vertex_space), cells, self.first.shape)

    def _piecewise(self, V: fd.FunctionSpace, values: np.ndarray) -> Piecewise:
        return Piecewise(self.first.shape, reference_nodes(V), V.cell_node_map().values, values)

    @cached_property
    def _geometry(self) -> Piecewise:
        if not self.curved:
            return Piecewise.linear(self.as_mesh, self.as_mesh.vertices)
        coordinates = self.mesh.coordinates
        places = np.tile(self.first.centre, (len(coordinates.dat.data_ro), 1))
        places[:, self.first.axes] += coordinates.dat.data_ro
        return self._piecewise(coordinates.function_space().sub(0), places)

    @cached_property
    def missed_shares(self) -> np.ndarray | None:
        """What each cell's polynomial misses of a curved built-in domain. Refinement lessens that."""
        return missed_shares(self.builtin, self.scale, self._geometry) if self.builtin else None

    def whole(self, space: Space, u: np.ndarray) -> ElementFunction:
        return ElementFunction(self.as_mesh, self._geometry, self._piecewise(space.V, u))

    def at_vertices(self, space: Space, u: np.ndarray) -> np.ndarray:
        return self.prolong(self, space, u, self.vertex_space)

    def reported(self, space: Space, u: np.ndarray, level: Level, normalised: bool = True) -> dict[str, Any]:
        """The fields of a result that hold u, with max |u| = 1 if `normalised`. `level` is the domain's own."""
        if normalised:
            u = np.where(space.constrained, 0, u)
        whole = self.whole(space, u)
        size = abs(whole.extreme(np.sign(u[np.abs(u).argmax()]))) if normalised else 1.0
        whole = whole.with_values(whole.u.values / size)
        values = self.at_vertices(space, u / size)
        return {"whole": whole, "adapted": Field(self.as_mesh, values), "eigenfunction": self.on(level, whole, values)}

    def on(self, level: Level, whole: ElementFunction, values: np.ndarray) -> np.ndarray:
        """At the vertices of a level of the domain, which is finer than the first mesh if that was coarse."""
        cells = self.vertex_space.cell_node_map().values
        origin = self.first_vertices()
        vertices = level.mesh.vertices
        count = min(len(vertices), len(self.first.vertices))
        same = (self.first.vertices[:count] == vertices[:count]).all(axis=1)
        # So many vertices at the start are those of the first mesh.
        shared = np.append(same, False).argmin()
        found = np.empty(len(vertices))
        known = (origin >= 0) & (origin < shared)
        found[origin[known]] = values[cells][known]
        if shared < len(vertices):
            flat = Piecewise.linear(self.as_mesh, self.on_flat(self.node_parameters(self.vertex_space)[1]))
            found[shared:] = whole.values_at(Inverse(flat).locate(vertices[shared:], 1e-6 * level.mesh.extent))
            # Far from the origin, as on a map, round-off puts a vertex further off its side.
            noise = max(1e-9, 1e-11 * np.abs(vertices).max() / level.mesh.extent) * np.abs(values).max()
            found[shared:][level.constrained[shared:] & (np.abs(found[shared:]) < noise)] = 0
        return found
