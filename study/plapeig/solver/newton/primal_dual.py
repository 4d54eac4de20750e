"""The objective below p = 2, where |∇u|^(p−2) is infinite wherever u is flat: |∇u| is smoothed to √(η² + |∇u|²).

Its Hessian is the primal–dual one of Chan, Golub and Mulet for total variation. The direction n = ∇u / √(η² + |∇u|²) is
an unknown of its own, which is eliminated from each linear system and updated after each step.
"""

from dataclasses import replace
from typing import Generic, TypeVar

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from ufl import Form
from ufl.core.expr import Expr
from ufl.geometry import JacobianDeterminant, QuadratureWeight

from plapeig.solver.fem.energy import Energy
from plapeig.solver.fem.forms import Forms
from plapeig.solver.fem.quotient import Quotient
from plapeig.solver.fem.smoothed import MassCoefficient, SmoothedForms, averaged, next_direction, softened
from plapeig.solver.newton.convergence import Tolerance
from plapeig.solver.newton.objective import Objective

# The coefficient's own change means nothing where u is flat, so a step is judged by its length. This one is short.
SHORT_STEP = 0.03
# A short step counts as this change, which lets the shift fall and yet is too much for a factor to be used again.
MODERATE_CHANGE = 0.6
# Of the distance between Gauss points.
NODAL_WIDTHS: dict[MassCoefficient, float] = {softened: 0.1, averaged: 0.3}


E = TypeVar("E", bound=Energy)


def _thickness(plain: Energy) -> fd.Constant | None:
    if all(term.over == "domain" for term in plain.forms.above):
        return None
    inside = fd.assemble(fd.Constant(1.0) * fd.dx(domain=plain.space.mesh))
    around = fd.assemble(fd.Constant(1.0) * fd.ds(domain=plain.space.mesh))
    return fd.Constant(inside / around)


def _at_points(field: Expr, Q: fd.FunctionSpace) -> Form:
    """Its assembly has the field's values at the points of Q. Unlike an interpolation, it is set up only once."""
    mesh = Q.mesh()
    weight = QuadratureWeight(mesh) * abs(JacobianDeterminant(mesh))
    return fd.inner(field, fd.TestFunction(Q)) / weight * fd.dx(domain=mesh, degree=Q.ufl_element().degree())


class FluxDirection(Generic[E]):
    """The unknown n, and the `smoothed` integrals whose Hessian has it."""

    def __init__(self, plain: E, changes_sign: bool, mass: MassCoefficient = softened) -> None:
        space = plain.space
        points = plain.points
        forms = plain.forms
        self._space = space
        a = space.coefficients.get("stiffness")
        constant = space.V.finat_element.space_dimension() == space.mesh.topological_dimension + 1
        element = ("DG", 0) if constant and (not a or a.by_cell.shape[1] == 1) else ("Quadrature", 2 * points - 1)
        self._n = fd.Function(fd.VectorFunctionSpace(space.mesh, *element))
        self._next = fd.Cofunction(self._n.function_space().dual())
        self._before = fd.Function(space.V)
        self._previous = fd.Function(space.V)
        width = fd.Constant(NODAL_WIDTHS[mass] / points * changes_sign)
        smoothed = SmoothedForms(
            forms.above, forms.below, self._n, self._previous, _thickness(plain), width, mass, loads=forms.loads
        )
        self.smoothed = type(plain)(space, points, smoothed)
        state = replace(self.smoothed.state, weight=a.root(self.smoothed.p) if a else 1)
        direction = next_direction(self._n, self._before, state)
        self._direction = get_assembler(_at_points(direction, self._n.function_space()))

    def start(self, root: float, η: float) -> None:
        """Take n from the present u. Between values of η it is kept, and is then the better guess."""
        self.smoothed.unit.assign(root)
        self.smoothed.η.assign(η)
        self.restart()
        self._update()

    def restart(self) -> None:
        self._before.dat.data_wo[:] = self._space.u.dat.data_ro

    def _update(self) -> None:
        self._direction.assemble(tensor=self._next)
        self._n.dat.data_wo[:] = self._next.dat.data_ro
        self._previous.dat.data_wo[:] = self._before.dat.data_ro
        self.restart()

    def after(self, step: fd.Function) -> np.ndarray:
        """Update n. Returns what counts as the change of the coefficient in each cell."""
        self._update()
        short = self._space.largest(np.abs(step.dat.data_ro)) < SHORT_STEP
        return np.full(self._space.cell_nodes.shape[1], MODERATE_CHANGE if short else np.inf)


class SmoothedObjective(Objective):
    """A tolerance's `regularisation` is η. It is kept in proportion to ‖u‖_p, so that scaling u changes nothing.

    `root` stays the guess that it was posed with.
    """

    # Where u is flat the diagonal is 1/η, and any share of that would stop the plateau from moving.
    diagonal_shift = 0.0

    def __init__(self, quotient: Quotient, changes_sign: bool = False, mass: MassCoefficient = softened) -> None:
        self._direction = FluxDirection(quotient, changes_sign, mass)
        super().__init__(self._direction.smoothed)

    def pose(self, p: float, root: float, tolerance: Tolerance) -> None:
        super().pose(p, root, tolerance)
        self.regularisation *= self._density_root(p)
        self._direction.restart()
        self.quotient.unit.assign(root)
        self._first_mass = self.quotient.mass()

    def _density_root(self, p: float) -> float:
        """Of the density where u is, to which η must be relative."""
        self.quotient.p.assign(p)
        if self.quotient.forms.below == Forms().below:
            return 1.0
        return float(self.quotient.mass() / fd.assemble(Forms().mass(self.quotient.state))) ** (1 / p)

    def start_direction(self, p: float, root: float, η: float) -> None:
        self._direction.start(root, η * self._density_root(p))

    def _evaluate(self) -> float:
        mass = self.quotient.mass()
        self.quotient.η.assign(self.regularisation * (mass / self._first_mass) ** (1 / self.p))
        self._norm = self.quotient.energy()
        return np.log(self._norm / mass) / self.p if mass > 0 else np.inf

    def gradient(self) -> np.ndarray | float:
        quotient = self.quotient
        u = self.space.u.dat.data_ro
        quotient.λ.assign(0)
        of_energy = quotient.residual()
        of_mass = quotient.mass_derivative()
        work, mass = self.space.comm.allreduce(np.array([of_energy @ u, of_mass @ u]))
        quotient.λ.assign(work / mass)
        return (of_energy - work / mass * of_mass) / (self._norm * self.peak)

    def coefficient_changes(self, step: fd.Function, changes_sign: bool) -> np.ndarray:
        return self._direction.after(step)
