"""What Newton's iteration asks of the function whose critical point it finds."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar, Self

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from plapeig.solver.fem.energy import Energy
from plapeig.solver.newton.convergence import Tolerance
from plapeig.solver.newton.relaxation import Relaxation


class BaseObjective(ABC):
    """SNES works on a vector that is `divisor` times u.

    `move_to` makes a vector the space's u. `value`, `root`, its `peak` and the derivatives refer to that point.
    """

    # What messages call it.
    name: ClassVar[str]
    # Relative, because the diagonal spans fifty orders of magnitude at p = 100.
    diagonal_shift = 1e-12
    # A cell over which u changes by less than this share of its size is flat.
    least_range = 1e-9

    def __init__(self, integrals: Energy) -> None:
        self.integrals = integrals
        self.space = integrals.space
        self.diagonal = integrals.matrix.createVecLeft()

    def pose(self, p: float, root: float, tolerance: Tolerance) -> None:
        """Before each solve, from the space's present u."""
        self.p = p
        self.root = root
        self.regularisation = tolerance.regularisation
        self._point: np.ndarray | None = None

    def move_to(self, x: PETSc.Vec) -> Self:
        if self._point is None or self.space.largest(self._point != x.array_r):
            self._point = x.array_r.copy()
            self.peak = x.norm(PETSc.NormType.INFINITY)
            self.space.u.dat.data_wo[:] = self._point / self.divisor
            self.value = self._evaluate()
        return self

    @property
    @abstractmethod
    def divisor(self) -> float: ...

    @abstractmethod
    def point(self) -> np.ndarray:
        """The vector for the space's present u."""

    @abstractmethod
    def _evaluate(self) -> float:
        """The value at the space's u, or infinity if that is out of range."""

    @abstractmethod
    def gradient(self) -> np.ndarray | float: ...

    @abstractmethod
    def hessian(self, shift: float) -> PETSc.Mat:
        """Its sparse part, which a shift of 1 makes positive definite. Each call overwrites the last."""

    @abstractmethod
    def decrease(self, slope: float) -> float:
        """The relative fall, in λ or the energy, that a step with this slope predicts."""

    @abstractmethod
    def relax(self, suspects: np.ndarray, root: float) -> bool:
        """Nonlinear Gauss–Seidel on these nodes of the space's u. Returns whether any moved."""

    def complete_step(self, step: PETSc.Vec, ksp: PETSc.KSP) -> bool:
        """Allow for the dense part of the Hessian. Returns whether there is one."""
        return False

    def effective(self, update: PETSc.Vec, x: PETSc.Vec) -> np.ndarray:
        """The part of a step that changes the solution."""
        return update.array_r

    def renew(self, x: PETSc.Vec) -> bool:
        """Between steps, an objective may change its scale. Returns whether it has."""
        return False

    def coefficient_changes(self, step: fd.Function, changes_sign: bool) -> np.ndarray:
        """About how far a step that has just been taken moved log |∇u|^(p−2), in each cell."""
        nodes = self.space.cell_nodes
        u = self.space.u.dat.data_ro_with_halos[nodes] * (self.divisor / self.peak)
        change = step.dat.data_ro_with_halos[nodes]
        # Only the first eigenfunction satisfies its equation even where it is minute, so that is asked of it.
        size = 1.0 if self.regularisation or changes_sign else np.abs(u).max(axis=0) + 1e-280
        return (self.p - 1) * np.ptp(change, axis=0) / (np.ptp(u, axis=0) + self.least_range * size)

    @cached_property
    def _relaxation(self) -> Relaxation:
        return Relaxation(self.space, self.integrals.points, self.integrals.forms)
