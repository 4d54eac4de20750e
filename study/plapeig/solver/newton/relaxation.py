"""Nonlinear Gauss–Seidel between Newton steps: each node in turn solves its own equation of −Δ_p u = λ u^(p−1).

Where the coefficient |∇u|^(p−2) is negligible the line search is blind, so a Newton step can leave a node with a flux
e¹⁰⁰ times too large, and each later step removes only one factor e. Solving for that node by itself removes them all.
This only improves the iterate: the residual that decides convergence is Firedrake's.
"""

import ctypes
from pathlib import Path

import numpy as np
from FIAT.reference_element import ufc_simplex
from pyop2.compilation import load

from plapeig.geometry.mesh import in_space, simplex_measures
from plapeig.problem import ROBIN, Term
from plapeig.solver.fem.coefficients import gauss_rule, side_corners, tabulate
from plapeig.solver.fem.forms import Forms
from plapeig.solver.fem.space import Space

# A node is left alone while the logarithm of its outflow over its inflow is below this. Newton's method does the rest.
IMBALANCE = 0.3
# Each sweep carries a correction one cell further, and Newton's step is for the long range.
SWEEPS = 10
# So many times the ranks take turns at their interfaces.
INTERFACE_ROUNDS = 4
# With a larger share of suspects, one pass over the cells clears most of them faster.
SCREEN_ABOVE = 0.2

_SIZES = ("points", "nodes", "corners", "dimension", "axes", "sides", "side_points")
_TABLES = ("weight", "basis", "slope", "corner_slope", "side_basis", "side_size", "beta", "coordinates")
_INDICES = ("cell_nodes", "cell_corners", "first", "incident")
_KNOWN = [Term("gradient"), Term("gradient", "stiffness")], [Term("value"), Term("value", "density")]


class _Weight(ctypes.Structure):
    _fields_ = (
        ("nodes", ctypes.c_int),
        ("logarithmic", ctypes.c_int),
        ("basis", ctypes.c_void_p),
        ("values", ctypes.c_void_p),
    )


class _Discretisation(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int) for name in _SIZES),
        *((name, ctypes.c_void_p) for name in (*_TABLES, *_INDICES)),
        ("stiffness", _Weight),
        ("density", _Weight),
    )


def knows(forms: Forms) -> bool:
    """Whether the C routine has these terms."""
    above = [term for term in forms.above if term != ROBIN]
    below = forms.below or Forms().below
    return all(len(terms) == 1 and terms[0] in known for terms, known in zip((above, below), _KNOWN, strict=True))


def _side_tables(space: Space, points: int) -> list[np.ndarray]:
    """The basis and then the share at each side's Gauss points, the sizes of all sides if flat, and their β."""
    cell = space.V.finat_element.cell
    mesh = space.mesh
    corners = np.array(cell.get_vertices())[side_corners(mesh)]
    dimension = mesh.topological_dimension - 1
    places, shares = gauss_rule(ufc_simplex(dimension), points) if dimension else (np.zeros((1, 0)), np.ones(1))
    on_sides = np.column_stack([1 - places.sum(axis=1), places]) @ corners
    basis = np.array([tabulate(space.V.finat_element, each)[0] for each in on_sides])
    geometry = mesh.coordinates.function_space().finat_element
    nodes = in_space(mesh.coordinates.dat.data_ro_with_halos)[mesh.coordinates.cell_node_map().values_with_halo]
    ends = np.stack([tabulate(geometry, each)[0] @ nodes for each in corners], axis=1).reshape(-1, dimension + 1, 3)
    sizes = simplex_measures(ends) if dimension else np.ones(len(ends))
    return [
        np.dstack([basis, np.tile(shares / shares.sum(), (len(basis), 1))]),
        sizes,
        space.coefficients["robin"].by_cell,
    ]


class Relaxation:
    def __init__(self, space: Space, points: int, forms: Forms = Forms()) -> None:
        self.space = space
        self._arrays: list[np.ndarray] = []
        element = space.V.finat_element
        coordinates = space.mesh.coordinates
        places, weights = gauss_rule(element.cell, points)
        basis, slope = tabulate(element, places)
        _, corner_slope = tabulate(coordinates.function_space().finat_element, places)
        cell_nodes = space.V.cell_node_map().values_with_halo
        sides = _side_tables(space, points) if ROBIN in forms.above else [np.zeros((0, 0))] * 3

        def address(table: np.ndarray, kind: type = np.float64) -> int:
            self._arrays.append(np.ascontiguousarray(table, dtype=kind))
            return self._arrays[-1].ctypes.data

        def weight(term: Term) -> _Weight:
            if not term.weight:
                return _Weight()
            each = space.coefficients[term.weight]
            table = tabulate(each.values.function_space().finat_element, places)[0]
            return _Weight(table.shape[1], each.logarithmic, address(table), address(each.by_cell))

        real = weights, basis, slope, corner_slope, *sides, coordinates.dat.data_ro_with_halos
        whole = (
            cell_nodes,
            coordinates.cell_node_map().values_with_halo,
            np.r_[0, np.cumsum(np.bincount(cell_nodes.ravel()))],
            np.argsort(cell_nodes.ravel(), kind="stable"),
        )
        sizes = *basis.shape, *corner_slope.shape[1:], space.mesh.geometric_dimension, *sides[0].shape[:2]
        tables = *map(address, real), *(address(table, np.int32) for table in whole)
        self._discretisation = _Discretisation(
            *sizes, *tables, weight(forms.above[0]), weight((forms.below or Forms().below)[0])
        )
        self._movable = ~space.constrained
        self._interface = np.zeros_like(space.constrained)
        self._interface[cell_nodes[(cell_nodes >= space.owned).any(axis=1)]] = True
        source = Path(__file__).with_suffix(".c").read_text()
        library = load(source, "c", ldargs=("-lm",), comm=space.comm)
        self._relax = library.relax
        self._flows = library.flows
        self._flows.argtypes = [*[ctypes.c_void_p] * 2, ctypes.c_int, *[ctypes.c_void_p] * 2]
        self._relax.argtypes = [*[ctypes.c_void_p] * 5, ctypes.c_int, ctypes.c_void_p, ctypes.c_double, ctypes.c_int]
        self._relax.restype = ctypes.c_long

    def apply(
        self, p: float, root: float, suspects: np.ndarray, terms: tuple[float, float, np.ndarray | float] = (1, 0, 0)
    ) -> bool:
        """Balance the suspect nodes of `space.u`, and those they disturb. Returns whether any moved.

        `terms` are the factor of u^(p−1), the regularisation, and the density of the source term at each node.
        """
        space = self.space
        equation = np.array([p, root, *terms[:2], 0], dtype=float)
        sources = np.full(space.owned, terms[2], dtype=float)
        u = space.u.dat.data_ro_with_halos
        screen = suspects.mean() > SCREEN_ABOVE and not self._discretisation.sides
        pending = self._screened(suspects, u, equation, sources) if screen else suspects.copy()

        def sweep(movable: np.ndarray, pending: np.ndarray, active: bool = True) -> int:
            u = space.u.dat.data_ro_with_halos.copy()
            moves = 0
            if active:
                arrays = u.ctypes.data, movable.ctypes.data, pending.ctypes.data, sources.ctypes.data
                moves = self._relax(
                    ctypes.byref(self._discretisation), *arrays, space.owned, equation.ctypes.data, IMBALANCE, SWEEPS
                )
            space.u.dat.data_wo[:] = u[: space.owned]
            return space.comm.allreduce(moves)

        moves = sweep(self._movable & ~self._interface, pending)
        # Two ranks that move the same cell at once can undo each other's work, so at their interfaces they take turns.
        for _ in range(INTERFACE_ROUNDS if space.comm.size > 1 else 0):
            turns = (rank == space.comm.rank for rank in range(space.comm.size))
            if not (more := sum(sweep(self._movable, self._interface.copy(), own) for own in turns)):
                break
            moves += more
        return moves > 0

    def _screened(self, suspects: np.ndarray, u: np.ndarray, equation: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """Without the nodes that are plainly in balance."""
        flows = np.zeros((len(u), 4))
        cells = self.space.cell_nodes.shape[1]
        self._flows(ctypes.byref(self._discretisation), u.ctypes.data, cells, equation.ctypes.data, flows.ctypes.data)
        outflow, inflow, source, size = flows[: len(sources)].T
        source = source + sources * size
        outflow = outflow - source.clip(max=0)
        inflow = inflow + source.clip(min=0)
        cleared = np.zeros_like(suspects)
        least = np.minimum(outflow, inflow)
        most = np.maximum(outflow, inflow)
        cleared[: len(sources)] = (least > 1e-200) & (most < 1e150) & (most < np.exp(IMBALANCE) * least)
        return suspects & ~cleared
