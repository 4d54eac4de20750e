"""Damped Newton. A step is `_relax`, `_linearise`, the linear solve, `_direct`, the line search and `_judge`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from plapeig.solver.convergence import Step, Tolerance
from plapeig.solver.database import chosen, petsc_options
from plapeig.solver.linear import cholesky_for, factorise
from plapeig.solver.newton import damping
from plapeig.solver.newton.load import Load
from plapeig.solver.newton.objective import Objective
from plapeig.solver.newton.shift import CLOSE_GAP, SAFE_GAP, Shift
from plapeig.solver.quotient import Quotient
from plapeig.solver.relaxation import Relaxation, knows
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
# A linear solver of the user's choice has found Newton's step if it leaves less than this share of the residual.
SOLVED = 0.1


@dataclass(frozen=True, eq=False)
class Control:
    """All that one step tells the next. `suspects` marks the nodes to relax.

    `genuine` says that the step solves Newton's equations at the iterate, whatever options PETSc was given.
    """

    shift: Shift
    drift_since_factor: float = np.inf
    suspects: np.ndarray | None = None
    genuine: bool = False
    converged: bool = False


class Newton:
    """Improves `quotient.space.u` in place."""

    diagonal_shift, seeks_saddle = DIAGONAL_SHIFT, False

    def __init__(self, quotient: Quotient, user_options: Mapping[str, Any]) -> None:
        self.quotient, self.space, self._user_options = quotient, quotient.space, user_options
        self._relaxation, self._step = (
            Relaxation(self.space, quotient.points, quotient.forms),
            fd.Function(self.space.V),
        )
        self._x, self._gradient = quotient.matrix.createVecs()
        self._diagonal, self._last_gradient = quotient.matrix.createVecs()
        self.snes, self._chosen = self._new_snes(), chosen(user_options)
        self._options: dict[str, Any] = _SNES | damping.LINE_SEARCH
        if not any(name.lstrip("-") == "pc_type" for name in user_options):
            self._options |= self._linear_solver()

    def _linear_solver(self) -> dict[str, Any]:
        return cholesky_for(self.space, "", self._user_options) | _GMRES

    def _new_snes(self) -> PETSc.SNES:
        snes = PETSc.SNES().create(self.space.comm)
        snes.setFunction(self._differentiate, self._gradient)
        snes.setObjective(self._evaluate)
        snes.setUpdate(self._relax)
        snes.setJacobian(self._linearise, self.quotient.matrix)
        snes.setLineSearchPreCheck(self._direct)
        return snes

    def solve(self, p: float, root: float, tolerance: Tolerance, max_steps: int, gap: float) -> float:
        """Return λ^(1/p), starting from the guess `root`. Raises `StepFailure`."""
        self._objective, self._tolerance = self._objective_at(p, root, tolerance), tolerance
        self._x.array[:] = self.space.u.dat.data_ro
        found = self._objective.move_to(self._x).root
        # Under an inflated quotient the floor swamps every weight and Newton crawls, so that needs relaxing too.
        if (tolerance.pointwise and gap > CLOSE_GAP) or p * np.log(found / root) > INFLATED:
            self._balance(np.ones(len(self.space.held), dtype=bool), min(root, found))
        # Another type of SNES has tests of its own, so it only prepares the way for Newton's method.
        if self._chosen.get("snes_type", "newtonls") != "newtonls":
            self._run(self._new_snes(), {"snes_max_it": max_steps}, {}, gap)
        self._run(self.snes, {"snes_max_it": max_steps}, {"snes_type": "newtonls"}, gap)
        if not self._control.converged:
            raise StepFailure(describe(self.snes.getConvergedReason(), self.snes.getIterationNumber()))
        return self._objective.move_to(self._x).root

    def _objective_at(self, p: float, root: float, tolerance: Tolerance) -> Objective:
        return Objective(
            self.quotient, p, root, tolerance.floor, Load.of(self.quotient, tolerance.load, tolerance.summits)
        )

    def _run(self, snes: PETSc.SNES, defaults: dict[str, Any], fixed: dict[str, Any], gap: float) -> None:
        self._control = Control(Shift(gap))
        options = self._options | defaults
        # Naming it again would make a new one, which has to analyse the matrix afresh.
        if snes.getKSP().getPC().getType() == "python":
            options.pop("pc_python_type", None)
        with petsc_options(options, self._user_options, fixed), np.errstate(all="ignore"):
            snes.setFromOptions()
            snes.setConvergenceTest(self._judge)
            snes.solve(None, self._x)

    def _relax(self, snes: PETSc.SNES, iteration: int) -> None:
        """Balance the nodes that the last step disturbed."""
        if (suspects := self._control.suspects) is not None and self._balance(suspects, self._objective.root):
            self._differentiate(snes, self._x, self._gradient)

    def _linearise(self, snes: PETSc.SNES, x: PETSc.Vec, *_: PETSc.Mat) -> None:
        """Assemble K − σλM, and factorise it unless the old factor will do. Lower σ until it is positive definite."""
        self._gradient.copy(self._last_gradient)
        ksp, shift, drift = snes.getKSP(), self._control.shift, self._control.drift_since_factor
        reuse = drift < REUSE_FACTOR_BELOW
        if ksp.getPC().getType() in ("cholesky", "python") and ksp.getType() in ("gmres", "preonly"):
            ksp.setType("gmres" if reuse else "preonly")
        matrix = self._matrix(x, shift)
        while not reuse and not factorise(ksp, matrix):
            if shift.gap == SAFE_GAP:
                underflow = self.space.largest(self._diagonal.array_r < 1e-290)
                raise StepFailure("the weights underflow" if underflow else "the matrix is singular")
            matrix = self._matrix(x, shift := shift.widened())
        self._control = Control(shift, drift if reuse else 0.0, genuine=True)

    def _direct(self, x: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Finish the step that the linear solver gave, before the line search."""
        objective, gradient = self._objective, self._last_gradient
        if any(name.startswith(("ksp_", "pc_", "snes_mf")) and "monitor" not in name for name in self._chosen):
            left = (self.quotient.matrix * step - gradient).norm()
            if not left <= SOLVED * gradient.norm() + 1e-14 * (self._diagonal * x).norm():
                self._control = replace(self._control, genuine=False)
        objective.load.correct(step, self.snes.getKSP(), objective.p, objective.peak)
        return damping.shorten(x, step) or objective.load.ε > 0

    def _judge(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        """Stop, or set up the next step."""
        # With one free node the residual can vanish exactly, and a line search fails on a step of zero.
        if norms[2] == 0 and self.space.comm.allreduce(np.count_nonzero(~self.space.held[: self.space.owned])) == 1:
            self._control = replace(self._control, converged=True)
            return Reason.CONVERGED_FNORM_ABS
        if iteration == 0:
            return Reason.ITERATING
        step, suspects = self._measure(snes.getSolutionUpdate())
        last, tolerance = self._control, self._tolerance
        shift, drift = last.shift.after(step, tolerance.least_gap), last.drift_since_factor + step.drift
        if tolerance.met_by(step) and last.genuine:
            if (last.shift.gap if last.drift_since_factor == 0 else SAFE_GAP) <= tolerance.proof_gap:
                self._control = replace(last, converged=True)
                return Reason.CONVERGED_SNORM_RELATIVE
            shift, drift = Shift(tolerance.proof_gap), np.inf
        if snes.getKSP().getIterationNumber() > STALE_AFTER or not last.genuine:
            drift = np.inf
        self._control = Control(shift, drift, suspects if tolerance.pointwise and step.drift > RELAX_ABOVE else None)
        return Reason.ITERATING

    def _measure(self, update: PETSc.Vec) -> tuple[Step, np.ndarray]:
        """The step, and the nodes of the cells in which it drifted far."""
        space, x, objective = self.space, self._x, self._objective.move_to(self._x)
        # A step along u changes nothing, and round-off makes one when σ is near 1.
        self._step.dat.data_wo[:] = (update.array_r - update.dot(x) / x.dot(x) * x.array_r) / objective.peak
        u, change = (f.dat.data_ro_with_halos[space.cell_nodes] for f in (space.u, self._step))
        # Without a floor, u must balance even where it is minute: only the first eigenfunction can do that.
        size = 1.0 if objective.floor or self.seeks_saddle else np.abs(u).max(axis=0) + 1e-280
        drifts = (objective.p - 1) * np.ptp(change, axis=0) / (np.ptp(u, axis=0) + 1e-9 * size)
        suspects = np.zeros(len(space.held), dtype=bool)
        suspects[space.cell_nodes[:, drifts > RELAX_ABOVE]] = True
        sizes = self._step.dat.data_ro, self._gradient.array_r / self._diagonal.array_r, drifts
        length, residual, drift = (space.largest(np.abs(size)) for size in sizes)
        return Step(length, residual, drift, objective.p * abs(update.dot(self._last_gradient))), suspects

    def _balance(self, suspects: np.ndarray, root: float) -> bool:
        """Relax `space.u`, and make it the iterate if it moved."""
        objective, quotient = self._objective, self.quotient
        applies = objective.p > 2 and knows(quotient.forms)
        terms = 1 - objective.load.ε, float(quotient.floor) * self._tolerance.pointwise, objective.load.density
        if moved := applies and self._relaxation.apply(objective.p, root, suspects, terms):
            self._x.array[:] = self.space.u.dat.data_ro
        return moved

    def _matrix(self, x: PETSc.Vec, shift: Shift) -> PETSc.Mat:
        matrix = self._objective.move_to(x).matrix(shift.σ)
        matrix.setDiagonal(matrix.getDiagonal(self._diagonal) * (1 + self.diagonal_shift))
        return matrix

    def _evaluate(self, snes: PETSc.SNES, x: PETSc.Vec) -> float:
        is_trial = x.handle != self._x.handle
        return float(self._objective.move_to(x).value - is_trial * damping.OBJECTIVE_NOISE)

    def _differentiate(self, snes: PETSc.SNES, x: PETSc.Vec, gradient: PETSc.Vec) -> None:
        gradient.array[:] = self._objective.move_to(x).gradient()
