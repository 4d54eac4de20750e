"""Newton's method for a saddle: it climbs along the lowest mode of K v = μλM v, and descends along all others.

The factorisation of K − σλM counts the μ below σ. σ is kept low enough that at most one is, so that a saddle with a
second direction of descent repels the iterate, and can never pass the test of convergence.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from plapeig.solver.below_two.iteration import PrimalDualNewton
from plapeig.solver.linear import cholesky_options
from plapeig.solver.newton import damping
from plapeig.solver.newton.iteration import Control, Newton
from plapeig.solver.newton.shift import Shift
from plapeig.solver.stage import StepFailure

# With nothing held K is singular, so the safest σ is negative.
WIDEST_GAP = 1.25
KRYLOV_STEPS, FILTER_STEPS, BISECTIONS, HALVINGS = 5, 6, 4, 30
# One step changes the lesser nodal part by at most this fraction, and its share of the mass by about e.
LONGEST_CLIMB = 0.3
# A full step may raise log λ by this much, as it must to follow the curved valley of a nearly multiple eigenvalue.
OVERSHOOT = 1e-4
# After a step this short, a second direction of descent means that the iterate sits on the wrong saddle.
STALLED = 2e-3


class SaddleNewton(Newton):
    """`morse_index` is the number of directions of descent that the last factorisation found."""

    seeks_saddle, morse_index = True, 0
    _mode: PETSc.Vec | None = None
    _last_length, _stalled = np.inf, False

    def _linear_solver(self) -> dict[str, Any]:
        return cholesky_options(self.space.comm, indefinite=True) | {"snes_linesearch_type": "basic"}

    def _linearise(self, snes: PETSc.SNES, x: PETSc.Vec, *_: PETSc.Mat) -> None:
        self._gradient.copy(self._last_gradient)
        self._K = self._matrix(x, Shift(1.0)).copy()
        self._M = self._objective.matrix(-1.0).copy()
        self._M.axpy(-1.0, self._objective.matrix(0.0), PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        shift, refused = self._control.shift, None
        gap = WIDEST_GAP if shift.gap > 0.5 else shift.gap
        while self._descents(gap) > 1:
            if gap == WIDEST_GAP:
                raise StepFailure("the weights underflow")
            refused, gap = gap, WIDEST_GAP if gap > 0.2 else 4 * gap
        self._stalled = refused is not None and snes.getIterationNumber() > 0 and self._last_length < STALLED
        if self._stalled and refused is not None:
            # Just below the second μ, inverse iteration finds its mode at once.
            for _ in range(BISECTIONS):
                middle = np.sqrt(refused * gap)
                refused, gap = (middle, gap) if self._descents(middle) > 1 else (refused, middle)
            self._descents(gap)
        self._control = Control(Shift(gap, gap) if refused else replace(shift, gap=gap), 0.0, genuine=True)

    def _descents(self, gap: float) -> int:
        """Factorise K − σλM, and count its negative eigenvalues."""
        matrix, ksp = self.quotient.matrix, self.snes.getKSP()
        self._K.copy(matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        matrix.axpy(gap - 1, self._M, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        ksp.setOperators(matrix)
        pc = ksp.getPC()
        pc.setReusePreconditioner(False)
        pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
        pc.setUp()
        failed = self.space.largest(np.array([pc.getFailedReason() != PETSc.PC.FailedReason.NOERROR]))
        self.morse_index = 2 if failed else pc.getFactorMatrix().getMumpsInfog(12)
        return self.morse_index

    def _inverse(self, v: PETSc.Vec) -> PETSc.Vec:
        """(K − σλM)⁻¹ λM v"""
        solution = v.duplicate()
        self.snes.getKSP().solve(self._M * v, solution)
        return solution

    def _orthonormal(self, v: PETSc.Vec, others: list[PETSc.Vec]) -> PETSc.Vec | None:
        """In the inner product of M. None if little of v is left."""
        before = v.dot(self._M * v)
        for other in others * 2:
            v.axpy(-other.dot(self._M * v), other)
        return v / np.sqrt(after) if (after := v.dot(self._M * v)) > max(1e-20 * before, 1e-290) else None

    def _lesser_part(self, x: PETSc.Vec) -> PETSc.Vec:
        parts = x.duplicate(), x.duplicate()
        parts[0].array[:], parts[1].array[:] = x.array_r.clip(min=0), x.array_r.clip(max=0)
        return min(parts, key=lambda part: part.dot(self._M * part))

    def _lowest_mode(self, x: PETSc.Vec, lesser: PETSc.Vec) -> PETSc.Vec:
        """By Rayleigh and Ritz, from the lesser nodal part. That finds it even where its mass is minute."""
        basis, latest = [self._orthonormal(x.copy(), [])], lesser.copy()
        for _ in range(KRYLOV_STEPS):
            if (latest := self._orthonormal(latest, basis)) is None:
                break
            basis.append(latest)
            latest = self._inverse(latest)
        if self._mode is not None and (latest := self._orthonormal(self._mode, basis)) is not None:
            basis.append(latest)
        if len(basis) == 1:
            raise StepFailure("u lost its change of sign")
        projected = np.array([(self._K * v).mDot(basis[1:]) for v in basis[1:]])
        self._mode = x.duplicate()
        self._mode.zeroEntries()
        self._mode.maxpy(np.linalg.eigh(projected)[1][:, 0], basis[1:])
        return self._mode

    def _direct(self, x: PETSc.Vec, step: PETSc.Vec) -> bool:
        """The iterate moves by −step."""
        self._last_length = np.inf
        if self._stalled and self._escape(x, step):
            self._control = replace(self._control, genuine=False)
            return True
        gradient, gap, p = self._last_gradient, self._control.shift.gap, self._objective.p
        lesser = self._lesser_part(x)
        v = self._lowest_mode(x, lesser)
        response = self._inverse(v)
        above_shift, slope = 1 / response.dot(self._M * v), v.dot(gradient)
        step.axpy(-slope, response)
        response.scale(above_shift)
        climb = -slope / max(abs(above_shift - gap), min(gap, 0.1))
        reach = abs(climb * lesser.dot(self._M * response) / lesser.dot(self._M * lesser))
        step.axpy(climb * min(1, min(LONGEST_CLIMB, 1 / p) / (reach + 1e-300)), response)
        damping.shorten(x, step)
        self._last_length = step.norm(PETSc.NormType.INFINITY) / x.norm(PETSc.NormType.INFINITY)
        start, allowance = self._objective.value, 2 * abs(climb * slope)
        for halvings in range(HALVINGS):
            if self._objective.move_to(x - step).value <= start + (allowance + OVERSHOOT / p) / 2**halvings + 1e-12:
                self._control = replace(self._control, genuine=not halvings)
                return True
            step.scale(0.5)
        raise StepFailure("the line search found no decrease of the Rayleigh quotient")

    def _escape(self, x: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Step along the second direction of descent, which symmetry may have kept out of the residual."""
        known = [self._orthonormal(x.copy(), [])]
        known.append(self._orthonormal(self._lowest_mode(x, self._lesser_part(x)).copy(), known))
        v, space = x.duplicate(), self.space
        noise = np.random.default_rng(0).normal(size=space.V.dim())[space.numbers[: space.owned]]
        v.array[:] = np.where(space.held[: space.owned], 0, noise)
        for _ in range(FILTER_STEPS):
            v = self._inverse(v)
            for other in known:
                v.axpy(-other.dot(self._M * v), other)
            v.scale(x.norm(PETSc.NormType.INFINITY) / v.norm(PETSc.NormType.INFINITY))
        start, lengths = self._objective.value, [sign * 2 ** (-n / 2) for n in range(16) for sign in (1, -1)]
        values = np.array([self._objective.move_to(x - length * v).value for length in lengths])
        self._objective.move_to(x)
        if not values.min() < start:
            return False
        (lengths[int(values.argmin())] * v).copy(step)
        return True


class SmoothedSaddleNewton(SaddleNewton, PrimalDualNewton):
    """The same below p = 2."""
