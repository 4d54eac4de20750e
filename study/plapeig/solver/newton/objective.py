"""What SNES minimises: log R_p(u) / p, the logarithm of the root. It does not change when u is scaled."""

import numpy as np
from firedrake.petsc import PETSc

from plapeig.solver.newton.load import Load
from plapeig.solver.quotient import Quotient


class Objective:
    """`move_to` makes a vector, normalised, the space's u. The rest refers to that point."""

    def __init__(self, quotient: Quotient, p: float, root: float, floor: float, load: Load) -> None:
        self.quotient, self.p, self.root, self.floor = quotient, p, root, floor
        self.load = load
        self._point: np.ndarray | None = None

    def move_to(self, x: PETSc.Vec) -> "Objective":
        space = self.quotient.space
        if self._point is not None and not space.largest(self._point != x.array_r):
            return self
        self._point, self.peak, self.value = x.array_r.copy(), x.norm(PETSc.NormType.INFINITY), np.inf
        space.u.dat.data_wo[:] = self._point / self.peak
        self._evaluate()
        return self

    def _evaluate(self) -> None:
        quotient = self.quotient
        if np.isfinite(root := quotient.root(self.p, self.root)):
            self.root, self._mass, self.load = root, quotient.last_mass, self.load.updated()
            quotient.unit.assign(root)
            quotient.λ.assign(1 + self.floor - self.load.ε)
            self.value = np.log(root) + self._penalty(self.floor) + self.load.value(self.p)

    def _penalty(self, ε: float) -> float:
        """ε log(‖∇u‖₂ / ‖u‖_p). Its gradient puts a floor under the weights, and adds ε to λ."""
        energy = self.quotient.linear_energy() if ε else 1.0
        self.quotient.floor.assign(ε * self._mass / energy)
        return ε * (np.log(energy * self.root**2) / 2 - np.log(self._mass) / self.p)

    def gradient(self) -> np.ndarray | float:
        if not self.value < np.inf:
            return np.nan
        return (self.quotient.residual() - self.load.source()) / (self._mass * self.peak)

    def matrix(self, σ: float) -> PETSc.Mat:
        matrix = self.quotient.assemble_matrix(σ)
        matrix.scale(1 / (self._mass * self.peak**2))
        return matrix
