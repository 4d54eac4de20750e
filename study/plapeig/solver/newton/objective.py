"""The objective of the eigenvalue problem: log R_p(u) / p, where R_p = ∫|∇u|^p / ∫|u|^p.

It does not change when u is scaled, and stays in range for any p and any size of domain. A tolerance may add the
regularisation δ log(‖∇u‖₂ / ‖u‖_p), which adds δ to the coefficient |∇u|^(p−2), and the source term of source.py.
"""

import numpy as np
from firedrake.petsc import PETSc

from plapeig.solver.fem.quotient import Quotient
from plapeig.solver.newton.base_objective import BaseObjective
from plapeig.solver.newton.convergence import Tolerance
from plapeig.solver.newton.relaxation import knows
from plapeig.solver.newton.source import SourceTerm


class Objective(BaseObjective):
    """u has the peak 1, and `root` is λ^(1/p)."""

    name = "the Rayleigh quotient"

    def __init__(self, quotient: Quotient) -> None:
        super().__init__(quotient)
        self.quotient = quotient

    def pose(self, p: float, root: float, tolerance: Tolerance) -> None:
        super().pose(p, root, tolerance)
        self.source = SourceTerm.of(self.quotient, tolerance.source_share, tolerance.peaks)
        self._pointwise = tolerance.pointwise

    @property
    def divisor(self) -> float:
        return self.peak

    def point(self) -> np.ndarray:
        return self.space.u.dat.data_ro

    def effective(self, update: PETSc.Vec, x: PETSc.Vec) -> np.ndarray:
        """A step along u changes nothing, and round-off makes one when the shift is small."""
        return update.array_r - update.dot(x) / x.dot(x) * x.array_r

    def decrease(self, slope: float) -> float:
        return self.p * slope

    def _evaluate(self) -> float:
        quotient = self.quotient
        δ = self.regularisation
        root, mass, linear_energy = quotient.evaluated(self.p, self.root)
        if not np.isfinite(root):
            return np.inf
        self.root = root
        self._norm = mass
        self.source = self.source.updated(mass)
        quotient.unit.assign(root)
        quotient.λ.assign(1 + δ - self.source.ε)
        if not δ:
            linear_energy = 1.0
        quotient.regularisation.assign(δ * mass / linear_energy)
        penalty = δ * (np.log(linear_energy * root**2) / 2 - np.log(mass) / self.p)
        return np.log(root) + penalty + self.source.value(self.p)

    def gradient(self) -> np.ndarray | float:
        if not self.value < np.inf:
            return np.nan
        return (self.quotient.residual() - self.source.vector()) / (self._norm * self.peak)

    def matrix(self, σ: float) -> PETSc.Mat:
        """K − σλM, in the scale of the gradient. Each call overwrites the last."""
        matrix = self.quotient.assemble_matrix(σ)
        matrix.scale(1 / (self._norm * self.peak**2))
        return matrix

    def hessian(self, shift: float) -> PETSc.Mat:
        """K − λM + shift λM, with the `diagonal` raised against round-off."""
        return self.with_raised_diagonal(self.matrix(1 - shift))

    def with_raised_diagonal(self, matrix: PETSc.Mat) -> PETSc.Mat:
        matrix.setDiagonal(matrix.getDiagonal(self.diagonal) * (1 + self.diagonal_shift))
        return matrix

    def complete_step(self, step: PETSc.Vec, ksp: PETSc.KSP) -> bool:
        self.source.correct(step, ksp, self.p, self.peak)
        return self.source.ε > 0

    def relax(self, suspects: np.ndarray, root: float) -> bool:
        if self.p <= 2 or not knows(self.quotient.forms):
            return False
        δ = float(self.quotient.regularisation) if self._pointwise else 0.0
        return self._relaxation.apply(self.p, root, suspects, (1 - self.source.ε, δ, self.source.density))
