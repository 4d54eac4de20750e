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
# One step changes the lesser nodal part by at most the first factor in climbing, and leaves at least the second.
LONGEST_CLIMB, KEPT = 0.5, 0.3
# A full step may at first raise log λ by this much, to follow the curved valley of a nearly multiple eigenvalue.
OVERSHOOT = 1e-4
# After a step this short, a second direction of descent means that the iterate sits on the wrong saddle.
STALLED = 2e-3
# A step that is to lower log λ by more than this starts far from the solution.
FAR = 1e-3
# After so many steps with no direction of descent in sight, the saddle is lost.
ADRIFT = 25
# The lesser part keeps this many times the share of the mass that a smoothing could swamp.
CLEAR = 100
# A mode that holds less than this share of the lesser part's mass lies in the greater part.
ASTRAY = 1e-6


def _fall(newtons: float, p: float, share: float, least_share: float) -> float:
    """The fraction by which the lesser nodal part falls. Its equation is linear in the power p − 1 of its height.

    Behind a narrow door it falls very far. Below `least_share` of the mass it cannot move λ, and is kept there.
    """
    power = np.clip(1 - (p - 1) * newtons, np.exp(-1 if share > 0.05 else -6), np.exp(1 if share > 0.05 else 3))
    lowest = np.clip((least_share / share) ** (1 / p), LONGEST_CLIMB, 1.1)
    return (
        newtons
        if abs(p * newtons) < 1e-3 and lowest < 0.99
        else float(1 - np.clip(power ** (1 / (p - 1)), lowest, 1 / LONGEST_CLIMB))
    )


class SaddleNewton(Newton):
    """`morse_index` is the number of directions of descent that the last factorisation found."""

    seeks_saddle, morse_index = True, 0
    # How often a second direction of descent must show, after a short step, before the iterate leaves along it.
    sightings_needed, _sightings = 1, 0
    _mode: PETSc.Vec | None = None
    _last_length, _stalled, _fall, _reach, _gap, _adrift = np.inf, False, 0.0, 1.0, 1.0, 0

    def _linear_solver(self) -> dict[str, Any]:
        return cholesky_options(self.space.comm, indefinite=True) | {"snes_linesearch_type": "basic"}

    def _linearise(self, snes: PETSc.SNES, x: PETSc.Vec, *_: PETSc.Mat) -> None:
        self._gradient.copy(self._last_gradient)
        if snes.getIterationNumber() == 0 or self._stalled:
            self._fall, self._reach, self._adrift, self._sightings = 0.0, 1.0, 0, 0
        self._K = self._matrix(x, Shift(1.0)).copy()
        self._M = self._objective.matrix(-1.0).copy()
        self._M.axpy(-1.0, self._objective.matrix(0.0), PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        shift, refused = self._control.shift, None
        # The gap narrows even while u moves, since on a long strip many μ crowd about 1.
        narrower = max(self._gap / 3, shift.least_gap, 1e-3) if snes.getIterationNumber() > 1 else np.inf
        gap = WIDEST_GAP if min(shift.gap, narrower) > 0.5 else min(shift.gap, narrower)
        while self._descents(gap) > 1:
            if gap == WIDEST_GAP:
                raise StepFailure("the weights underflow")
            refused, gap = gap, WIDEST_GAP if gap > 0.2 else 4 * gap
        self._sightings += refused is not None and snes.getIterationNumber() > 0 and self._last_length < STALLED
        self._stalled = self._sightings >= self.sightings_needed
        if self._stalled and refused is not None:
            # Just below the second μ, inverse iteration finds its mode at once.
            for _bisection in range(BISECTIONS):
                middle = float(np.sqrt(refused * gap))
                refused, gap = (middle, gap) if self._descents(middle) > 1 else (refused, middle)
            self._descents(gap)
        self._gap = gap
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
        if failed:
            raise StepFailure("the weights underflow")
        self.morse_index = pc.getFactorMatrix().getMumpsInfog(12)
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
        masses = [part.dot(self._M * part) for part in parts]
        if not min(masses) > 1e-280:
            raise StepFailure("u lost its change of sign")
        return parts[int(np.argmin(masses))]

    def _lowest_mode(self, x: PETSc.Vec, lesser: PETSc.Vec, step: PETSc.Vec) -> PETSc.Vec:
        """By Rayleigh and Ritz, from the lesser nodal part. That finds it even where its mass is minute."""
        basis, latest = [self._orthonormal(x.copy(), [])], lesser.copy()
        for _ in range(KRYLOV_STEPS):
            if (latest := self._orthonormal(latest, basis)) is None:
                break
            basis.append(latest)
            latest = self._inverse(latest)
        for other in (self._mode, step.copy(), self._inverse(step)):
            if other is not None and (latest := self._orthonormal(other, basis)) is not None:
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
        lesser, p = self._lesser_part(x), self._objective.p
        gain, balanced = self._climb(x, lesser, step)
        damping.shorten(x, step)
        self._last_length = step.norm(PETSc.NormType.INFINITY) / x.norm(PETSc.NormType.INFINITY)
        start, pull = self._objective.value, self._M * lesser
        allowance = 2 * gain + OVERSHOOT / p * 0.9 ** self.snes.getIterationNumber()
        for halvings in range(HALVINGS):
            limit = start + allowance / 2**halvings + damping.OBJECTIVE_NOISE
            if pull.dot(x - step) > KEPT * pull.dot(x) and self._objective.move_to(x - step).value <= limit:
                self._control = replace(self._control, genuine=balanced and not halvings)
                return True
            step.scale(0.5)
        raise StepFailure("the line search found no decrease of the Rayleigh quotient")

    def _climb(self, x: PETSc.Vec, lesser: PETSc.Vec, step: PETSc.Vec) -> tuple[float, bool]:
        """Replace the step's part along the lowest mode. Returns the rise it brings, and if the top is reached."""
        gradient, gap, p = self._last_gradient, self._control.shift.gap, self._objective.p
        v = self._lowest_mode(x, lesser, step)
        response, pull, μ = self._inverse(v), self._M * v, v.dot(self._K * v)
        step.axpy(-step.dot(pull) / response.dot(pull), response)
        # One inverse iteration sharpens the mode, unless another μ lies much nearer to σ.
        if abs(1 / response.dot(pull) + 1 - gap - μ) < 0.2 * max(abs(μ - 1), gap):
            v, μ = response / response.dot(pull), 1 / response.dot(pull) + 1 - gap
        self._adrift = (self._adrift + 1) * (μ > 1.05)
        if self._adrift > ADRIFT:
            raise StepFailure("the iteration fell to the first eigenpair")
        # With several rooms, only that piece of the lesser part counts in which the mode lies.
        slope, height = v.dot(gradient), v.dot(self._M * lesser) or 1e-150
        if lost := height**2 < ASTRAY * lesser.dot(self._M * lesser):
            height = np.copysign(np.sqrt(lesser.dot(self._M * lesser)), height)
        else:
            lesser.array[:] *= np.abs(v.array_r) / v.norm(PETSc.NormType.INFINITY)
        climb, share = -slope / max(abs(μ - 1), min(gap, 0.1)), height**2 / x.dot(self._M * x) + 1e-300
        # A climb that is cut short must not pass for a small one, nor a minimum for a saddle.
        least = self._least_share()
        resting = share < 2 * least and μ < 1 and not lost and abs(climb * slope) < 10 * least
        balanced = (resting or p * abs(climb * slope) <= self._tolerance.decrease) and μ < 1 + gap
        # Far from the valley's floor, the slope along it says little.
        if (descent := abs(step.dot(gradient))) > FAR / p:
            climb *= min(1, abs(climb * slope) / descent)
        if fall := climb / height:
            # A climb that turns back has overshot, so the next is shorter.
            self._reach = max(abs(self._fall) / 2, 0.02 / p) if fall * self._fall < 0 else min(1.0, 1.5 * self._reach)
            self._fall = float(np.clip(_fall(fall, p, share, self._least_share()), -self._reach, self._reach))
            climb *= np.clip(self._fall / fall, -3, 3)
        step.axpy(climb, v)
        return abs(climb * slope), bool(balanced)

    def _least_share(self) -> float:
        return self._tolerance.floor / CLEAR

    def _escape(self, x: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Step along the second direction of descent, which symmetry may have kept out of the residual."""
        known: list[Any] = [self._orthonormal(x.copy(), [])]
        known.append(self._orthonormal(self._lowest_mode(x, self._lesser_part(x), step).copy(), known))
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
    """The same below p = 2, where the lesser part must stay clear of the smoothing."""

    # Where u or ∇u nearly vanishes the weights are huge, and can mimic such a direction for one step.
    sightings_needed = 2

    def _least_share(self) -> float:
        return min(0.01, CLEAR * self._tolerance.floor**self._objective.p)
