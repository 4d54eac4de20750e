"""Primal–dual Newton at one p and one η, under the same SNES as above p = 2."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc

from plapeig.solver.below_two.forms import SmoothedForms, next_direction
from plapeig.solver.convergence import Step, Tolerance
from plapeig.solver.forms import Forms
from plapeig.solver.newton.iteration import REUSE_FACTOR_BELOW, Newton
from plapeig.solver.newton.load import Load
from plapeig.solver.newton.objective import Objective
from plapeig.solver.quotient import Quotient

SHORT_STEP = 0.03


class SmoothedObjective(Objective):
    """The logarithm of the smoothed root. η keeps in proportion to ‖u‖_p, so that scaling u still changes nothing."""

    def __init__(self, quotient: Quotient, p: float, root: float, η: float) -> None:
        super().__init__(quotient, p, root, η, Load.of(quotient, 0.0, None))
        quotient.p.assign(p)
        quotient.unit.assign(root)
        self._first_mass = quotient.mass()

    def _evaluate(self) -> None:
        quotient = self.quotient
        mass = quotient.mass()
        quotient.η.assign(self.floor * (mass / self._first_mass) ** (1 / self.p))
        self._mass = quotient.energy()
        self.value = np.log(self._mass / mass) / self.p if mass > 0 else np.inf

    def gradient(self) -> np.ndarray | float:
        quotient, u = self.quotient, self.quotient.space.u.dat.data_ro
        quotient.λ.assign(0)
        flux, source = quotient.residual(), quotient.source()
        work, mass = quotient.space.comm.allreduce(np.array([flux @ u, source @ u]))
        quotient.λ.assign(work / mass)
        return (flux - work / mass * source) / (self._mass * self.peak)


def _thickness(quotient: Quotient) -> fd.Constant | None:
    if all(term.over == "domain" for term in quotient.forms.above):
        return None
    inside, around = (fd.assemble(fd.Constant(1.0) * measure(domain=quotient.space.mesh)) for measure in (fd.dx, fd.ds))
    return fd.Constant(inside / around)


class PrimalDualNewton(Newton):
    """A tolerance's `floor` is η. The root that `solve` returns is only the guess."""

    # Where u is flat the diagonal is 1/η, and any share of that would pin the plateau.
    diagonal_shift = 0.0

    def __init__(self, quotient: Quotient, user_options: Mapping[str, Any]) -> None:
        space, points, forms = quotient.space, quotient.points, quotient.forms
        a = space.coefficients.get("stiffness")
        constant = space.V.finat_element.space_dimension() == space.mesh.topological_dimension + 1
        element = ("DG", 0) if constant and (not a or a.by_cell.shape[1] == 1) else ("Quadrature", 2 * points - 1)
        self._n, self._next = (fd.Function(fd.VectorFunctionSpace(space.mesh, *element)) for _ in range(2))
        self._before, self._previous = fd.Function(space.V), fd.Function(space.V)
        smoothed = SmoothedForms(forms.above, forms.below, self._n, self._previous, _thickness(quotient))
        super().__init__(Quotient(space, points, smoothed), user_options)
        state = replace(self.quotient.state, weight=a.root(self.quotient.p) if a else 1)
        direction = next_direction(self._n, self._before, state)
        self._direction = get_assembler(fd.interpolate(direction, self._n.function_space()))

    def _objective_at(self, p: float, root: float, tolerance: Tolerance) -> Objective:
        self._before.assign(self.space.u)
        return SmoothedObjective(self.quotient, p, root, tolerance.floor * self._density_root(p))

    def _density_root(self, p: float) -> float:
        """Of the density where u is, to which η must be relative."""
        self.quotient.p.assign(p)
        if self.quotient.forms.below == Forms().below:
            return 1.0
        return float(self.quotient.mass() / fd.assemble(Forms().mass(self.quotient.state))) ** (1 / p)

    def start_direction(self, p: float, root: float, η: float) -> None:
        """Take n from the present u. Between values of η it is kept, and is then the better guess."""
        self.quotient.unit.assign(root)
        self.quotient.η.assign(η * self._density_root(p))
        self._before.assign(self.space.u)
        self._turn()

    def _turn(self) -> None:
        self._n.assign(self._direction.assemble(tensor=self._next))
        self._previous.assign(self._before)
        self._before.assign(self.space.u)

    def _measure(self, update: PETSc.Vec) -> tuple[Step, np.ndarray]:
        """The weights' own drift means nothing on a plateau. A short step lets σ close, and no factor is used again."""
        step, suspects = super()._measure(update)
        self._turn()
        return replace(step, drift=2 * REUSE_FACTOR_BELOW if step.length < SHORT_STEP else np.inf), suspects
