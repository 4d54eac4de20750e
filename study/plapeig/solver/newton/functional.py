"""The objective of the boundary value problem: J(u) = ∫|∇u|^p / p − ∫fu, which is convex.

J is divided by the energy of a recent iterate, and u by its first peak. So neither the size of the data nor p can take
anything out of range, and every tolerance is relative.
"""

from collections.abc import Callable
from dataclasses import replace

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from plapeig.solver.fem.energy import LARGEST_EXPONENT
from plapeig.solver.fem.load import LoadedEnergy
from plapeig.solver.newton.base_objective import BaseObjective
from plapeig.solver.newton.convergence import Tolerance
from plapeig.solver.newton.descent import Descent
from plapeig.solver.newton.primal_dual import FluxDirection
from plapeig.solver.newton.relaxation import knows
from plapeig.solver.newton.shift import SAFE_SHIFT

# The unit is renewed once the logarithm of the energy in it exceeds this.
DRIFT = 2.0
# Of the diagonal, after a factorisation has failed.
DAMPING = 1e-8
# Below this p the coefficient varies so little that Newton's steps need no help.
LEAST_P_TO_RELAX = 3.0
# The energy that is reported leaves out the Robin term, and can be a small share of the whole. Tolerances are relative
# to that share, down to this one. With less, u is constant but for round-off.
LEAST_GRADIENT_SHARE = 1e-9
# Round-off in a nearly constant u predicts a decrease of up to this share of the whole.
SPURIOUS_DECREASE = 1e-17

# For each p on the way to the requested one, the logarithm of a factor for the load.
LoadPath = Callable[[float], float]


class Convex(Descent):
    """There is one critical point, so no matrix has to show that it is a minimum."""

    def adjusted(self, tolerance: Tolerance) -> Tolerance:
        return replace(tolerance, definite_at=np.inf)


def pinned(matrix: PETSc.Mat, energy: LoadedEnergy) -> PETSc.Mat:
    """Where nothing holds u, a spring at one node picks among the steps that differ by a constant."""
    if energy.is_floating:
        node, size = matrix.getDiagonal().max()
        matrix.setValue(node, node, size / matrix.comm.size, addv=True)
        matrix.assemble()
    return matrix


class Functional(BaseObjective):
    """`root` is ‖∇u‖_p, with the Robin terms, and `share` is the part of the energy that is not theirs."""

    name = "the functional J"
    least_range = 1e-5

    def __init__(self, energy: LoadedEnergy, load_path: LoadPath) -> None:
        super().__init__(energy)
        self.energy = energy
        self.share = 1.0
        self._load_path = load_path
        self._size = self.space.largest(np.abs(energy.load)) or 1.0
        self._load = energy.load / self._size

    def pose(self, p: float, root: float, tolerance: Tolerance) -> None:
        super().pose(p, root, tolerance)
        self._divisor = 1 / self.space.largest(np.abs(self.space.u.dat.data_ro))
        self._choose_scales()

    def _choose_scales(self) -> None:
        self.share = max(LEAST_GRADIENT_SHARE, self.energy.gradient_share(self.p, self.root))
        self.regularisation *= self.share ** (1 - 2 / self.p)
        self._set_unit(self.energy.root(self.p, self.root))

    def _set_unit(self, unit: float) -> None:
        self.root = self._unit = unit
        self._point = None
        self.energy.unit.assign(unit)
        self._scale_regularisation()

    def _scale_regularisation(self) -> None:
        δ = self.regularisation
        self.energy.regularisation.assign(δ / self.energy.linear_energy() if δ else 0)

    def _factor(self, unit: float) -> float:
        """Of the load, when gradients are in this unit."""
        logarithm = self._load_path(self.p) + np.log(self._size) - self.p * np.log(unit)
        return float(np.exp(min(LARGEST_EXPONENT, logarithm)))

    @property
    def divisor(self) -> float:
        return self._divisor

    def point(self) -> np.ndarray:
        return self.space.u.dat.data_ro * self._divisor

    def decrease(self, slope: float) -> float:
        return max(0, self.p * slope - SPURIOUS_DECREASE * (1 - self.share)) / self.share

    def _evaluate(self) -> float:
        energy = self.energy.energy()
        if not 0 < energy < np.inf:
            return np.inf
        self.root = self._unit * energy ** (1 / self.p)
        δ = float(self.energy.regularisation)
        penalty = δ * self.energy.linear_energy() / 2 if δ else 0
        work = self._factor(self._unit) * self.space.comm.allreduce(self._load @ self.space.u.dat.data_ro)
        return energy / self.p + penalty - work

    def _has_drifted(self, root: float) -> bool:
        return bool(abs(self.p * np.log(root / self._unit)) > DRIFT)

    def renew(self, x: PETSc.Vec) -> bool:
        self.move_to(x)
        drifted = self._has_drifted(self.root) or not self.value < np.inf
        if drifted:
            self._set_unit(self.energy.root(self.p, self.root))
        return drifted

    def gradient(self) -> np.ndarray | float:
        if not self.value < np.inf:
            return np.nan
        return (self.energy.residual() - self._factor(self._unit) * self._load) / self._divisor

    def hessian(self, shift: float) -> PETSc.Mat:
        matrix = self.energy.jacobian()
        matrix.scale(1 / self._divisor**2)
        pinned(matrix, self.energy)
        damping = DAMPING if shift == SAFE_SHIFT else 0
        matrix.setDiagonal(matrix.getDiagonal(self.diagonal) * (1 + self.diagonal_shift + damping))
        return matrix

    def relax(self, suspects: np.ndarray, root: float) -> bool:
        if self.p < LEAST_P_TO_RELAX or not knows(self.energy.forms):
            return False
        sizes = self.energy.node_sizes
        density = self._factor(root) * np.divide(self._load, sizes, out=0 * sizes, where=sizes != 0)
        δ = float(self.energy.regularisation) * (root / self._unit) ** 2
        if not self._relaxation.apply(self.p, root, suspects, (0.0, δ, density)):
            return False
        relaxed = self.energy.root(self.p, root)
        if self._has_drifted(relaxed):
            self._set_unit(relaxed)
        self.energy.unit.assign(self._unit)
        return True


class SmoothedFunctional(Functional):
    """Below p = 2. A tolerance's `regularisation` is η, relative to the mean slope."""

    diagonal_shift = 0.0

    def __init__(self, energy: LoadedEnergy, load_path: LoadPath) -> None:
        self._direction = FluxDirection(energy, changes_sign=False)
        self._unsmoothed = energy
        self._volume = fd.assemble(fd.Constant(1.0) * fd.dx(domain=energy.space.mesh, degree=2))
        super().__init__(self._direction.smoothed, load_path)

    def _gradient_share(self, p: float, root: float) -> float:
        return max(LEAST_GRADIENT_SHARE, self._unsmoothed.gradient_share(p, root))

    def start_direction(self, p: float, root: float, η: float) -> None:
        mean_slope = (self._gradient_share(p, root) / self._volume) ** (1 / p)
        self.energy.p.assign(p)
        self._direction.start(root, η * mean_slope)

    def _choose_scales(self) -> None:
        self.share = self._gradient_share(self.p, self.root)
        mean_slope = (self.share / self._volume) ** (1 / self.p)
        self.energy.p.assign(self.p)
        self.energy.η.assign(self.regularisation * mean_slope)
        self._direction.restart()
        self._set_unit(self.root)

    def _scale_regularisation(self) -> None:
        """Nothing is added to the coefficient, since η takes its place."""

    def renew(self, x: PETSc.Vec) -> bool:
        """η is in the unit, which therefore stays."""
        return False

    def coefficient_changes(self, step: fd.Function, changes_sign: bool) -> np.ndarray:
        return self._direction.after(step)
