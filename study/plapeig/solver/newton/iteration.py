"""Damped Newton at one p. One step is `_relax`, `_linearise`, the linear solve, the line search, and `_judge`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from plapeig.solver.convergence import Step, Tolerance
from plapeig.solver.forms import Forms
from plapeig.solver.linear import cholesky_options, factorise, petsc_options
from plapeig.solver.newton import damping
from plapeig.solver.newton.objective import Objective
from plapeig.solver.newton.shift import SAFE_GAP, Shift
from plapeig.solver.quotient import Quotient
from plapeig.solver.relaxation import Relaxation
from plapeig.solver.stage import StepFailure, describe

Reason = PETSc.SNES.ConvergedReason

# Relative, because the diagonal spans fifty orders of magnitude at p = 100 and a floor would change u.
DIAGONAL_SHIFT = 1e-12
# Where a step moved the logarithm of the weight by more than this, its linearisation was poor, so nodes are relaxed.
RELAX_ABOVE = 0.2
# An old factor preconditions GMRES until the weights have drifted this far, or GMRES needs more iterations than this.
REUSE_FACTOR_BELOW, STALE_AFTER = 0.3, 5
# A guess whose log λ is this far above the one expected has a few steep cells, and says little of the true λ.
INFLATED = 3.0
# SNES leaves the factor alone, since `_linearise` decides when to renew it.
_SNES = {"snes_type": "newtonls", "snes_stol": 0, "snes_lag_preconditioner": -2, "snes_max_funcs": 10**9}
_GMRES = {"ksp_type": "gmres", "ksp_max_it": 8, "ksp_rtol": 1e-3, "ksp_converged_maxits": True}


@dataclass(frozen=True, eq=False)
class Control:
    """All that one step tells the next. `suspects` marks the nodes to relax."""

    shift: Shift
    drift_since_factor: float = np.inf
    suspects: np.ndarray | None = None


class Newton:
    """Improves `quotient.space.u` in place."""

    def __init__(self, quotient: Quotient, user_options: Mapping[str, Any]) -> None:
        self.quotient, self.space, self._user_options = quotient, quotient.space, user_options
        self._relaxation, self._step = Relaxation(self.space, quotient.points), fd.Function(self.space.V)
        self._x, self._gradient = quotient.matrix.createVecs()
        self._diagonal, self._last_gradient = quotient.matrix.createVecs()
        self.snes = PETSc.SNES().create(self.space.comm)
        self.snes.setFunction(self._differentiate, self._gradient)
        self.snes.setObjective(self._evaluate)
        self.snes.setUpdate(self._relax)
        self.snes.setJacobian(self._linearise, quotient.matrix)
        self.snes.setLineSearchPreCheck(damping.shorten)
        self.snes.setConvergenceTest(self._judge)
        self._options: dict[str, Any] = _SNES | damping.LINE_SEARCH
        if not any(name.lstrip("-") == "pc_type" for name in user_options):
            self._options |= cholesky_options(self.space.comm) | _GMRES

    def solve(self, p: float, root: float, tolerance: Tolerance, max_steps: int, gap: float) -> float:
        """Return λ^(1/p), starting from the guess `root`. Raises `StepFailure`."""
        self._objective, self._tolerance = Objective(self.quotient, p, root, tolerance.floor), tolerance
        self._control = Control(Shift(gap))
        self._x.array[:] = self.space.u.dat.data_ro
        found = self._objective.move_to(self._x).root
        # Relaxation knows no floor, but under an inflated quotient the floor swamps every weight and Newton crawls.
        if not tolerance.floor or p * np.log(found / root) > INFLATED:
            self._balance(np.ones(len(self.space.held), dtype=bool), min(root, found))
        with petsc_options(self._options | {"snes_max_it": max_steps}, self._user_options), np.errstate(all="ignore"):
            self.snes.setFromOptions()
            self.snes.solve(None, self._x)
        if (reason := self.snes.getConvergedReason()) <= 0:
            raise StepFailure(describe(reason, self.snes.getIterationNumber()))
        return self._objective.move_to(self._x).root

    def _relax(self, snes: PETSc.SNES, iteration: int) -> None:
        """Balance the nodes that the last step disturbed."""
        if (suspects := self._control.suspects) is not None and self._balance(suspects, self._objective.root):
            self._differentiate(snes, self._x, self._gradient)

    def _linearise(self, snes: PETSc.SNES, x: PETSc.Vec, *_: PETSc.Mat) -> None:
        """Assemble K − σλM, and factorise it unless the old factor will do. Lower σ until it is positive definite."""
        self._gradient.copy(self._last_gradient)
        ksp, shift = snes.getKSP(), self._control.shift
        reuse = self._control.drift_since_factor < REUSE_FACTOR_BELOW
        if ksp.getPC().getType() == "cholesky" and ksp.getType() in ("gmres", "preonly"):
            ksp.setType("gmres" if reuse else "preonly")
        matrix = self._matrix(x, shift)
        while not reuse and not factorise(ksp, matrix):
            if shift.gap == SAFE_GAP:
                underflow = self.space.largest(self._diagonal.array_r < 1e-290)
                raise StepFailure("the weights underflow" if underflow else "the matrix is singular")
            matrix = self._matrix(x, shift := shift.widened())
        self._control = self._control if reuse else replace(self._control, shift=shift, drift_since_factor=0.0)

    def _judge(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        """Stop, or set up the next step."""
        if iteration == 0:
            return Reason.ITERATING
        step, suspects = self._measure(snes.getSolutionUpdate())
        if self._tolerance.met_by(step):
            return Reason.CONVERGED_SNORM_RELATIVE
        stale = snes.getKSP().getIterationNumber() > STALE_AFTER
        drift = np.inf if stale else self._control.drift_since_factor + step.drift
        relaxing = not self._tolerance.floor and step.drift > RELAX_ABOVE
        self._control = Control(self._control.shift.after(step), drift, suspects if relaxing else None)
        return Reason.ITERATING

    def _measure(self, update: PETSc.Vec) -> tuple[Step, np.ndarray]:
        """The step, and the nodes of the cells in which it drifted far."""
        space, x, objective = self.space, self._x, self._objective.move_to(self._x)
        # A step along u changes nothing, and round-off makes one when σ is near 1.
        self._step.dat.data_wo[:] = (update.array_r - update.dot(x) / x.dot(x) * x.array_r) / objective.peak
        rise, change = (np.ptp(f.dat.data_ro_with_halos[space.cell_nodes], axis=0) for f in (space.u, self._step))
        drifts = (objective.p - 1) * change / (rise + 1e-9)
        suspects = np.zeros(len(space.held), dtype=bool)
        suspects[space.cell_nodes[:, drifts > RELAX_ABOVE]] = True
        sizes = self._step.dat.data_ro, self._gradient.array_r / self._diagonal.array_r, drifts
        length, residual, drift = (space.largest(np.abs(size)) for size in sizes)
        return Step(length, residual, drift, objective.p * abs(update.dot(self._last_gradient))), suspects

    def _balance(self, suspects: np.ndarray, root: float) -> bool:
        """Relax `space.u`, and make it the iterate if it moved."""
        # The relaxation knows only the plain quotient's terms.
        applies = self._objective.p > 2 and self.quotient.forms == Forms()
        if moved := applies and self._relaxation.apply(self._objective.p, root, suspects):
            self._x.array[:] = self.space.u.dat.data_ro
        return moved

    def _matrix(self, x: PETSc.Vec, shift: Shift) -> PETSc.Mat:
        matrix = self._objective.move_to(x).matrix(shift.σ)
        matrix.setDiagonal(matrix.getDiagonal(self._diagonal) * (1 + DIAGONAL_SHIFT))
        return matrix

    def _evaluate(self, snes: PETSc.SNES, x: PETSc.Vec) -> float:
        is_trial = x.handle != self._x.handle
        return float(self._objective.move_to(x).value - is_trial * damping.OBJECTIVE_NOISE)

    def _differentiate(self, snes: PETSc.SNES, x: PETSc.Vec, gradient: PETSc.Vec) -> None:
        gradient.array[:] = self._objective.move_to(x).gradient()
