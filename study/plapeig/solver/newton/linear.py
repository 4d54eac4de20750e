"""PETSc's linear solvers for Newton's method: Cholesky, LDLᵀ with its inertia, and CG under algebraic multigrid.

Each also says whether its matrix is positive definite, which decides the shift and shows that a minimum is one.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from plapeig.solver.backend.factorisation import MUMPS, cholesky_options, negative_eigenvalues
from plapeig.solver.backend.options import chosen
from plapeig.solver.fem.space import Space
from plapeig.solver.newton.parts import Iterate, LinearSolver
from plapeig.solver.newton.shift import Shift
from plapeig.solver.state import StepFailure

Reason = PETSc.KSP.ConvergedReason

# An old factor preconditions GMRES well until log |∇u|^(p−2) has changed by this.
REUSE_FACTOR_BELOW = 0.3
# Once GMRES takes more iterations than this, a new factor is cheaper.
STALE_FACTOR = 5
_GMRES = {"ksp_type": "gmres", "ksp_max_it": 8, "ksp_rtol": 1e-3, "ksp_converged_maxits": True}

# On fewer vertices a factor is as fast as multigrid.
FEWEST_FOR_MULTIGRID = 25_000
# The preconditioned norm measures the error of the step at every node, however small the coefficient is there.
CG = {"ksp_type": "cg", "ksp_norm_type": "preconditioned", "ksp_rtol": 1e-3, "ksp_atol": 0, "ksp_max_it": 150}
GAMG = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.02,
    "pc_gamg_threshold_scale": 0,
    "pc_gamg_reuse_interpolation": True,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
# Sparse interpolation, and one sweep each way, which keeps the cycle symmetric on any number of ranks.
HYPRE = {
    "pc_type": "hypre",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4,
    "pc_hypre_boomeramg_strong_threshold": 0.5,
    "pc_hypre_boomeramg_no_CF": True,
    "pc_hypre_boomeramg_relax_type_down": "l1-Gauss-Seidel",
    "pc_hypre_boomeramg_relax_type_up": "backward-l1-Gauss-Seidel",
}
# Old coarse levels serve until CG needs more iterations than this.
STALE_MULTIGRID = 25
# CG never shrinks the residual along a negative mode, and a random one has far more than this of every mode.
PROBE = 1e-7
# From this multiple of the shift at which the matrix must be definite, a step goes straight there, and can be the last.
NEARLY_THERE = 100


class Cholesky(LinearSolver):
    """Or whichever preconditioner the user's options name."""

    def __init__(self, user_options: Mapping[str, Any]) -> None:
        self._chosen = chosen(user_options)

    def options(self, space: Space) -> dict[str, Any]:
        if "pc_type" in self._chosen:
            return {}
        return (
            cholesky_options(space.comm, space.dissected and "pc_factor_mat_solver_type" not in self._chosen) | _GMRES
        )

    def set_up(self, at: Iterate, matrix: PETSc.Mat) -> int | None:
        reuse = at.change_since_set_up < REUSE_FACTOR_BELOW and at.ksp.getIterationNumber() <= STALE_FACTOR
        if at.ksp.getPC().getType() == "cholesky" and at.ksp.getType() in ("gmres", "preonly"):
            at.ksp.setType("gmres" if reuse else "preonly")
        if reuse:
            return 0
        count = negative_eigenvalues(at.ksp, matrix)
        at.change_since_set_up = 0.0 if count == 0 else np.inf
        return count


class Inertia(LinearSolver):
    """MUMPS's LDLᵀ of an indefinite matrix. It decides the Morse index, so no option of the user's reaches it."""

    prefix = "inertia_"

    def __init__(self, user_options: Mapping[str, Any]) -> None:
        pass

    def options(self, space: Space) -> dict[str, Any]:
        return dict(MUMPS)

    def set_up(self, at: Iterate, matrix: PETSc.Mat) -> int | None:
        at.change_since_set_up = 0.0
        return negative_eigenvalues(at.ksp, matrix)


class Multigrid(LinearSolver):
    """Where a factor is too large, or does not scale. A direction of negative curvature shows an indefinite matrix."""

    def __init__(self, user_options: Mapping[str, Any]) -> None:
        self._chosen = chosen(user_options)
        self._iterations = 0

    def options(self, space: Space) -> dict[str, Any]:
        planar = space.mesh.topological_dimension < 3 and PETSc.Sys.hasExternalPackage("hypre")
        preconditioner = self._chosen.get("pc_type", "hypre" if planar else "gamg")
        return CG | (HYPRE if preconditioner == "hypre" else GAMG)

    def first_shift(self, at: Iterate) -> Shift:
        goal = at.tolerance.definite_at
        return Shift(goal, at.shift.least) if at.shift.least <= goal < at.shift.size < NEARLY_THERE * goal else at.shift

    def set_up(self, at: Iterate, matrix: PETSc.Mat) -> int | None:
        """Only a solve shows whether the matrix is definite, so it is done here. SNES then finds it converged."""
        ksp = at.ksp
        if at.number == 0:
            # The coarse levels follow the coefficient, which changes with p.
            ksp.getPC().reset()
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        ksp.setOperators(matrix)
        stale = at.change_since_set_up == np.inf or self._iterations > STALE_MULTIGRID
        for reuse in (False,) if stale else (True, False):
            ksp.getPC().setReusePreconditioner(reuse)
            ksp.setInitialGuessNonzero(False)
            try:
                ksp.solve(at.gradient, at.step)
            except PETSc.Error:
                raise StepFailure("the coefficient varies too much for multigrid") from None
            self._iterations = ksp.getIterationNumber()
            if (reason := ksp.getConvergedReason()) > 0:
                ksp.setInitialGuessNonzero(True)
                # The solve was with the present matrix, so old coarse levels do not make it any less a fresh one.
                at.change_since_set_up = 0.0
                return 0
        if reason not in (Reason.DIVERGED_INDEFINITE_MAT, Reason.DIVERGED_INDEFINITE_PC):
            raise StepFailure("multigrid did not converge")
        at.change_since_set_up = np.inf
        return None

    def verify(self, at: Iterate) -> None:
        if at.tolerance.definite_at < np.inf and not is_definite(at.ksp, at.objective.space.noise()):
            raise StepFailure("multigrid could not show that this is the least eigenvalue")


def is_definite(ksp: PETSc.KSP, noise: np.ndarray) -> bool:
    """Whether CG solves for a random right-hand side without meeting negative curvature."""
    matrix = ksp.getOperators()[0]
    norm = ksp.getNormType()
    before = ksp.getTolerances()
    probe, response = matrix.createVecs()
    probe.array[:] = noise * np.sqrt(np.abs(matrix.getDiagonal().array_r))
    ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    ksp.setTolerances(PROBE)
    ksp.solve(probe, response)
    ksp.setNormType(norm)
    ksp.setTolerances(*before)
    return ksp.getConvergedReason() > 0


def multigrid_pays(dimension: int, vertices: int, ranks: int, user_options: Mapping[str, Any]) -> bool:
    """In a large volume, on several ranks, or if the user names a multigrid preconditioner and no other solver."""
    own = chosen(user_options)
    if "snes_type" in own or own.get("ksp_type", "cg") != "cg" or own.get("pc_type", "gamg") not in ("gamg", "hypre"):
        return False
    tuned_factor = any(name.startswith(("pc_factor", "mat_mumps", "mat_cholmod")) for name in own)
    large = vertices >= FEWEST_FOR_MULTIGRID and (dimension == 3 or (dimension == 2 and ranks > 1))
    return "pc_type" in own or (large and not tuned_factor)
