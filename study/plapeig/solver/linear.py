"""Cholesky factorisation, and the linear eigenproblem at p = 2."""

from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from slepc4py import SLEPc

from plapeig.errors import ConvergenceError
from plapeig.solver.convergence import FINAL
from plapeig.solver.database import chosen
from plapeig.solver.database import petsc_options as petsc_options
from plapeig.solver.forms import Forms, State
from plapeig.solver.space import Space

# PETSC_ERR_MAT_CH_ZRPVT, which is how CHOLMOD reports a matrix that is not positive definite.
_ZERO_PIVOT = 81
# Over all ranks, which is about twice the seam. A longer one is too much for one rank, and MUMPS takes over.
MOST_GHOSTS = 12_000
FEWEST_NODES = 5000


def cholesky_options(comm: MPI.Comm, prefix: str = "", indefinite: bool = False) -> dict[str, Any]:
    """CHOLMOD on one rank and MUMPS on several, each set up to reveal a matrix that is not positive definite.

    Only MUMPS factorises an `indefinite` one, and counts its negative eigenvalues.
    """
    options: dict[str, Any] = {"ksp_type": "preonly", "pc_type": "cholesky"}
    if comm.size == 1 and not indefinite and PETSc.Sys.hasExternalPackage("cholmod"):
        options |= {"pc_factor_mat_solver_type": "cholmod", "mat_cholmod_factor": "supernodal", "mat_cholmod_print": 0}
    else:
        options |= {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_13": 1, "mat_mumps_icntl_14": 100}
    return {prefix + key: value for key, value in options.items()}


def cholesky_for(space: Space, prefix: str = "", user_options: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The fastest for a space's definite matrices, unless an option of the user's is meant for PETSc's own factor."""
    options, ghosts = cholesky_options(space.comm), space.comm.allreduce(len(space.held) - space.owned)
    pays = 0 < ghosts <= MOST_GHOSTS if space.comm.size > 1 else space.owned >= FEWEST_NODES
    possible = PETSc.Sys.hasExternalPackage("cholmod") and PETSc.IntType == np.int32
    tuned = any(name.startswith(("pc_factor", "mat_", "st_")) for name in chosen(user_options or {}))
    if pays and possible and space.mesh.topological_dimension == 2 and not tuned:
        kind = "Dissected" if space.dissected else "Substructuring"
        options |= {"pc_type": "python", "pc_python_type": f"plapeig.solver.substructuring.{kind}"}
    return {prefix + key: value for key, value in options.items()}


def factorise(ksp: PETSc.KSP, matrix: PETSc.Mat) -> bool:
    """Set the preconditioner up. False means that the matrix is not positive definite."""
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    ksp.setOperators(matrix)
    pc = ksp.getPC()
    pc.setReusePreconditioner(False)
    pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
    try:
        pc.setUp()
    except PETSc.Error as error:
        if error.ierr != _ZERO_PIVOT:
            raise
        # A first factorisation that fails leaves a factor that CHOLMOD cannot analyse again.
        pc.reset()
        ksp.setOperators(matrix)
        return False
    definite = pc.getFailedReason() == PETSc.PC.FailedReason.NOERROR
    if definite and pc.getType() == "cholesky" and pc.getFactorSolverType() == "mumps":
        definite = pc.getFactorMatrix().getMumpsInfog(12) == 0
    return matrix.comm.tompi4py().allreduce(definite, MPI.LAND)


def linear_matrices(space: Space, forms: Forms, points: int) -> tuple[PETSc.Mat, PETSc.Mat]:
    """K and M at p = 2. A held node has 1 and 0 on their diagonals."""
    w, v, dx = fd.TrialFunction(space.V), fd.TestFunction(space.V), fd.dx(domain=space.mesh, degree=2 * points - 1)
    stiffness, mass = forms.matrices(State(space.u, 2, 0, 1, dx, space.coefficients), w, v)
    return fd.assemble(stiffness, bcs=space.bc).petscmat, fd.assemble(mass, bcs=space.bc, weight=0.0).petscmat


def linear_eigenfunction(space: Space, forms: Forms, points: int, user_options: Mapping[str, Any]) -> float:
    """Set `space.u` to the first eigenfunction for p = 2, by Krylov–Schur, and return √λ."""
    K, M = linear_matrices(space, forms, points)
    size = M.getDiagonal().sum()
    M.scale(1 / size)
    # In M u = θ K u the held nodes have θ = 0, and the first eigenfunction has the largest θ.
    eps = SLEPc.EPS().create(space.comm)
    eps.setOperators(M, K)
    eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    start = K.createVecRight()
    start.array[:] = ~space.held[: space.owned]
    eps.setInitialSpace(start)
    with petsc_options(
        {"eps_type": "krylovschur", "eps_tol": 1e-12} | cholesky_for(space, "st_", user_options), user_options
    ):
        eps.setFromOptions()
        # No option may ask for another eigenpair, or a rougher one.
        eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
        eps.setTolerances(min(1e-12, eps.getTolerances()[0]))
        eps.solve()
    if eps.getConverged() < 1:
        raise ConvergenceError(2, "Krylov–Schur found no eigenpair", "Check the mesh for very thin cells.")
    θ = eps.getEigenpair(0, start).real
    start.scale(np.sign(start.sum()) / start.norm(PETSc.NormType.INFINITY))
    space.u.dat.data_wo[:] = np.where(space.held[: space.owned], 0, start.array_r)
    eps.destroy()
    residual = (K * start - M * start / θ).array_r / K.getDiagonal().array_r
    if not space.largest(np.abs(residual)) <= FINAL.step:
        raise ConvergenceError(2, "the eigenpair leaves a residual", "Check the mesh, and any PETSc options.")
    return float(1 / np.sqrt(size * θ))
