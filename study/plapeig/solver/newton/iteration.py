"""Damped Newton iteration under PETSc SNES, for a given objective, step rule and linear solver.

One step relaxes the nodes that the last one disturbed, assembles the shifted Hessian K − λM + sλM, solves with it,
lets the rule modify the solution, searches along it, and applies the stopping test of convergence.py.
"""

from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from plapeig.solver.backend.options import chosen, petsc_options, prefixed
from plapeig.solver.newton.base_objective import BaseObjective
from plapeig.solver.newton.convergence import Step, Tolerance, why_stopped
from plapeig.solver.newton.descent import OBJECTIVE_NOISE
from plapeig.solver.newton.parts import Iterate, LinearSolver, StepRule
from plapeig.solver.newton.shift import CLOSE_SHIFT, SAFE_SHIFT, Shift
from plapeig.solver.state import StepFailure

Reason = PETSc.SNES.ConvergedReason

# Where a step changed log |∇u|^(p−2) by more than this, its linearisation was poor, so the nodes there are relaxed.
RELAX_ABOVE = 0.2
# A guess whose log λ is this far above the one expected has a few steep cells, and says little of the true λ.
INFLATED = 3.0
# A linear solver of the user's choice has found Newton's step if it leaves less than this share of the residual.
SOLVED = 0.1
# SNES leaves the preconditioner alone, since the linear solver decides when to renew it.
_SNES = {"snes_type": "newtonls", "snes_stol": 0, "snes_lag_preconditioner": -2, "snes_max_funcs": 10**9}


class Newton:
    """Improves the u of the objective's space in place. After a `StepFailure` it must be `destroy`ed."""

    def __init__(
        self, objective: BaseObjective, rule: StepRule, linear: LinearSolver, user_options: Mapping[str, Any]
    ) -> None:
        self.objective = objective
        self.rule = rule
        self.linear = linear
        self.space = objective.space
        self._user_options = user_options
        self._chosen = chosen(user_options)
        self._x, self._gradient = objective.integrals.matrix.createVecs()
        self._step = fd.Function(self.space.V)
        self.snes = self._new_snes()

    def _new_snes(self) -> PETSc.SNES:
        snes = PETSc.SNES().create(self.space.comm)
        snes.setFunction(self._differentiate, self._gradient)
        snes.setObjective(self._evaluate)
        snes.setUpdate(self._relax)
        snes.setJacobian(self._linearise, self.objective.integrals.matrix)
        snes.setLineSearchPreCheck(self._modify)
        snes.getKSP().setOptionsPrefix(self.linear.prefix or None)
        return snes

    def destroy(self) -> None:
        self.snes.destroy()

    def solve(self, p: float, root: float, tolerance: Tolerance, max_steps: int, shift: float) -> float:
        """Return λ^(1/p), starting from the guess `root` and the given shift. Raises `StepFailure`."""
        objective = self.objective
        tolerance = self.rule.adjusted(tolerance)
        objective.pose(p, root, tolerance)
        self._x.array[:] = self.objective.point()
        found = objective.move_to(self._x).root
        # Under an inflated quotient the regularisation swamps the coefficient and Newton crawls, so relax then too.
        if (tolerance.pointwise and shift > CLOSE_SHIFT) or p * np.log(found / root) > INFLATED:
            self._balance(np.ones(len(self.space.constrained), dtype=bool), min(root, found))
        # Another type of SNES has tests of its own, so it only prepares the way for Newton's method.
        if self._chosen.get("snes_type", "newtonls") != "newtonls":
            self._run(self._new_snes(), tolerance, max_steps, shift, {})
        self._run(self.snes, tolerance, max_steps, shift, {"snes_type": "newtonls"})
        if not self._at.converged:
            raise StepFailure(why_stopped(self.snes, objective.name))
        root = objective.move_to(self._x).root
        self.linear.verify(self._at)
        self.rule.verify(self._at)
        return root

    def _run(self, snes: PETSc.SNES, tolerance: Tolerance, max_steps: int, shift: float, fixed: dict[str, Any]) -> None:
        self._at = Iterate(self.objective, tolerance, snes, self._x, self._gradient.duplicate(), Shift(shift))
        linear = prefixed(self.linear.prefix, self.linear.options(self.space))
        defaults = _SNES | self.rule.line_search | linear | {"snes_max_it": max_steps}
        fixed = fixed | (linear if self.linear.prefix else {})
        with petsc_options(defaults, self._user_options, fixed), np.errstate(all="ignore"):
            snes.setFromOptions()
            snes.setConvergenceTest(self._test)
            try:
                snes.solve(None, self._x)
            except PETSc.Error as error:
                is_ours = isinstance(error.__cause__, StepFailure | MemoryError)
                raise (error.__cause__ if is_ours else error) from error.__cause__

    def _evaluate(self, snes: PETSc.SNES, x: PETSc.Vec) -> float:
        is_trial = x.handle != self._x.handle
        return float(self.objective.move_to(x).value - is_trial * OBJECTIVE_NOISE)

    def _differentiate(self, snes: PETSc.SNES, x: PETSc.Vec, gradient: PETSc.Vec) -> None:
        gradient.array[:] = self.objective.move_to(x).gradient()

    def _relax(self, snes: PETSc.SNES, iteration: int) -> None:
        moved = self._at.suspects is not None and self._balance(self._at.suspects, self.objective.root)
        if self.objective.renew(self._x) or moved:
            self._differentiate(snes, self._x, self._gradient)

    def _balance(self, suspects: np.ndarray, root: float) -> bool:
        if moved := self.objective.relax(suspects, root):
            self._x.array[:] = self.objective.point()
        return moved

    def _linearise(self, snes: PETSc.SNES, x: PETSc.Vec, *_: PETSc.Mat) -> None:
        self._gradient.copy(self._at.gradient)
        self._at.value = self.objective.move_to(x).value
        self.rule.linearise(self._at, self.linear)
        self._at.genuine = True

    def _modify(self, x: PETSc.Vec, step: PETSc.Vec) -> bool:
        at = self._at
        objective = self.objective
        if any(name.startswith(("ksp_", "pc_", "snes_mf")) and "monitor" not in name for name in self._chosen):
            left = (objective.integrals.matrix * step - at.gradient).norm()
            at.genuine &= left <= SOLVED * at.gradient.norm() + 1e-14 * (objective.diagonal * x).norm()
        return self.rule.modify(at, step)

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        """Stop, or set up the next step."""
        at = self._at
        tolerance = self._at.tolerance
        space = self.space
        # With one unknown the residual can vanish exactly, and a line search fails on a step of zero.
        if norms[2] == 0 and space.free_count == 1:
            at.converged = True
            return Reason.CONVERGED_FNORM_ABS
        if iteration == 0:
            return Reason.ITERATING
        step, suspects = self._measure(at.step)
        if tolerance.met_by(step) and at.genuine:
            # A factor that was used again says nothing of the present matrix.
            definite_at = at.shift.size if at.change_since_set_up == 0 else SAFE_SHIFT
            if definite_at <= tolerance.definite_at:
                at.converged = True
                return Reason.CONVERGED_SNORM_RELATIVE
            at.shift = Shift(tolerance.definite_at)
            at.change_since_set_up = np.inf
        else:
            at.shift = at.shift.after(step, tolerance.least_shift)
            at.change_since_set_up += step.coefficient_change if at.genuine else np.inf
        at.genuine = False
        at.suspects = suspects if tolerance.pointwise and step.coefficient_change > RELAX_ABOVE else None
        return Reason.ITERATING

    def _measure(self, update: PETSc.Vec) -> tuple[Step, np.ndarray]:
        """The step, and the nodes of the cells whose coefficient it changed much."""
        space = self.space
        x = self._x
        objective = self.objective.move_to(self._x)
        self._step.dat.data_wo[:] = objective.effective(update, x) / objective.peak
        changes = objective.coefficient_changes(self._step, self.rule.changes_sign)
        suspects = np.zeros(len(space.constrained), dtype=bool)
        suspects[space.cell_nodes[:, changes > RELAX_ABOVE]] = True
        length = space.largest(np.abs(self._step.dat.data_ro))
        residual = space.largest(np.abs(self._gradient.array_r / objective.diagonal.array_r))
        change = space.largest(np.abs(changes))
        slope = abs(update.dot(self._at.gradient))
        agreement = 2 * (self._at.value - objective.value) / slope if slope else np.nan
        return Step(length, residual, change, objective.decrease(slope), agreement), suspects
