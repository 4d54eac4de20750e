"""PETSc's sparse Cholesky factorisations, set up so that they reveal a matrix that is not positive definite."""

import re
from typing import Any

from firedrake.petsc import PETSc
from mpi4py import MPI

# PETSC_ERR_MAT_CH_ZRPVT, which is how CHOLMOD reports a matrix that is not positive definite.
_ZERO_PIVOT = 81
# PETSC_ERR_MEM, and how the libraries say the same.
_NO_MEMORY = 55
_NO_MEMORY_IN_LIBRARY = r"(?i)out of memory|CHOLMOD.*status -[23]\b|INFOG\(1\)=-(5|7|13)\b"
_MUMPS_NO_MEMORY = (-5, -7, -13)
_DIRECT = {"ksp_type": "preonly", "pc_type": "cholesky"}
# LDLᵀ. Without ICNTL(13), ScaLAPACK would factorise the last block, and leave its negative pivots uncounted.
MUMPS = _DIRECT | {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_13": 1, "mat_mumps_icntl_14": 100}
_CHOLMOD = _DIRECT | {
    "pc_factor_mat_solver_type": "cholmod",
    "mat_cholmod_factor": "supernodal",
    "mat_cholmod_print": 0,
}
_IN_GIVEN_ORDER = {"pc_factor_mat_ordering_type": "natural", "mat_cholmod_nmethods": 1}


def cholesky_options(comm: MPI.Comm, dissected: bool = False) -> dict[str, Any]:
    """CHOLMOD on one rank and MUMPS on several. `dissected` unknowns are in a nested dissection order already."""
    if comm.size > 1 or not PETSc.Sys.hasExternalPackage("cholmod"):
        return dict(MUMPS)
    return _CHOLMOD | (_IN_GIVEN_ORDER if dissected else {})


def negative_eigenvalues(ksp: PETSc.KSP, matrix: PETSc.Mat) -> int | None:
    """Set the preconditioner up, and count them by Sylvester's law of inertia. None if it broke down.

    CHOLMOD breaks down at the first, and any preconditioner but a Cholesky factor counts none.
    """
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
        return None
    by_mumps = pc.getType() == "cholesky" and pc.getFactorSolverType() == "mumps"
    if by_mumps and pc.getFactorMatrix().getMumpsInfog(1) in _MUMPS_NO_MEMORY:
        raise MemoryError("MUMPS could not allocate its factor")
    if matrix.comm.tompi4py().allreduce(pc.getFailedReason() != PETSc.PC.FailedReason.NOERROR, MPI.LOR):
        return None
    return pc.getFactorMatrix().getMumpsInfog(12) if by_mumps else 0


def factorise(ksp: PETSc.KSP, matrix: PETSc.Mat) -> bool:
    """Set the preconditioner up. False means that the matrix is not positive definite."""
    return negative_eigenvalues(ksp, matrix) == 0


def is_out_of_memory(error: PETSc.Error) -> bool:
    """Whether PETSc, CHOLMOD or MUMPS failed to allocate."""
    return error.ierr == _NO_MEMORY or bool(re.search(_NO_MEMORY_IN_LIBRARY, str(error)))
