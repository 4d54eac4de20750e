"""The Rayleigh quotients of modes at p = 2, and what round-off leaves of their error.

Under a stiff part or a weak Robin condition, the rounding of K's entries moves an eigenvalue in first order. The
integrated quotient of the same vector is off only in second order. The integrated residual has no such rounding either,
so iterative refinement with it lessens that too.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc
from scipy.linalg import eigh

# A relative error in λ that is not worth a correction.
NEGLIGIBLE = 1e-12
# The energy of a constant that is rounded in its last digit, over K's diagonal. It is some thousand times ε².
NOISE = 1e-28
# r·K⁻¹r misses the error along a neighbouring mode by the ratio of its eigenvalue to their gap.
ROUND_OFF_MARGIN = 10.0
# Each correction is one step of inverse iteration, and usually gains a digit.
MOST_CORRECTIONS = 12

# Takes this rank's own entries of a vector, and gives those of another.
Operator = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Pencil:
    """`stiffness` integrates K u without the matrix. `inverse` solves with the assembled K, perhaps shifted."""

    stiffness: Operator
    inverse: Operator
    M: PETSc.Mat
    noise: float

    def mass(self, u: np.ndarray) -> np.ndarray:
        x, y = self.M.createVecs()
        x.array[:] = u
        self.M.mult(x, y)
        return y.array_r.copy()

    def total(self, local: np.ndarray) -> np.ndarray:
        return self.M.comm.tompi4py().allreduce(local)

    def quotient(self, u: np.ndarray) -> float:
        energy, mass = self.total(np.array([u @ self.stiffness(u), u @ self.mass(u)]))
        return float(abs(energy) / mass)

    def refined(
        self, eigenvalues: np.ndarray, modes: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """From the matrices' eigenpairs, the lowest first: the quotients, their absolute errors, and their modes."""
        quotients = np.array([self.quotient(u) for u in modes])
        errors = np.abs(eigenvalues - quotients)
        spoilt = np.flatnonzero(errors > NEGLIGIBLE * quotients)
        if len(spoilt):
            # Inverse iteration draws each mode towards those below it, so they take part too.
            count = spoilt[-1] + 1
            quotients[:count], errors[:count], corrected = self._corrected(np.array(modes[:count]))
            modes = [*corrected, *modes[count:]]
        return quotients, errors + self.noise, modes

    def _corrected(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        before = np.inf
        for number in range(MOST_CORRECTIONS + 1):
            U, KU, MU = self._decoupled(U)
            quotients = np.abs(self.total(np.einsum("kn,kn->k", U, KU)))
            residuals = KU - quotients[:, None] * MU
            corrections = np.array([self.inverse(residual) for residual in residuals])
            errors = ROUND_OFF_MARGIN * np.abs(self.total(np.einsum("kn,kn->k", residuals, corrections)))
            excess = (errors / (NEGLIGIBLE * quotients + ROUND_OFF_MARGIN * self.noise)).max()
            if excess <= 1 or excess > 0.8 * before or number == MOST_CORRECTIONS:
                break
            U = U - corrections
            before = excess
        return quotients, errors, U

    def _decoupled(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The normalised modes, with K and M applied to them, after a Rayleigh–Ritz step if that matters."""
        MU = np.array([self.mass(u) for u in U])
        norms = np.sqrt(self.total(np.einsum("kn,kn->k", U, MU)))[:, None]
        U = U / norms
        MU = MU / norms
        KU = np.array([self.stiffness(u) for u in U])
        A = self.total(U @ KU.T)
        B = self.total(U @ MU.T)
        quotients = np.abs(np.diag(A))
        couplings = np.abs(A - quotients * B) * (1 - np.eye(len(U)))
        shifts = couplings**2 / (np.abs(quotients - quotients[:, None]) + couplings + 1e-300)
        if (shifts.sum(axis=0) <= NEGLIGIBLE * quotients + self.noise).all():
            return U, KU, MU
        U = eigh((A + A.T) / 2, B)[1].T @ U
        return U, np.array([self.stiffness(u) for u in U]), np.array([self.mass(u) for u in U])
