"""The linear eigenproblem K u = λ M u at p = 2, by SLEPc's Krylov–Schur method on the inverse of K."""

from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from slepc4py import SLEPc

from plapeig.errors import ConvergenceError
from plapeig.solver.backend.factorisation import cholesky_options
from plapeig.solver.backend.options import petsc_options, prefixed
from plapeig.solver.fem.forms import State
from plapeig.solver.fem.quadrature import Discretisation
from plapeig.solver.state import Solution

TOLERANCE = 1e-12
# Of each entry of the residual over K's diagonal, with max |u| = 1.
LARGEST_RESIDUAL = 1e-8
# A first eigenvalue below this fraction of the second would swamp the others in the inverse of K.
NEARLY_SINGULAR = 1e-2


def linear_matrices(discretisation: Discretisation, points: int) -> tuple[PETSc.Mat, PETSc.Mat]:
    """K and M. A Dirichlet node has 1 and 0 on their diagonals."""
    space = discretisation.space
    w, v, dx = fd.TrialFunction(space.V), fd.TestFunction(space.V), fd.dx(domain=space.mesh, degree=2 * points - 1)
    stiffness, mass = discretisation.forms.matrices(State(space.u, 2, 0, 1, dx, space.coefficients), w, v)
    return fd.assemble(stiffness, bcs=space.bc).petscmat, fd.assemble(mass, bcs=space.bc, weight=0.0).petscmat


def lowest_modes(
    discretisation: Discretisation, points: int, count: int = 1, user_options: Mapping[str, Any] | None = None
) -> list[Solution]:
    """The `count` lowest eigenpairs, or as many as there are unknowns. Raises `ConvergenceError`."""
    space, (K, M) = discretisation.space, linear_matrices(discretisation, points)
    size, free, vector = M.getDiagonal().sum(), ~space.constrained[: space.owned], K.createVecRight()
    M.scale(1 / size)
    vector.array[:] = space.noise() if count > 1 else free
    count = min(count, space.comm.allreduce(int(free.sum())))

    def solved(shift: float) -> SLEPc.EPS:
        """In M u = θ (K + shift M) u the Dirichlet nodes have θ = 0, and the lowest modes have the largest θ."""
        eps = SLEPc.EPS().create(space.comm)
        eps.setOperators(M, K + shift * M if shift else K)
        eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        eps.setDimensions(count)
        eps.setInitialSpace(vector)
        factor = prefixed("st_", cholesky_options(space.comm, space.dissected))
        with petsc_options({"eps_type": "krylovschur", "eps_tol": TOLERANCE} | factor, user_options or {}):
            eps.setFromOptions()
            # No option may ask for other eigenpairs, or rougher ones.
            eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
            eps.setTolerances(min(TOLERANCE, eps.getTolerances()[0]))
            eps.solve()
        if eps.getConverged() < count:
            raise ConvergenceError(2, "Krylov–Schur found too few eigenpairs", "Check the mesh for very thin cells.")
        return eps

    # Above the first, the problem may have no Dirichlet set. A small shift then makes K definite, and finds a good one.
    eps = solved(shift := 1e-6 * K.getDiagonal().dot(M.getDiagonal()) * (count > 1))
    if count > 1 and (θ := eps.getEigenvalue(1).real) < NEARLY_SINGULAR * eps.getEigenvalue(0).real:
        eps.destroy()
        eps = solved(shift := 1 / θ)
    modes = []
    for number in range(count):
        λ = 1 / eps.getEigenpair(number, vector).real - shift
        vector.array[:] *= free * np.copysign(1, vector.sum())
        vector.scale(1 / vector.norm(PETSc.NormType.INFINITY))
        residual = (K * vector - M * vector * λ).array_r / K.getDiagonal().array_r
        if not space.largest(np.abs(residual)) <= LARGEST_RESIDUAL:
            raise ConvergenceError(2, "the eigenpair leaves a residual", "Check the mesh, and any PETSc options.")
        space.u.dat.data_wo[:] = vector.array_r
        modes.append(Solution(2.0, space.values() + 0.0, float(np.sqrt(abs(λ) / size))))
    eps.destroy()
    return modes
