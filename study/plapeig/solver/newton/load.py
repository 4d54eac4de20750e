"""An even load, which leaves one minimum where the quotient alone has a branch for each room.

With a share ε of the source spread evenly, −Δ_p u = λ((1 − ε) u^(p−1) + ε ∫uᵖ / ∫u). At ε = 1 this is the torsion
problem, which is convex. For any ε > 0, u has a peak in every room, so the best room takes over as soon as it can.
Picone's identity puts the least eigenvalue between (1 − ε) R_p(u) and R_p(u).
"""

from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc

from plapeig.solver.quotient import Quotient


@dataclass(frozen=True)
class Load:
    """The term ε log(‖u‖_p / ∫u) of the objective, at the quotient's present u, which has this mass and integral."""

    quotient: Quotient
    ε: float
    mass: float
    integral: float

    @staticmethod
    def at(quotient: Quotient, ε: float) -> "Load":
        return Load(quotient, ε, quotient.last_mass, quotient.integral() if ε else 1.0)

    def value(self, p: float) -> float:
        return self.ε * (np.log(self.mass) / p - np.log(self.integral)) if self.integral > 0 else np.inf

    @property
    def density(self) -> float:
        return self.ε * self.mass / self.integral

    def source(self) -> np.ndarray | float:
        return self.density * self.quotient.node_sizes if self.ε else 0.0

    def correct(self, step: PETSc.Vec, ksp: PETSc.KSP, p: float, peak: float) -> None:
        """Sherman and Morrison's formula for the dense part of the Hessian, pε(1 − ε) w wᵀ."""
        if self.ε in (0, 1):
            return
        w, response = step.duplicate(), step.duplicate()
        w.array[:] = (self.quotient.node_sizes / self.integral - self.quotient.source() / self.mass) / peak
        ksp.solve(w, response)
        weight = p * self.ε * (1 - self.ε)
        step.axpy(-weight * w.dot(step) / (1 + weight * abs(w.dot(response))), response)
