"""What Newton's iteration asks of its step rule and its linear solver, and the state that the three share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from firedrake.petsc import PETSc

from plapeig.solver.fem.space import Space
from plapeig.solver.newton.base_objective import BaseObjective
from plapeig.solver.newton.convergence import Tolerance
from plapeig.solver.newton.shift import Shift


@dataclass(eq=False)
class Iterate:
    """`value` and `gradient` are those at x when the matrix was assembled. x moves along −`step`.

    `change_since_set_up` adds up the changes of log |∇u|^(p−2) since the preconditioner was made. `suspects` marks the
    nodes to relax. `genuine` says that the step solves Newton's equations, whatever options PETSc was given.
    """

    objective: BaseObjective
    tolerance: Tolerance
    snes: PETSc.SNES
    x: PETSc.Vec
    gradient: PETSc.Vec
    shift: Shift
    change_since_set_up: float = np.inf
    suspects: np.ndarray | None = None
    genuine: bool = False
    converged: bool = False
    value: float = np.nan

    @property
    def number(self) -> int:
        return self.snes.getIterationNumber()

    @property
    def ksp(self) -> PETSc.KSP:
        return self.snes.getKSP()

    @property
    def step(self) -> PETSc.Vec:
        return self.snes.getSolutionUpdate()


class LinearSolver(ABC):
    """Configures SNES's KSP. PETSc options of the user's reach it only if it has no `prefix`."""

    prefix = ""

    @abstractmethod
    def options(self, space: Space) -> dict[str, Any]: ...

    @abstractmethod
    def set_up(self, at: Iterate, matrix: PETSc.Mat) -> int | None:
        """Get ready to solve with the matrix. Returns its number of negative eigenvalues, or None for some or many."""

    def first_shift(self, at: Iterate) -> Shift:
        return at.shift

    def verify(self, at: Iterate) -> None:  # noqa: B027
        """After convergence. Raises `StepFailure` if the last matrix was not what `set_up` took it for."""


class StepRule(ABC):
    """Chooses the shift, and turns the solution of the linear system into a step."""

    line_search: ClassVar[dict[str, Any]]
    changes_sign = False
    # Of the solve in hand. They go into its `Solution`.
    morse_index = 0
    turned = False

    @abstractmethod
    def linearise(self, at: Iterate, linear: LinearSolver) -> None: ...

    @abstractmethod
    def modify(self, at: Iterate, step: PETSc.Vec) -> bool:
        """Before SNES's line search. Returns whether the step has changed."""

    def adjusted(self, tolerance: Tolerance) -> Tolerance:
        return tolerance

    def verify(self, at: Iterate) -> None:  # noqa: B027
        """After convergence. Raises `StepFailure` if this is not the kind of critical point that was sought."""
