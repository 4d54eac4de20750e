"""The derivative of an eigenvalue with respect to the positions of a mesh's vertices."""

from dataclasses import replace

import firedrake as fd
import numpy as np

from plapeig import parallel
from plapeig.errors import NoDerivativeError
from plapeig.geometry.distance.maxima import DistanceMaxima
from plapeig.geometry.domain.level import Level
from plapeig.geometry.domain.weight import Weight
from plapeig.geometry.mesh import Mesh
from plapeig.geometry.mesh.locate import interpolation
from plapeig.geometry.mesh.topology import find_rows
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.backend.process import entry_point
from plapeig.solver.driver import solve_problem
from plapeig.solver.fem.coefficients import on_level
from plapeig.solver.fem.forms import Forms
from plapeig.solver.fem.quotient import Quotient
from plapeig.solver.fem.shape_derivative import ShapeDerivative
from plapeig.solver.fem.space import Space
from plapeig.solver.methods import adaptive_solver

# The domain is bent by this much, both ways. That is far above the solver's error, and far below the mesh's.
BEND = 1e-4
# Slopes of the log of the root that differ by this mean a kink.
KINK = 0.02
# Of the central difference of a weight's function, relative to the mesh's extent.
NUDGE = 1e-6


@entry_point
def logarithmic_gradient(problem: Problem, pair: Eigenpair, options: SolverOptions) -> np.ndarray:
    """Of log λ, as [vertex, coordinate]. Raises `NoDerivativeError`. Under MPI each rank works alone."""
    mesh = problem.domain.finest.mesh
    gradient = np.zeros(mesh.vertices.shape)
    with parallel.using(fd.COMM_SELF):
        _require_simple(problem, pair, options)
        gradient[:, mesh.axes] = _on_adapted(problem, pair, options) if options.tol else _on_fixed(problem, pair)
    return gradient


def _on_fixed(problem: Problem, pair: Eigenpair) -> np.ndarray:
    assert pair.eigenfunction is not None and pair.quadrature_points and pair.root
    level = problem.domain.finest
    space = Space.linear(problem.domain.finest)
    space.assign(pair.eigenfunction)
    slopes = ShapeDerivative(Quotient(space, pair.quadrature_points, Forms.of(problem)))
    gradient = np.empty((len(level.mesh.vertices), len(level.mesh.axes)))
    gradient[space.numbers] = slopes.at(pair.p, pair.root)
    for name, weight in level.weights.items():
        if weight.function:
            gradient += _through_samples(level, name, slopes)
    return gradient


def _through_samples(level: Level, name: str, slopes: ShapeDerivative) -> np.ndarray:
    """A function stays where it is, so its samples change as the cells move."""
    mesh = level.mesh
    space = slopes.quotient.space
    function = level.weights[name].function
    assert function is not None
    w = space.coefficients[name].values
    by_node = fd.assemble(fd.derivative(slopes.lagrangian, w)).dat.data_ro[w.cell_node_map().values]
    cells = mesh.cells[find_rows(mesh.cells, space.numbers[space.V.cell_node_map().values])]
    apart = np.arange(mesh.cells.size).reshape(mesh.cells.shape)
    step = NUDGE * mesh.extent

    def samples(corner: int, axis: int, by: float) -> np.ndarray:
        corners = mesh.vertices[mesh.cells]
        corners[:, corner, axis] += by
        weight = Weight.sampled(function, Mesh(corners.reshape(-1, 3), apart, mesh.shape), like=mesh)
        return on_level(space.mesh, space.numbers, replace(level, robin=(), weights={name: weight}))[name].by_cell

    gradient = np.zeros((len(mesh.vertices), len(mesh.axes)))
    for corner in range(cells.shape[1]):
        for column, axis in enumerate(mesh.axes):
            change = (samples(corner, axis, step) - samples(corner, axis, -step)) / (2 * step)
            gradient[:, column] += np.bincount(cells[:, corner], (by_node * change).sum(axis=1), len(gradient))
    return gradient / slopes.quotient.mass()


def _on_adapted(problem: Problem, pair: Eigenpair, options: SolverOptions) -> np.ndarray:
    """The adapted solution is not stored, so it is found again. Its cells move with those that they lie in."""
    assert pair.eigenfunction is not None
    peak = np.abs(pair.eigenfunction).argmax()
    u = pair.eigenfunction
    piece = next(piece for piece in problem.domain.pieces(adaptive=True) if peak in piece.vertices)
    if problem.index > 2 and len(piece.vertices) < len(u):
        raise NoDerivativeError("with --tol, the shape gradient of an index above 2 is for a domain in one piece.")
    part = replace(problem.on(levels=piece.levels), index=problem.index if u.min() < 0 else 1)
    current = adaptive_solver(part, options, lambda _: None).on_own_mesh(pair.p)
    current.branch.release()
    mesh = problem.domain.finest.mesh
    current.branch.space.assign(current.solution.u)
    slopes = current.mesh.for_vertices(current.shape_derivative().at(pair.p, current.solution.root))
    gradient = np.zeros((len(slopes), 3))
    gradient[:, current.mesh.first.axes] = slopes
    places = current.mesh.on_flat(current.mesh.node_parameters(current.mesh.vertex_space)[1])
    return interpolation(mesh.vertices, mesh.cells, places).T @ gradient[:, mesh.axes]


def _require_simple(problem: Problem, pair: Eigenpair, options: SolverOptions) -> None:
    """Where eigenpairs tie, bending the domain one way favours one of them and the other way another."""
    level = problem.domain.finest
    alone = problem.index == 1 and level.pieces().max() == 0
    if alone and (problem.domain.has_one_maximum or not DistanceMaxima.of(level).compete):
        return
    mesh = level.mesh
    tol = options.tol or 0.0
    p = pair.p
    x, y, z = ((mesh.vertices - mesh.centre) / mesh.extent).T
    bending = np.column_stack([0.6 * x + y + 0.7 * z + 2 * x * x, 0.9 * z - 0.5 * y + 1.3 * y * y, 0.8 * z * z - z / 9])
    bending[:, np.ptp(mesh.vertices, axis=0) == 0] = 0
    size = min(0.02, max(BEND, 100 * tol / p))
    roots = []
    # The bent copies have flat cells, so on a curved domain they are compared with one that has too.
    weights = {1: 1, -1: 1, 0: -2} if tol and problem.domain.curving else {1: 1, -1: 1}
    for sign in weights:
        bent = replace(level, mesh=replace(mesh, vertices=mesh.vertices + sign * size * mesh.extent * bending))
        on_bent = problem.on(levels=[bent], builtin=None, curving=None)
        (found,), _ = solve_problem(on_bent, [p], options, None, lambda *_: None)
        if found.root is None:
            raise NoDerivativeError(f"it could not be shown that the eigenvalue is simple: {found.message}")
        roots.append(found.root / (pair.root or 1))
    second_difference = np.log(roots) @ list(weights.values())
    if abs(second_difference) > KINK * size + 2 * tol / p:
        raise NoDerivativeError(
            f"the eigenvalue at p = {p:g} is multiple, or nearly so, and has no derivative: two eigenfunctions tie, "
            "and a change of shape favours one or the other."
        )
