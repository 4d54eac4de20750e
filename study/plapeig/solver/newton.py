"""Damped Newton at one p, under PETSc SNES.

SNES minimises log R_p(u) / p, the logarithm of the root, by its backtracking line search. The matrix is
K − σλM. With σ = 1 that is the Hessian, which has u in its kernel, so σ approaches 1 as the steps shrink.
"""

from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from plapeig.solver.linear import cholesky_options, factorise, petsc_options
from plapeig.solver.quotient import Quotient
from plapeig.solver.relaxation import Relaxation
from plapeig.solver.stage import Stage, StepFailure, Tolerance, describe
from plapeig.solver.state import LONGEST_STRIDE, Solution

Reason = PETSc.SNES.ConvergedReason

# A decrease of the objective below this is round-off, and the line search must not judge it.
OBJECTIVE_NOISE = 1e-12
# Relative, because the diagonal spans fifty orders of magnitude at p = 100 and a floor would change u.
DIAGONAL_SHIFT = 1e-12
WIDEST_GAP, NARROWEST_GAP = 0.1, 1e-7
# Thresholds on the drift: how far a step moves the logarithm of a cell's weight |∇u|^(p−2).
RELAX_ABOVE = 0.2
REUSE_FACTOR_BELOW = 0.3
# How far the log λ of a guess may exceed the one expected.
INFLATED = 3.0
# Relative to the peak of u.
LONGEST_STEP = 0.5
MAX_STEPS = 60
SHORTEST_STRIDE = 1.01


def shorten(x: PETSc.Vec, step: PETSc.Vec) -> bool:
    """Bring a step within reach of the line search, which accepts its last trial however bad that is.

    Where u is flat the weights all but vanish, and Newton's step there can be 1e100 times u.
    """
    excess = step.norm(PETSc.NormType.INFINITY) / (LONGEST_STEP * x.norm(PETSc.NormType.INFINITY))
    if excess > 1:
        step.scale(1 / excess)
    return bool(excess > 1)


class Newton:
    """Improves `quotient.space.u` in place."""

    def __init__(self, quotient: Quotient, user_options: Mapping[str, Any]) -> None:
        self.quotient, self.space = quotient, quotient.space
        self._relaxation = Relaxation(self.space, quotient.points)
        self._step = fd.Function(self.space.V)
        self._x, residual = quotient.matrix.createVecs()
        self._user_options = user_options
        self.snes = PETSc.SNES().create(self.space.comm)
        self.snes.setFunction(self._gradient, residual)
        self.snes.setObjective(self._objective)
        self.snes.setJacobian(self._jacobian, quotient.matrix)
        self.snes.setUpdate(self._before_step)
        self.snes.setLineSearchPreCheck(shorten)
        self.snes.setConvergenceTest(self._test)
        self._options: dict[str, Any] = {
            "snes_type": "newtonls",
            "snes_linesearch_type": "bt",
            "snes_linesearch_order": 2,
            "snes_linesearch_alpha": 1e-3,
            "snes_stol": 0,
            # SNES leaves the factor alone, and `_jacobian` decides when to renew it.
            "snes_lag_preconditioner": -2,
            "snes_max_funcs": 10**9,
        }
        if not any(name.lstrip("-") == "pc_type" for name in user_options):
            # A fresh factor solves directly. An older one preconditions GMRES while the weights drift little.
            self._options |= cholesky_options(self.space.comm)
            self._options |= {"ksp_type": "gmres", "ksp_max_it": 8, "ksp_rtol": 1e-3, "ksp_converged_maxits": True}

    def solve(self, p: float, root: float, tolerance: Tolerance, max_steps: int, gap: float) -> float:
        """Return λ^(1/p), starting from the guess `root`. Raises `StepFailure`."""
        self.p, self._tolerance, self._root = p, tolerance, root
        self._evaluated_at: np.ndarray | None = None
        self._gap, self._least_gap, self._drift_since_factor = gap, NARROWEST_GAP, np.inf
        self._improve(np.ones(len(self.space.held), dtype=bool))
        with petsc_options(self._options | {"snes_max_it": max_steps}, self._user_options), np.errstate(all="ignore"):
            self.snes.setFromOptions()
            self.snes.solve(None, self._x)
        if (reason := self.snes.getConvergedReason()) <= 0:
            raise StepFailure(describe(reason, self.snes.getIterationNumber()))
        self._evaluate(self._x)
        return self._root

    def _evaluate(self, x: PETSc.Vec) -> None:
        """Make x, normalised, the current u, and find its root and mass."""
        if self._evaluated_at is not None and not self.space.largest(self._evaluated_at != x.array_r):
            return
        self._evaluated_at, self._peak = x.array_r.copy(), x.norm(PETSc.NormType.INFINITY)
        self.space.u.dat.data_wo[:] = self._evaluated_at / self._peak
        root = self.quotient.root(self.p, self._root)
        self._valid = bool(np.isfinite(root))
        if self._valid:
            self._root, self._mass = root, self.quotient.last_mass
            self.quotient.unit.assign(root)
            self._value = np.log(root) + self._penalty(self._tolerance.floor)

    def _penalty(self, ε: float) -> float:
        """ε log(‖∇u‖₂ / ‖u‖_p). Its gradient puts a floor under the weights, and adds ε to λ."""
        energy = self.quotient.linear_energy() if ε else 1.0
        self.quotient.floor.assign(ε * self._mass / energy)
        self.quotient.λ.assign(1 + ε)
        return ε * (np.log(energy * self._root**2) / 2 - np.log(self._mass) / self.p)

    def _objective(self, snes: PETSc.SNES, x: PETSc.Vec) -> float:
        self._evaluate(x)
        is_trial = x.handle != self._x.handle
        return float(self._value - is_trial * OBJECTIVE_NOISE) if self._valid else np.inf

    def _gradient(self, snes: PETSc.SNES, x: PETSc.Vec, gradient: PETSc.Vec) -> None:
        self._evaluate(x)
        gradient.array[:] = self.quotient.residual() / (self._mass * self._peak) if self._valid else np.nan

    def _jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, *_: PETSc.Mat) -> None:
        self._evaluate(x)
        ksp, self._last_gradient = snes.getKSP(), snes.getFunction()[0].copy()
        while True:
            matrix = self.quotient.assemble_matrix(σ=1 - self._gap)
            matrix.scale(1 / (self._mass * self._peak**2))
            self._diagonal = matrix.getDiagonal()
            matrix.setDiagonal(self._diagonal * (1 + DIAGONAL_SHIFT))
            reuse = self._drift_since_factor < REUSE_FACTOR_BELOW
            if ksp.getPC().getType() == "cholesky" and ksp.getType() in ("gmres", "preonly"):
                ksp.setType("gmres" if reuse else "preonly")
            if reuse:
                return
            if factorise(ksp, matrix):
                self._drift_since_factor = 0.0
                return
            if self._gap == 1:
                underflow = self.space.largest(self._diagonal.array_r < 1e-290)
                raise StepFailure(
                    "the weights underflow" if underflow else "the matrix is singular to working precision"
                )
            self._gap = self._least_gap = min(1.0, 10 * self._gap)

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        """Converged means that the undamped step and the scaled residual are small at every node."""
        if iteration == 0:
            return Reason.ITERATING
        space = self.space
        self._evaluate(self._x)
        # A step along u changes nothing, and round-off makes one when σ is near 1.
        update, x = snes.getSolutionUpdate(), self._x
        self._step.dat.data_wo[:] = (update.array_r - update.dot(x) / x.dot(x) * x.array_r) / self._peak
        step = space.largest(np.abs(self._step.dat.data_ro))
        rise = np.ptp(space.u.dat.data_ro_with_halos[space.cell_nodes], axis=0)
        drifts = (self.p - 1) * np.ptp(self._step.dat.data_ro_with_halos[space.cell_nodes], axis=0) / (rise + 1e-9)
        drift = space.largest(drifts)
        residual = space.largest(np.abs(snes.getFunction()[0].array_r / self._diagonal.array_r))
        tolerance = self._tolerance
        decrease = self.p * abs(update.dot(self._last_gradient))
        if max(step, residual) <= tolerance.step and drift <= tolerance.drift and decrease <= tolerance.decrease:
            return Reason.CONVERGED_SNORM_RELATIVE
        self._suspects = np.zeros(len(space.held), dtype=bool)
        self._suspects[space.cell_nodes[:, drifts > RELAX_ABOVE]] = True
        stale = snes.getKSP().getIterationNumber() > 5
        self._drift_since_factor += np.inf if stale else drift
        self._least_gap = max(NARROWEST_GAP, self._least_gap / 2)
        self._gap = max(self._least_gap, min(WIDEST_GAP, 10 * step, self._gap / 5 if drift < 1 else 1))
        return Reason.ITERATING

    def _before_step(self, snes: PETSc.SNES, iteration: int) -> None:
        if iteration and self.space.largest(self._suspects) and self._improve(self._suspects):
            self._gradient(snes, self._x, snes.getFunction()[0])

    def _improve(self, suspects: np.ndarray) -> bool:
        """Relax `space.u`, and make it the iterate if it moved or is the first."""
        root, inflated = self._root, False
        if self._evaluated_at is None:
            self._x.array[:] = self.space.u.dat.data_ro
            self._evaluate(self._x)
            # One steep cell inflates the quotient of a guess, and balancing against that would spoil the rest.
            root, inflated = min(root, self._root), self.p * np.log(self._root / root) > INFLATED
        # Relaxation knows no floor, but under an inflated quotient the floor swamps every weight and Newton crawls.
        wanted = self.p > 2 and (inflated or not self._tolerance.floor)
        moved = wanted and self._relaxation.apply(self.p, root, suspects)
        if moved:
            self._x.array[:] = self.space.u.dat.data_ro
        return moved


class NewtonStage(Stage):
    """The default method on one space."""

    _newton: Newton | None = None

    def correct(self, guess: Solution, tolerance: Tolerance, rough: bool = False) -> Solution:
        if self._newton is None or self._newton.quotient.points != self.track.points:
            self.release()
            self._newton = Newton(self.rules[self.track.points], self.options.petsc_options)
        newton = self._newton
        self.space.assign(guess.u)
        try:
            # Only σ = 0 is safe for a guess from another mesh.
            gap = 1.0 if rough else WIDEST_GAP
            root = newton.solve(guess.p, guess.root, tolerance, self.options.max_steps or MAX_STEPS, gap)
        except PETSc.Error as error:
            if not isinstance(error.__cause__, StepFailure):
                raise
            # A SNES that an exception has passed through cannot be used again.
            self._newton = None
            raise error.__cause__ from None
        finally:
            self.track.steps += newton.snes.getIterationNumber()
        return Solution(guess.p, self.space.values(), root)

    def release(self) -> None:
        if self._newton is not None:
            self._newton.snes.destroy()
            self._newton = None

    def advance(self, p: float, tolerance: Tolerance) -> None:
        """The stride shortens after a failure or a struggle, and lengthens after an easy step."""
        track, last = self.track, self.track.history[-1].p
        while True:
            strides = np.ceil(np.log(p / last) / np.log(track.stride) - 1e-9)
            target, before = p if strides <= 1 else last * (p / last) ** (1 / strides), track.steps
            try:
                track.add(
                    self.correct(
                        extrapolate(track.history, target), tolerance if target == p else tolerance.on_the_way()
                    )
                )
                break
            except StepFailure:
                if target / last < SHORTEST_STRIDE:
                    raise
                track.stride = (target / last) ** 0.4
        effort = track.steps - before
        growth = 1.5 if effort <= 8 else 0.75 if effort > 20 else 1
        track.stride = min(LONGEST_STRIDE, max(SHORTEST_STRIDE, track.stride**growth))


def extrapolate(history: list[Solution], p: float) -> Solution:
    """log u and the logarithm of the root are nearly linear in 1/p."""
    last = history[-1]
    if len(history) < 2:
        return Solution(p, last.u, last.root)
    before = history[-2]
    # Two close values of p give no slope worth following far.
    θ = min((1 / p - 1 / last.p) / (1 / last.p - 1 / before.p), 4.0)
    ratio = np.clip(np.divide(last.u, before.u, out=np.ones_like(last.u), where=before.u > 0), 0.25, 4)
    return Solution(p, last.u * ratio**θ, last.root * (last.root / before.root) ** θ)
