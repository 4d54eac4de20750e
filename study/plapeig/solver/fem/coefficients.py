"""A level's weights and Robin conditions as Firedrake functions, by the names that a problem's terms use."""

from collections.abc import Callable
from dataclasses import dataclass

import firedrake as fd
import numpy as np
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule, make_quadrature
from ufl.core.expr import Expr

from plapeig.geometry.domain.level import Level
from plapeig.geometry.domain.weight import Weight
from plapeig.geometry.mesh.topology import find_rows

# A finer rule on a quadrilateral stays a product, whose tables are far smaller.
MOST_LISTED = 16


@dataclass(frozen=True, eq=False)
class Coefficient:
    """`miss` is the relative error in each cell, where a polynomial stands for a function."""

    values: fd.Function
    logarithmic: bool = False
    miss: np.ndarray | float = 0.0

    @classmethod
    def of(
        cls, V: fd.FunctionSpace, by_cell: np.ndarray, logarithmic: bool = False, miss: np.ndarray | float = 0.0
    ) -> "Coefficient":
        values = fd.Function(V)
        values.dat.data_with_halos[V.cell_node_map().values_with_halo] = by_cell
        return cls(values, logarithmic, miss)

    @property
    def by_cell(self) -> np.ndarray:
        return self.values.dat.data_ro_with_halos[self.values.cell_node_map().values_with_halo]

    def root(self, p: Expr) -> Expr:
        """Taken under the power p, it stays in range however large the contrast is."""
        return fd.exp(self.values / p) if self.logarithmic else abs(self.values) ** (1 / p)


def tabulate(element: object, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A scalar FInAT element's basis, as [point, node], and its derivatives, as [point, node, direction]."""
    table = element.fiat_equivalent.tabulate(1, points)  # type: ignore[attr-defined]
    directions = [tuple(row) for row in np.eye(points.shape[1], dtype=int).tolist()]
    return table[(0,) * points.shape[1]].T, np.stack([table[direction].T for direction in directions], axis=-1)


def reference_nodes(V: fd.FunctionSpace) -> np.ndarray:
    return np.array([next(iter(node.get_point_dict())) for node in V.finat_element.fiat_equivalent.dual_basis()])


def gauss_rule(cell: object, points: int) -> tuple[np.ndarray, np.ndarray]:
    """The places and weights of the rule that Firedrake assembles with."""
    rule = make_quadrature(cell, 2 * points - 1)
    weights = np.ones(1)
    for factor in getattr(rule, "factors", (rule,)):
        weights = np.outer(weights, factor.weights).ravel()
    return np.asarray(rule.point_set.points), weights


def listed_measure(V: fd.FunctionSpace, points: int) -> fd.Measure:
    """For Q1, the rule is one list of points in place of a product. The compiler then takes four powers at once."""
    dx = fd.dx(domain=V.mesh(), degree=2 * points - 1)
    cell = V.finat_element.cell
    if V.mesh().ufl_cell().cellname != "quadrilateral" or V.ufl_element().degree() > 1 or points > MOST_LISTED:
        return dx
    places, weights = gauss_rule(cell, points)
    rule = QuadratureRule(PointSet(places), weights, ref_el=cell)
    rule.ufl_signature = f"{points} by {points} Gauss points"
    return dx(metadata=dx.metadata() | {"quadrature_rule": rule})


def side_corners(mesh: fd.MeshGeometry) -> np.ndarray:
    """Which corners of a cell each of its sides has."""
    sides = fd.FunctionSpace(mesh, "Lagrange", 1).finat_element.entity_closure_dofs()[mesh.topological_dimension - 1]
    return np.array([sides[side] for side in sorted(sides)])


def discontinuous(mesh: fd.MeshGeometry, degree: int) -> fd.FunctionSpace:
    return fd.FunctionSpace(mesh, "DG" if mesh.ufl_cell().is_simplex else "DQ", degree)


def on_sides(mesh: fd.MeshGeometry, β: np.ndarray) -> Coefficient:
    return Coefficient.of(fd.FunctionSpace(mesh, "HDiv Trace", 0), β)


def from_corners(mesh: fd.MeshGeometry, weight: Weight, at: Callable[[np.ndarray], np.ndarray]) -> Coefficient:
    """`at` gives what is linear of the weight, at reference points of every cell."""
    V = discontinuous(mesh, int(np.ptp(weight.values, axis=1).any()))
    return Coefficient.of(V, at(reference_nodes(V)), weight.logarithmic)


def on_level(mesh: fd.MeshGeometry, numbers: np.ndarray, level: Level) -> dict[str, Coefficient]:
    """`numbers` gives the level's vertex for each of the mesh's."""
    if not level.coefficients and not level.robin:
        return {}
    corners = numbers[mesh.coordinates.cell_node_map().values_with_halo]
    found = {}
    cells = find_rows(level.mesh.cells, corners)
    element = fd.FunctionSpace(mesh, "Lagrange", 1).finat_element
    order = (corners[:, :, None] == level.mesh.cells[cells, None]).argmax(axis=2)
    for name, weight in level.coefficients.items():
        linear = np.take_along_axis(weight.linear[cells], order, axis=1)
        found[name] = from_corners(mesh, weight, lambda points: linear @ tabulate(element, points)[0].T)  # noqa: B023
    if level.robin:
        sides = corners[:, side_corners(mesh)]
        found["robin"] = on_sides(mesh, level.β_at(sides.reshape(-1, sides.shape[2])).reshape(sides.shape[:2]))
    return found
