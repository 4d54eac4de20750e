"""The eigenpairs that need no Newton step: all of those at p = 2, and the constants."""

from dataclasses import replace

import numpy as np

from plapeig.errors import ConvergenceError
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.adaptive.modes import ModeAdaptation
from plapeig.solver.fem.forms import Forms
from plapeig.solver.fem.modes import lowest_modes
from plapeig.solver.fem.quadrature import Discretisation, first_rule
from plapeig.solver.fem.space import Space


def constant(p: float, vertices: np.ndarray, tol: float | None) -> Eigenpair:
    """On the piece with these vertices, which has no Dirichlet set or Robin condition."""
    pair = Eigenpair(p, True, 0, 0.0, 1.0 * vertices, upper_bound=True)
    if tol:
        return replace(pair, error_estimate=0.0, dofs=int(vertices.sum()))
    return replace(pair, mesh_error=0.0)


def linear_spectrum(problem: Problem, options: SolverOptions) -> list[Eigenpair]:
    """On all bodies at once."""
    try:
        if options.tol:
            return ModeAdaptation(problem, options, problem.indices).solve()
        return _on_fixed_mesh(problem, options)
    except ConvergenceError as error:
        return [Eigenpair(2.0, False, 0, message=str(error), index=index) for index in problem.indices]


def _on_fixed_mesh(problem: Problem, options: SolverOptions) -> list[Eigenpair]:
    level = problem.domain.finest
    constants = problem.domain.unconstrained_bodies()
    discretisation = Discretisation(lambda: Space.linear(level), Forms.of(problem))
    points = first_rule(options.quadrature)
    modes = lowest_modes(discretisation, points, problem.index, options.petsc_options)
    # Only on warped quadrilaterals, and under weights, is the first rule inexact.
    may_be_inexact = options.quadrature == "accurate" and (level.weights or level.mesh.shape == "quadrilateral")
    while may_be_inexact and modes[-1].root:
        probes = [modes[number] for number in {constants, len(modes) - 1} if constants <= number < len(modes)]
        needed = max((discretisation.best_rule(probe, points)[0] for probe in probes), default=points)
        if needed == points:
            break
        points = needed
        modes = lowest_modes(discretisation, points, problem.index, options.petsc_options)
    pairs = []
    for index in problem.indices:
        is_constant = index <= constants
        mode = replace(modes[index - 1], round_off=0.0) if is_constant else modes[index - 1]
        pair = discretisation.eigenpair(mode, points, options.quadrature, 0)
        root = 0.0 if is_constant else pair.root
        pairs.append(replace(pair, root=root, index=index, morse_index=index - 1 or None))
    return pairs
