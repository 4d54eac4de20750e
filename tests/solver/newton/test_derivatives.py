"""Every objective's derivatives against finite differences, and the C relaxation against Firedrake's residual."""

import numpy as np
import pytest

from plapeig.geometry.prepare import prepare
from plapeig.options import MeshOptions
from plapeig.options.poisson import PoissonOptions
from plapeig.problem import Problem
from plapeig.solver.fem.forms import Forms
from plapeig.solver.fem.quadrature import Discretisation
from plapeig.solver.fem.space import Space
from plapeig.solver.newton.convergence import Tolerance
from plapeig.solver.newton.functional import Functional, SmoothedFunctional
from plapeig.solver.newton.objective import Objective
from plapeig.solver.newton.primal_dual import FluxDirection, SmoothedObjective
from plapeig.solver.newton.relaxation import Relaxation

SIDE = {"refine": 2, "robin": 2, "dirichlet": "plane:1,0,0,-1", "stiffness": lambda x, y: 2 + x * y}
PROBLEMS = {
    "plain": lambda: Problem.posed(prepare("square", MeshOptions(refine=2))),
    "weighted, Robin": lambda: Problem.posed(prepare("square", MeshOptions(**SIDE, density=lambda x, y: 3 + x))),
    "Poisson": lambda: Problem.loaded(prepare("square", PoissonOptions(**SIDE, source=2))),
}
SMOOTHING = 0.1
pytestmark = pytest.mark.parametrize("name", PROBLEMS)


def at_random_u(name):
    problem = PROBLEMS[name]()
    integrals = Discretisation(lambda: Space.linear(problem.domain.finest), Forms.of(problem))[2]
    integrals.space.assign(1 + np.random.default_rng(1).random(integrals.space.V.dim()))
    return integrals


def central_difference(function, h=1e-6):
    return (function(h) - function(-h)) / (2 * h)


def times(matrix, values):
    x = matrix.createVecRight()
    x.array[:] = values
    return (matrix * x).array.copy()


@pytest.mark.parametrize("p", [1.5, 3.7])
def test_the_gradient_is_the_derivative_of_the_objective(name, p):
    integrals = at_random_u(name)
    if name == "Poisson":
        objective = (SmoothedFunctional if p < 2 else Functional)(integrals, lambda _: 0.0)
    else:
        objective = (SmoothedObjective if p < 2 else Objective)(integrals)
    integrals.space.assign(integrals.space.values() / integrals.space.values().max())
    objective.pose(p, integrals.root(p, 1.0), Tolerance(1, 1, regularisation=SMOOTHING, source_share=0.2 * (p > 2)))
    x, direction = objective.integrals.matrix.createVecs()
    x.array[:] = objective.point()
    direction.array[:] = integrals.space.noise()
    slope = central_difference(lambda h: objective.move_to(x + h * direction).value)
    assert objective.move_to(x).gradient() @ direction.array == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("p", [1.5, 3.7])
def test_the_matrix_is_the_derivative_of_the_residual(name, p):
    integrals = at_random_u(name)
    space = integrals.space
    root = integrals.root(p, 1.0)
    if p < 2:
        flux = FluxDirection(integrals, changes_sign=False)
        integrals = flux.smoothed
        integrals.p.assign(p)
        flux.start(root, SMOOTHING / 10)
    integrals.unit.assign(root)
    integrals.regularisation.assign(0.3)
    u, direction = space.u.dat.data_ro.copy(), space.noise()
    product = times(integrals.jacobian() if name == "Poisson" else integrals.assemble_matrix(σ=1), direction)

    def residual(h):
        space.u.dat.data_wo[:] = u + h * direction
        return integrals.residual()

    change = central_difference(residual)
    # Below 2, the mass's coefficient is smoothed in the matrix alone.
    allowed = 1e-3 if p < 2 and name != "Poisson" else 1e-6
    assert product == pytest.approx(change, abs=allowed * np.abs(change).max())


@pytest.mark.parametrize("p", [3.7, 20])
def test_a_relaxed_node_satisfies_firedrake_s_equation(monkeypatch, name, p):
    monkeypatch.setattr("plapeig.solver.newton.relaxation.IMBALANCE", 1e-11)
    integrals = at_random_u(name)
    space = integrals.space
    root = integrals.root(p, 1.0)
    integrals.unit.assign(root)
    load = integrals.load / root**p if name == "Poisson" else 0 * integrals.node_sizes
    terms = (0, 0, load / integrals.node_sizes.clip(1e-300)) if name == "Poisson" else (1, 0, 0)
    relaxation = Relaxation(space, 2, integrals.forms)
    start = space.u.dat.data_ro.copy()
    for node in np.flatnonzero(~space.constrained):
        space.u.dat.data_wo[:] = start
        space.u.dat.data[node] = 3
        relaxation._movable = np.arange(len(start)) == node
        # Each sweep takes the term λu^(p−1) from the one before.
        for _ in range(500):
            relaxation.apply(p, root, relaxation._movable, terms)
        found = space.u.dat.data_ro[node]
        residuals = []
        for factor in (1 - 1e-6, 1 + 1e-6):
            space.u.dat.data[node] = factor * found
            residuals.append((integrals.residual() - load)[node])
        assert residuals[0] < 0 < residuals[1]
