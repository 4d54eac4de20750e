"""Newton's method in a large volume, where a Cholesky factor grows much faster than the mesh.

Conjugate gradients under algebraic multigrid find the steps, and a direction of negative curvature stands in for a
failed factorisation. The test of convergence is the same. Wherever multigrid falters, the direct solver takes over.
"""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from plapeig.geometry.level import Level
from plapeig.geometry.limits import memory_available, memory_needed
from plapeig.options import SolverOptions
from plapeig.solver.convergence import Tolerance
from plapeig.solver.database import chosen, petsc_options
from plapeig.solver.linear import linear_matrices
from plapeig.solver.newton.iteration import Control, Newton
from plapeig.solver.newton.marching import NewtonStage
from plapeig.solver.newton.shift import SAFE_GAP, Shift
from plapeig.solver.stage import StepFailure
from plapeig.solver.state import Solution

Reason = PETSc.KSP.ConvergedReason

# Below this, the factor is as fast.
FEWEST_VERTICES = 25_000
# The preconditioned norm measures the error of the step at every node, however small its weight.
_CG = {"ksp_type": "cg", "ksp_norm_type": "preconditioned", "ksp_rtol": 1e-3, "ksp_atol": 0, "ksp_max_it": 150}
_MULTIGRID = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.02,
    "pc_gamg_threshold_scale": 0,
    "pc_gamg_reuse_interpolation": True,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
# CG never shrinks the residual along a negative mode, and a random one has far more than this of every mode.
PROBE = 1e-7
# Old coarse levels serve until CG needs more iterations than this.
STALE_AFTER = 25
# From this multiple of the gap that the proof needs, a step goes straight to that gap, and so can be the last.
NEAR_THE_PROOF = 100
# Each costs a twentieth of a Newton step.
INVERSE_ITERATIONS = 8
_INDEFINITE = (Reason.DIVERGED_INDEFINITE_MAT, Reason.DIVERGED_INDEFINITE_PC)


def wins(level: Level, options: SolverOptions) -> bool:
    own_choice = any(name in chosen(options.petsc_options) for name in ("pc_type", "ksp_type", "snes_type"))
    return level.mesh.dimension == 3 and len(level.mesh.vertices) >= FEWEST_VERTICES and not own_choice


class MultigridNewton(Newton):
    def _linear_solver(self) -> dict[str, Any]:
        return _CG | _MULTIGRID | {"ksp_initial_guess_nonzero": True}

    def _linearise(self, snes: PETSc.SNES, x: PETSc.Vec, *_: PETSc.Mat) -> None:
        """Only the solve shows whether σ is low enough, so it is done here. SNES then finds it converged."""
        self._gradient.copy(self._last_gradient)
        ksp, shift, step = snes.getKSP(), self._control.shift, snes.getSolutionUpdate()
        reuse = self._control.drift_since_factor < np.inf and ksp.getIterationNumber() <= STALE_AFTER
        if shift.least_gap <= (proof_gap := self._tolerance.proof_gap) < shift.gap < NEAR_THE_PROOF * proof_gap:
            shift = Shift(proof_gap, shift.least_gap)
        if snes.getIterationNumber() == 0:
            # The aggregates follow the weights, which change with p.
            ksp.getPC().reset()
        while True:
            ksp.setOperators(matrix := self._matrix(x, shift))
            matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            ksp.getPC().setReusePreconditioner(reuse)
            step.zeroEntries()
            try:
                ksp.solve(self._gradient, step)
            except PETSc.Error:
                raise StepFailure("the weights vary too much for multigrid") from None
            if (reason := ksp.getConvergedReason()) > 0:
                break
            if not reuse and (reason not in _INDEFINITE or shift.gap == SAFE_GAP):
                raise StepFailure("multigrid did not converge")
            shift, reuse = shift if reuse else shift.widened(), False
        # Each solve is with the present matrix, so old coarse levels do not make it any less a fresh one.
        self._control = Control(shift, 0.0, genuine=True)

    def _judge(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        reason = super()._judge(snes, iteration, norms)
        if self._control.converged and self._tolerance.proof_gap < np.inf and not self._is_definite(snes.getKSP()):
            raise StepFailure("multigrid could not show that this is the least eigenvalue")
        return reason

    def _is_definite(self, ksp: PETSc.KSP) -> bool:
        space, (probe, response), norm = self.space, self.quotient.matrix.createVecs(), ksp.getNormType()
        noise = np.random.default_rng(0).normal(size=space.V.dim())[space.numbers[: space.owned]]
        probe.array[:] = noise * np.sqrt(np.abs(self._diagonal.array_r))
        before = ksp.getTolerances()
        ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        ksp.setTolerances(PROBE)
        ksp.solve(probe, response)
        ksp.setNormType(norm)
        ksp.setTolerances(*before)
        return ksp.getConvergedReason() > 0


class MultigridStage(NewtonStage):
    iteration: type[Newton] = MultigridNewton
    # Each p needs new aggregates, and a mesh this fine makes the branch smooth.
    longest_stride = 2.0

    def correct(self, guess: Solution, tolerance: Tolerance, rough: bool = False) -> Solution:
        try:
            return super().correct(guess, tolerance, rough)
        except StepFailure as failure:
            if self.iteration is Newton:
                raise
            if (
                memory_needed("tetrahedron", self.space.comm.allreduce(self.space.mesh.cell_set.size))
                > memory_available()
            ):
                raise StepFailure(f"{failure}, and a direct solve would not fit in memory") from None
        self.release()
        self.iteration = Newton
        return super().correct(guess, tolerance, rough)

    def start(self, goal: float, tolerance: Tolerance) -> Solution:
        """From the torsion function, by inverse iteration."""
        K, M = linear_matrices(self.space, self.forms, self.track.points)
        ksp, u = PETSc.KSP().create(self.space.comm), K.createVecRight()
        ksp.setOperators(K)
        ksp.setInitialGuessNonzero(True)
        with petsc_options(_CG | _MULTIGRID):
            ksp.setFromOptions()
            ksp.solve(M.getDiagonal(), u)
            for _ in range(INVERSE_ITERATIONS):
                ksp.solve(M * u * (u.dot(K * u) / u.dot(M * u)), u)
        ksp.destroy()
        self.space.u.dat.data_wo[:] = u.array_r / u.max()[1]
        guess = Solution(2.0, self.space.values(), np.sqrt(u.dot(K * u) / u.dot(M * u)))
        return self.correct(guess, tolerance if goal == 2 else tolerance.on_the_way(), rough=True)
