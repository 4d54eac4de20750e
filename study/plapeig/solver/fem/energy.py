"""The energy ∫|∇u|^p, with its weight and Robin terms, and its derivatives, assembled with one quadrature rule."""

from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.assemble import FormAssembler, get_assembler
from firedrake.petsc import PETSc
from ufl import Form
from ufl.core.expr import Expr

from plapeig.solver.fem.cellwise import Cellwise
from plapeig.solver.fem.forms import Forms, State
from plapeig.solver.fem.space import Space

# Guards 0/0 where ∇u = 0. It is relative to the unit, and far too small to regularise the coefficient.
NEGLIGIBLE_GRADIENT = 1e-100
# An energy between these has lost nothing to underflow or overflow.
LEAST_ENERGY = 1e-200
LARGEST_ENERGY = 1e200
# The exponential of this fits a double, with room for further factors.
LARGEST_EXPONENT = 600
# Enough trials to move the unit by a factor of 1e100, four at a time, and then to bisect.
MOST_UNITS = 200


class Energy:
    """`points` is the number of Gauss points per direction, or the same degree on a simplex.

    The parameters are Firedrake constants, so that one set of kernels serves every p. Gradients are divided by `unit`.
    `regularisation` is added to the coefficient γ in the residual and the matrix.
    """

    def __init__(self, space: Space, points: int, forms: Forms = Forms()) -> None:
        self.space = space
        self.points = points
        self.forms = forms
        self.p = fd.Constant(2.0)
        self.η = fd.Constant(NEGLIGIBLE_GRADIENT)
        self.unit = fd.Constant(1.0)
        self.regularisation = fd.Constant(0.0)
        self.dx = forms.measure(space.V, points)
        self.state = State(space.u, self.p, self.η, self.unit, self.dx, space.coefficients)
        self.cellwise = Cellwise(space.mesh, self._scalar_forms())

    def _scalar_forms(self) -> dict[str, Form]:
        """The linear energy is that at p = 2."""
        u = self.space.u
        return {
            "energy": self.forms.energy(self.state),
            "linear energy": self.forms.linear(self.state, u, u),
            "integral": u * self.dx,
        }

    def energy(self) -> float:
        return self.cellwise.totals()["energy"]

    def linear_energy(self) -> float:
        return self.cellwise.totals()["linear energy"]

    def root(self, p: float, guess: float) -> float:
        """The energy's p-th root, ‖∇u‖_p, or NaN. Any guess will do, and a good one saves assemblies."""
        self.p.assign(p)
        unit, totals = self.in_range(guess)
        return float(unit * np.exp(np.log(totals["energy"]) / p))

    def in_range(self, unit: float) -> tuple[float, dict[str, float]]:
        """A unit near this one in which the energy fits a double, and the integrals. With none, the energy is NaN."""
        too_small = 0.0
        too_large = np.inf
        for _ in range(MOST_UNITS):
            self.unit.assign(unit)
            totals = self.cellwise.totals()
            energy = totals["energy"]
            if LEAST_ENERGY < energy < LARGEST_ENERGY:
                return unit, totals
            if energy <= LEAST_ENERGY:
                too_large = unit
            else:
                too_small = unit
            if too_small == 0:
                unit = too_large / 4
            elif too_large == np.inf:
                unit = too_small * 4
            else:
                unit = np.sqrt(too_small * too_large)
        return unit, totals | {"energy": np.nan}

    def _first_derivative(self, v: Expr) -> Form:
        return self.forms.energy_derivative(self.state, v)

    def _second_derivative(self, w: Expr, v: Expr) -> Form:
        return self.forms.stiffness(self.state, w, v)

    @cached_property
    def _residual(self) -> tuple[FormAssembler, fd.Cofunction]:
        v = fd.TestFunction(self.space.V)
        form = self._first_derivative(v) + self.forms.linear(self.state, self.space.u, v, self.regularisation)
        return get_assembler(form), fd.Cofunction(self.space.V.dual())

    def derivative(self) -> np.ndarray:
        """The first derivative over p, at this rank's own nodes."""
        assembler, tensor = self._residual
        return assembler.assemble(tensor=tensor).dat.data_ro

    def residual(self) -> np.ndarray:
        """The same, with 0 at the Dirichlet nodes."""
        return np.where(self.space.constrained[: self.space.owned], 0, self.derivative())

    @cached_property
    def node_sizes(self) -> np.ndarray:
        """The integral of each free basis function."""
        return self._free(fd.assemble(fd.TestFunction(self.space.V) * fd.dx(domain=self.space.mesh, degree=6)))

    def _free(self, vector: fd.Cofunction) -> np.ndarray:
        return np.where(self.space.constrained[: self.space.owned], 0, vector.dat.data_ro)

    @cached_property
    def _matrix(self) -> tuple[FormAssembler, fd.matrix.Matrix]:
        w = fd.TrialFunction(self.space.V)
        v = fd.TestFunction(self.space.V)
        form = self._second_derivative(w, v) + self.forms.linear(self.state, w, v, self.regularisation)
        assembler = get_assembler(form, bcs=[self.space.bc], mat_type="aij")
        return assembler, assembler.allocate()

    @property
    def matrix(self) -> PETSc.Mat:
        """The one matrix that every assembly overwrites."""
        return self._matrix[1].petscmat

    def jacobian(self) -> PETSc.Mat:
        """The derivative of the residual."""
        assembler, tensor = self._matrix
        return assembler.assemble(tensor=tensor).petscmat
