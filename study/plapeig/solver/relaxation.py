"""Nonlinear Gauss–Seidel between Newton steps.

Where the weight |∇u|^(p−2) is negligible the line search is blind, so a Newton step can leave a node with a flux e¹⁰⁰
times too large, and each later step removes only one factor e. Balancing that node by itself removes them all. This
only improves the iterate: the residual that decides convergence is Firedrake's.
"""

import ctypes
from pathlib import Path

import numpy as np
from finat.quadrature import make_quadrature
from pyop2.compilation import load

from plapeig.solver.space import Space

# A node is left alone while the logarithm of its outflow over its inflow is below this.
IMBALANCE = 0.3
SWEEPS = 10

_SIZES = ("points", "nodes", "corners", "dimension", "axes")
_TABLES = ("weight", "basis", "slope", "corner_slope", "cell_nodes", "cell_corners", "first", "incident", "coordinates")


class _Discretisation(ctypes.Structure):
    _fields_ = (*((name, ctypes.c_int) for name in _SIZES), *((name, ctypes.c_void_p) for name in _TABLES))


def tabulate(element: object, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A scalar FInAT element's basis, as [point, node], and its derivatives, as [point, node, direction]."""
    table = element.fiat_equivalent.tabulate(1, points)  # type: ignore[attr-defined]
    directions = [tuple(row) for row in np.eye(points.shape[1], dtype=int).tolist()]
    return table[(0,) * points.shape[1]].T, np.stack([table[direction].T for direction in directions], axis=-1)


class Relaxation:
    def __init__(self, space: Space, points: int) -> None:
        self.space = space
        element, coordinates = space.V.finat_element, space.mesh.coordinates
        rule = make_quadrature(element.cell, 2 * points - 1)
        places = np.asarray(rule.point_set.points)
        weights = np.ones(1)
        for factor in getattr(rule, "factors", (rule,)):
            weights = np.outer(weights, factor.weights).ravel()
        basis, slope = tabulate(element, places)
        _, corner_slope = tabulate(coordinates.function_space().finat_element, places)
        cell_nodes = space.V.cell_node_map().values_with_halo
        real = [weights, basis, slope, corner_slope]
        whole = [
            cell_nodes,
            coordinates.cell_node_map().values_with_halo,
            np.r_[0, np.cumsum(np.bincount(cell_nodes.ravel()))],
            np.argsort(cell_nodes.ravel(), kind="stable"),
        ]
        self._tables = [np.ascontiguousarray(table, dtype=np.float64) for table in real]
        self._tables += [np.ascontiguousarray(table, dtype=np.int32) for table in whole]
        self._tables.append(coordinates.dat.data_ro_with_halos)
        sizes = *basis.shape, *corner_slope.shape[1:], space.mesh.geometric_dimension
        self._discretisation = _Discretisation(*sizes, *(table.ctypes.data for table in self._tables))
        self._movable = ~space.held
        source = Path(__file__).with_suffix(".c").read_text()
        self._relax = load(source, "c", ldargs=("-lm",), comm=space.comm).relax
        self._relax.argtypes = [*[ctypes.c_void_p] * 5, ctypes.c_int, ctypes.c_void_p, ctypes.c_double, ctypes.c_int]
        self._relax.restype = ctypes.c_long

    def apply(
        self, p: float, root: float, suspects: np.ndarray, terms: tuple[float, float, np.ndarray | float] = (1, 0, 0)
    ) -> bool:
        """Balance the suspect nodes of `space.u`, and those they disturb. Returns whether any moved.

        `terms` are the factor of u^(p−1), the floor on the weights, and the density of the load at each node.
        """
        space, moves, equation = self.space, 0, np.array([p, root, *terms[:2], 0], dtype=float)
        loads = np.full(space.owned, terms[2], dtype=float)
        # Ranks take turns, since two that move the same cell at once can undo each other's work.
        for turn in range(space.comm.size):
            u, pending = space.u.dat.data_ro_with_halos.copy(), suspects.copy()
            if turn == space.comm.rank:
                arrays = u.ctypes.data, self._movable.ctypes.data, pending.ctypes.data, loads.ctypes.data
                moves = self._relax(
                    ctypes.byref(self._discretisation), *arrays, space.owned, equation.ctypes.data, IMBALANCE, SWEEPS
                )
            space.u.dat.data_wo[:] = u[: space.owned]
        return space.comm.allreduce(moves) > 0
