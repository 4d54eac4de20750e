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
from plapeig.solver.newton.iteration import REUSE_FACTOR_BELOW, Control, Newton
from plapeig.solver.newton.marching import NewtonStage
from plapeig.solver.newton.shift import SAFE_GAP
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
    "pc_gamg_reuse_interpolation": True,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
# CG never shrinks the residual along a negative mode, and a random one has far more than this of every mode.
PROBE = 1e-7
_INDEFINITE = (Reason.DIVERGED_INDEFINITE_MAT, Reason.DIVERGED_INDEFINITE_PC)


def wins(level: Level, options: SolverOptions) -> bool:
    own_choice = any(name in chosen(options.petsc_options) for name in ("pc_type", "ksp_type", "snes_type"))
    return level.mesh.dimension == 3 and len(level.mesh.vertices) >= FEWEST_VERTICES and not own_choice


class MultigridNewton(Newton):
    _aged = 0.0

    def _linear_solver(self) -> dict[str, Any]:
        return _CG | _MULTIGRID | {"ksp_initial_guess_nonzero": True}

    def _linearise(self, snes: PETSc.SNES, x: PETSc.Vec, *_: PETSc.Mat) -> None:
        """Only the solve shows whether σ is low enough, so it is done here. SNES then finds it converged."""
        self._gradient.copy(self._last_gradient)
        ksp, shift, step = snes.getKSP(), self._control.shift, snes.getSolutionUpdate()
        drift = self._aged + self._control.drift_since_factor
        if snes.getIterationNumber() == 0:
            # The aggregates follow the weights, which change with p.
            ksp.getPC().reset()
        while True:
            ksp.setOperators(matrix := self._matrix(x, shift))
            matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            ksp.getPC().setReusePreconditioner(reuse := drift < REUSE_FACTOR_BELOW)
            step.zeroEntries()
            try:
                ksp.solve(self._gradient, step)
            except PETSc.Error:
                raise StepFailure("the weights vary too much for multigrid") from None
            if (reason := ksp.getConvergedReason()) > 0:
                break
            if not reuse and (reason not in _INDEFINITE or shift.gap == SAFE_GAP):
                raise StepFailure("multigrid did not converge")
            shift, drift = shift if reuse else shift.widened(), np.inf
        # Each solve is with the present matrix, so old coarse levels do not make it any less a fresh one.
        self._aged = drift if reuse else 0.0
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
        """From the torsion function."""
        K, M = linear_matrices(self.space, self.forms, self.track.points)
        ksp, u = PETSc.KSP().create(self.space.comm), K.createVecRight()
        ksp.setOperators(K)
        with petsc_options(_CG | _MULTIGRID):
            ksp.setFromOptions()
            ksp.solve(M.getDiagonal(), u)
        ksp.destroy()
        self.space.u.dat.data_wo[:] = u.array_r / u.max()[1]
        guess = Solution(2.0, self.space.values(), np.sqrt(u.dot(K * u) / u.dot(M * u)))
        return self.correct(guess, tolerance if goal == 2 else tolerance.on_the_way(), rough=True)
