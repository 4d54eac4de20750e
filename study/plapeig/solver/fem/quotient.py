"""The Rayleigh quotient R_p(u) = ∫|∇u|^p / ∫|u|^p and its derivatives, assembled with one quadrature rule."""

from functools import cached_property
from typing import NamedTuple

import firedrake as fd
import numpy as np
from firedrake.assemble import FormAssembler, get_assembler
from firedrake.petsc import PETSc
from ufl import Form
from ufl.core.expr import Expr

from plapeig.solver.fem.energy import Energy
from plapeig.solver.fem.forms import Forms
from plapeig.solver.fem.space import Space


class Evaluated(NamedTuple):
    """The energy at p = 2 has the root as its unit."""

    root: float
    mass: float
    linear_energy: float


class Quotient(Energy):
    """The residual is that of the energy less λ times the mass, and the matrix is K − σλM."""

    def __init__(self, space: Space, points: int, forms: Forms = Forms()) -> None:
        super().__init__(space, points, forms)
        self.λ = fd.Constant(1.0)
        self.σ = fd.Constant(0.0)

    def _scalar_forms(self) -> dict[str, Form]:
        return super()._scalar_forms() | {"mass": self.forms.mass(self.state)}

    def mass(self) -> float:
        return self.cellwise.totals()["mass"]

    def root(self, p: float, guess: float) -> float:
        """R_p(u)^(1/p), or NaN. Any guess will do, and a good one saves assemblies."""
        return self.evaluated(p, guess).root

    def root_and_mass(self, p: float, guess: float) -> tuple[float, float]:
        found = self.evaluated(p, guess)
        return found.root, found.mass

    def evaluated(self, p: float, guess: float) -> Evaluated:
        self.p.assign(p)
        unit, totals = self.in_range(guess)
        mass = totals["mass"]
        if not 0 < mass < np.inf:
            return Evaluated(np.nan, mass, np.nan)
        ratio = float(np.exp((np.log(totals["energy"]) - np.log(mass)) / p))
        return Evaluated(unit * ratio, mass, totals["linear energy"] / ratio**2)

    def _first_derivative(self, v: Expr) -> Form:
        return self.forms.residual(self.state, v, self.λ)

    def _second_derivative(self, w: Expr, v: Expr) -> Form:
        return sum(self.forms.matrices(self.state, w, v, -self.σ * self.λ))

    @cached_property
    def _mass_derivative(self) -> FormAssembler:
        return get_assembler(self.forms.mass_derivative(self.state, fd.TestFunction(self.space.V), 1))

    def mass_derivative(self) -> np.ndarray:
        """The derivative of the mass over p, at this rank's own nodes."""
        return self._free(self._mass_derivative.assemble())

    def assemble_matrix(self, σ: float) -> PETSc.Mat:
        """K − σλM"""
        self.σ.assign(σ)
        return self.jacobian()
