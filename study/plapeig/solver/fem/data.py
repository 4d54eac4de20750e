"""The fluxes and Dirichlet values of a boundary value problem, on a Firedrake mesh."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import firedrake as fd
import numpy as np

from plapeig.errors import InputError
from plapeig.geometry.domain.level import Level
from plapeig.geometry.domain.weight import Weight
from plapeig.geometry.mesh import SIMPLEX
from plapeig.geometry.mesh.topology import find_rows
from plapeig.solver.fem.coefficients import Coefficient, reference_nodes, side_corners, tabulate

# Of the polynomials that stand for a flux which is not constant.
FLUX_DEGREE = 3


class Placed(Protocol):
    """A Firedrake mesh that knows where it lies on a level."""

    @property
    def mesh(self) -> fd.MeshGeometry: ...

    @property
    def level(self) -> Level: ...

    def sample(self, weight: Weight, cells: np.ndarray, places: np.ndarray) -> np.ndarray:
        """At one reference point of each of these cells."""

    def sides_in(self, part: str) -> np.ndarray:
        """As [cell, side]."""

    def nodes_in(self, part: str, V: fd.FunctionSpace) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class OnLevel:
    """The level's own mesh. `numbers` gives the level's vertex for each of the mesh's."""

    mesh: fd.MeshGeometry
    level: Level
    numbers: np.ndarray

    @cached_property
    def _corners(self) -> np.ndarray:
        return self.numbers[self.mesh.coordinates.cell_node_map().values_with_halo]

    def sample(self, weight: Weight, cells: np.ndarray, places: np.ndarray) -> np.ndarray:
        mesh = self.level.mesh
        corners = self._corners[cells]
        shares = tabulate(fd.FunctionSpace(self.mesh, "Lagrange", 1).finat_element, places)[0]
        if weight.function:
            return weight.function(np.einsum("nk,nkx->nx", shares, mesh.vertices[corners]))
        own = find_rows(mesh.cells, corners)
        order = (corners[:, :, None] == mesh.cells[own, None]).argmax(axis=2)
        return (shares * np.take_along_axis(weight.values[own], order, axis=1)).sum(axis=1)

    def sides_in(self, part: str) -> np.ndarray:
        sides = self._corners[:, side_corners(self.mesh)]
        rows = sides.reshape(-1, sides.shape[2])
        known = self.level.parts_of_data[part].entities.get(SIMPLEX[self.level.mesh.dimension - 1], rows[:0])
        return (find_rows(known, rows) >= 0).reshape(sides.shape[:2])

    def nodes_in(self, part: str, V: fd.FunctionSpace) -> np.ndarray:
        return self.level.parts_of_data[part].mask(len(self.level.mesh.vertices))[self.numbers]


def _sampled(placed: Placed, name: str, cells: np.ndarray, places: np.ndarray) -> np.ndarray:
    values = placed.sample(placed.level.data[name], cells, places) if len(cells) else np.zeros(0)
    if not np.isfinite(values).all():
        raise InputError(f"the function for --{name.rstrip('0123456789')} is not finite on its part. Correct it.")
    return values


def flux(placed: Placed) -> dict[str, Coefficient]:
    """Where parts overlap, their fluxes add up."""
    if not (names := [name for name, _ in placed.level.named("flux")]):
        return {}
    varies = placed.level.mesh.dimension > 1 and not all(placed.level.data[name].is_constant for name in names)
    V = fd.FunctionSpace(placed.mesh, "HDiv Trace", FLUX_DEGREE * varies)
    places = reference_nodes(V)
    nodes = V.finat_element.entity_dofs()[placed.mesh.topological_dimension - 1]
    side_of = np.empty(len(places), dtype=int)
    for side, own in nodes.items():
        side_of[own] = side
    values = np.zeros(V.cell_node_map().values_with_halo.shape)
    for name in names:
        cells, node = np.nonzero(placed.sides_in(name)[:, side_of])
        values[cells, node] += _sampled(placed, name, cells, places[node])
    return {"flux": Coefficient.of(V, values)}


def boundary_values(placed: Placed, V: fd.FunctionSpace) -> np.ndarray | float:
    """At this rank's nodes, of which only the Dirichlet ones count. A later part overrides an earlier."""
    if not (names := [name for name, _ in placed.level.named("value")]):
        return 0.0
    nodes = V.cell_node_map().values_with_halo
    cell, place = np.divmod(np.unique(nodes, return_index=True)[1], nodes.shape[1])
    values = np.zeros(len(cell))
    owner = np.full(len(cell), -1)
    for number, name in enumerate(names):
        owner[placed.nodes_in(name, V)] = number
    for number, name in enumerate(names):
        own = owner == number
        datum = placed.level.data[name]
        values[own] = (
            datum.values[0, 0]
            if datum.is_constant
            else _sampled(placed, name, cell[own], reference_nodes(V)[place[own]])
        )
    return values
