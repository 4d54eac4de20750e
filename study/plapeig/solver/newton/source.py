"""A source term, which makes the minimiser unique where the Rayleigh quotient has a local one in each lobe.

With it the equation is −Δ_p u = λ((1 − ε) u^(p−1) + ε ∫uᵖ / ∫u). At ε = 1 this is the torsion problem, which is convex.
For any ε > 0, u has a peak in every lobe of the domain, so the best lobe takes over as soon as it can.
Picone's identity puts the least eigenvalue between (1 − ε) R_p(u) and R_p(u).
"""

from dataclasses import dataclass, replace

import numpy as np
from firedrake.petsc import PETSc

from plapeig.solver.fem.quotient import Quotient

# Where a source is concentrated at given vertices, they carry this many times as much as all the rest.
AT_PEAKS = 20.0


@dataclass(frozen=True, eq=False)
class SourceTerm:
    """The term ε log(‖u‖_p / ∫u) of the objective. `mass` and `integral` are those of the quotient's present u.

    `profile` weights the integral at each of this rank's nodes.
    """

    quotient: Quotient
    ε: float
    profile: np.ndarray
    mass: float = 1.0
    integral: float = 1.0

    @staticmethod
    def of(quotient: Quotient, ε: float, peaks: np.ndarray | None) -> "SourceTerm":
        space = quotient.space
        profile = np.ones(quotient.space.owned)
        if peaks is not None:
            own = peaks[space.numbers[: space.owned]]
            sizes = quotient.node_sizes
            profile[own] += AT_PEAKS * space.comm.allreduce(sizes.sum()) / peaks.sum() / sizes[own]
        return SourceTerm(quotient, ε, profile)

    @property
    def _integral_weights(self) -> np.ndarray:
        return self.profile * self.quotient.node_sizes

    def updated(self, mass: float) -> "SourceTerm":
        space = self.quotient.space
        integral = space.comm.allreduce(float(self._integral_weights @ space.u.dat.data_ro)) if self.ε else 1.0
        return replace(self, mass=mass, integral=integral)

    def value(self, p: float) -> float:
        return self.ε * (np.log(self.mass) / p - np.log(self.integral)) if self.integral > 0 else np.inf

    @property
    def density(self) -> np.ndarray:
        return self.ε * self.mass / self.integral * self.profile

    def vector(self) -> np.ndarray | float:
        return self.density * self.quotient.node_sizes if self.ε else 0.0

    def correct(self, step: PETSc.Vec, ksp: PETSc.KSP, p: float, peak: float) -> None:
        """The Sherman–Morrison formula for the dense part of the Hessian, pε(1 − ε) w wᵀ."""
        if self.ε in (0, 1):
            return
        w = step.duplicate()
        response = step.duplicate()
        w.array[:] = (self._integral_weights / self.integral - self.quotient.mass_derivative() / self.mass) / peak
        ksp.solve(w, response)
        weight = p * self.ε * (1 - self.ε)
        step.axpy(-weight * w.dot(step) / (1 + weight * abs(w.dot(response))), response)
