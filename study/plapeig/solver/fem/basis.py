"""The mass matrix of a mesh, and eigenfunctions that are orthonormal in it."""

import firedrake as fd
import numpy as np
from scipy import linalg
from scipy.sparse import csr_array

from plapeig import parallel
from plapeig.problem import Problem
from plapeig.solver.backend.process import entry_point
from plapeig.solver.fem.forms import Forms, State
from plapeig.solver.fem.space import Space

# Gauss points per direction, which are exact for a density that is linear in each cell.
POINTS = 3


@entry_point
def mass_matrix(problem: Problem) -> csr_array:
    """In the order of the finest level's vertices. Each rank assembles all of it."""
    with parallel.using(fd.COMM_SELF):
        space = Space.linear(problem.domain.finest)
    forms = Forms.of(problem)
    state = State(space.u, 2, 0, 1, forms.measure(space.V, POINTS), space.coefficients)
    w = fd.TrialFunction(space.V)
    v = fd.TestFunction(space.V)
    form = sum(state.integral(term, lambda at: at.scaled(w) * at.scaled(v)) for term in forms.below)
    starts, columns, values = fd.assemble(form, mat_type="aij").petscmat.getValuesCSR()
    order = np.argsort(space.numbers)
    return csr_array((values, columns, starts))[order][:, order]


def orthonormal(functions: np.ndarray, mass: csr_array) -> np.ndarray:
    """By Gram and Schmidt, which only scales eigenfunctions that are orthogonal already."""
    factor = linalg.cholesky(functions.T @ (mass @ functions), lower=True)
    return linalg.solve_triangular(factor, functions.T, lower=True).T
