"""The step rule for a saddle of Morse index 1, by eigenvector following.

The step ascends along the lowest mode of K v = μλM v that is M-orthogonal to u, and descends along all others. The
inertia of K − λM + sλM counts the μ below 1 − s. The shift s is kept large enough that at most one is, so that a saddle
with a second direction of descent repels the iterate, and can never pass the stopping test.
"""

from dataclasses import replace
from typing import Any, ClassVar, cast

import numpy as np
from firedrake.petsc import PETSc

from plapeig.solver.newton.convergence import Tolerance
from plapeig.solver.newton.descent import OBJECTIVE_NOISE, shorten
from plapeig.solver.newton.objective import Objective
from plapeig.solver.newton.parts import Iterate, LinearSolver, StepRule
from plapeig.solver.newton.shift import Shift
from plapeig.solver.state import StepFailure

# Without a Dirichlet set K is singular, so the safest shift is above 1.
LARGEST_SHIFT = 1.25
# A direction along which λ falls by less than this fraction counts as flat, as a rotation of the disk is.
FLAT = 1e-4
# The lesser nodal part is close to the lowest mode, so a small Krylov space finds that.
KRYLOV_STEPS = 5
# Inverse iterations from noise to the second mode. Few do, since the shift is just below its μ.
FILTER_STEPS = 6
# Each costs a factorisation. These bring the shift within a tenth of that μ.
BISECTIONS = 4
# A step that was halved so often is lost in round-off.
HALVINGS = 30
# In ascending, one step changes the lesser nodal part by at most this factor.
LONGEST_ASCENT = 0.5
# Any step leaves at least this share of it, or u could lose its change of sign.
KEPT = 0.3
# A full step may at first raise log λ by this much, to follow the curved valley of a nearly multiple eigenvalue.
OVERSHOOT = 1e-4
# After a step this short, a second direction of descent means that the iterate sits on the wrong saddle.
STALLED = 2e-3
# A step that is to lower log λ by more than this starts far from the solution.
FAR = 1e-3
# After so many steps with no direction of descent, the saddle is lost.
MOST_STEPS_WITHOUT_DESCENT = 25
# The lesser part keeps this many times the share of the mass that a smoothing could swamp.
CLEAR = 100
# A mode with less than this share of the lesser part's mass lies in the greater part.
ASTRAY = 1e-6
# In the continuum both nodal parts have the same quotient. A far steeper one is only a ripple in the tail of u₁.
RIPPLE = 3.0
_SAME_PATTERN = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


def least_share(p: float, regularisation: float) -> float:
    """Of ∫|u|^p, for the lesser nodal part. Below p = 2 that must stay clear of the smoothing."""
    return min(0.01, CLEAR * regularisation**p) if p < 2 else regularisation / CLEAR


def _fall(newtons: float, p: float, share: float, least: float) -> float:
    """The fraction by which the lesser nodal part falls. Its equation is linear in the power p − 1 of its height.

    Behind a narrow neck it falls very far. Below the share `least` of the mass it cannot move λ, and is kept there.
    """
    log_limits = (-1, 1) if share > 0.05 else (-6, 3)
    power = np.clip(1 - (p - 1) * newtons, *np.exp(log_limits))
    lowest = np.clip((least / share) ** (1 / p), LONGEST_ASCENT, 1.1)
    if abs(p * newtons) < 1e-3 and lowest < 0.99:
        return newtons
    return float(1 - np.clip(power ** (1 / (p - 1)), lowest, 1 / LONGEST_ASCENT))


class Saddle(StepRule):
    """`morse_index` is the number of directions of descent that the last factorisation found."""

    line_search: ClassVar[dict[str, Any]] = {"snes_linesearch_type": "basic"}
    changes_sign = True
    _mode: PETSc.Vec | None = None
    _last_length = np.inf
    _stalled = False
    _fall = 0.0
    _reach = 1.0
    _shift = 1.0
    _without_descent = 0
    _sightings = 0

    def adjusted(self, tolerance: Tolerance) -> Tolerance:
        self._final = tolerance.definite_at < np.inf
        flat = max(FLAT, 10 * tolerance.regularisation, tolerance.least_shift, 0 if self._final else 0.02)
        return replace(tolerance, definite_at=flat, least_shift=max(tolerance.least_shift, FLAT / 100))

    def verify(self, at: Iterate) -> None:
        objective = at.objective
        space = at.objective.space
        u = space.values()
        if not u.min() < 0 < u.max():
            raise StepFailure("u lost its change of sign")
        if self.morse_index == 0 and self._final:
            for part in (u.clip(min=0), u.clip(max=0)):
                space.assign(part / np.abs(part).max())
                if objective.integrals.root(objective.p, objective.root) > RIPPLE * objective.root:
                    raise StepFailure("the iteration fell to the first eigenpair")
            space.assign(u)

    def linearise(self, at: Iterate, linear: LinearSolver) -> None:
        objective = cast(Objective, at.objective)
        self._ksp = at.ksp
        if at.number == 0 or self._stalled:
            self._fall = 0.0
            self._reach = 1.0
            self._without_descent = 0
            self._sightings = 0
        self._K = objective.matrix(0.0).copy()
        self._M = objective.matrix(-1.0).copy()
        self._M.axpy(-1.0, self._K, _SAME_PATTERN)
        objective.with_raised_diagonal(self._K)

        def descents(shift: float) -> int:
            matrix = self._K.copy(objective.integrals.matrix, _SAME_PATTERN)
            matrix.axpy(shift - 1, self._M, _SAME_PATTERN)
            if (count := linear.set_up(at, matrix)) is None or (count > 1 and shift == LARGEST_SHIFT):
                raise StepFailure("the coefficient |∇u|^(p−2) underflows")
            self.morse_index = count
            return count

        # The shift falls even while u moves, since on a long strip many μ crowd about 1.
        shift = at.shift.size
        if at.number > 1:
            shift = min(shift, max(self._shift / 3, at.shift.least, 1e-3))
        if shift > 0.5:
            shift = LARGEST_SHIFT
        refused = None
        while descents(shift) > 1:
            refused = shift
            shift = LARGEST_SHIFT if shift > 0.2 else 4 * shift
        if refused is not None and at.number > 0 and self._last_length < STALLED:
            self._sightings += 1
        # Below p = 2 the coefficients are huge where u or ∇u nearly vanishes, and can mimic a descent for one step.
        self._stalled = self._sightings >= (2 if objective.p < 2 else 1)
        if self._stalled and refused is not None:
            # Just below the second μ, inverse iteration finds its mode at once.
            for _ in range(BISECTIONS):
                middle = float(np.sqrt(refused * shift))
                if descents(middle) > 1:
                    refused = middle
                else:
                    shift = middle
            descents(shift)
        self._shift = shift
        at.shift = Shift(shift, shift if refused else at.shift.least)

    def _inverse(self, v: PETSc.Vec) -> PETSc.Vec:
        """(K − λM + sλM)⁻¹ λM v"""
        solution = v.duplicate()
        self._ksp.solve(self._M * v, solution)
        return solution

    def _orthonormal(self, v: PETSc.Vec, others: list[PETSc.Vec]) -> PETSc.Vec | None:
        """In the inner product of M. None if little of v is left."""
        before = v.dot(self._M * v)
        for other in others * 2:
            v.axpy(-other.dot(self._M * v), other)
        after = v.dot(self._M * v)
        return v / np.sqrt(after) if after > max(1e-20 * before, 1e-290) else None

    def _lesser_part(self, x: PETSc.Vec) -> PETSc.Vec:
        parts = x.duplicate(), x.duplicate()
        parts[0].array[:] = x.array_r.clip(min=0)
        parts[1].array[:] = x.array_r.clip(max=0)
        masses = [part.dot(self._M * part) for part in parts]
        if not min(masses) > 1e-280:
            raise StepFailure("u lost its change of sign")
        return parts[int(np.argmin(masses))]

    def _lowest_mode(self, x: PETSc.Vec, lesser: PETSc.Vec, step: PETSc.Vec) -> PETSc.Vec:
        """By the Rayleigh–Ritz method, from the lesser nodal part. That finds it even where its mass is minute."""
        basis = [self._orthonormal(x.copy(), [])]
        latest = lesser.copy()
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

    def modify(self, at: Iterate, step: PETSc.Vec) -> bool:
        x = at.x
        objective = at.objective
        self._last_length = np.inf
        if self._stalled and self._escape(at, step):
            at.genuine = False
            return True
        lesser = self._lesser_part(x)
        gain, balanced = self._ascend(at, lesser, step)
        shorten(x, step)
        self._last_length = step.norm(PETSc.NormType.INFINITY) / x.norm(PETSc.NormType.INFINITY)
        start = objective.value
        weights = self._M * lesser
        allowance = 2 * gain + OVERSHOOT / objective.p * 0.9**at.number
        for halvings in range(HALVINGS):
            limit = start + allowance / 2**halvings + OBJECTIVE_NOISE
            if weights.dot(x - step) > KEPT * weights.dot(x) and objective.move_to(x - step).value <= limit:
                at.genuine &= balanced and not halvings
                return True
            step.scale(0.5)
        if at.shift.size == LARGEST_SHIFT:
            raise StepFailure("the line search found no decrease of the Rayleigh quotient")
        # The matrix was indefinite along another mode than the one that was found. The next is shifted further.
        larger = min(2 * LARGEST_SHIFT, 20 * at.shift.size)
        at.shift = Shift(larger, larger)
        at.genuine = False
        self._last_length = np.inf
        return True

    def _ascend(self, at: Iterate, lesser: PETSc.Vec, step: PETSc.Vec) -> tuple[float, bool]:
        """Replace the step's part along the lowest mode. Returns the rise it brings, and if the top is reached."""
        x = at.x
        gradient = at.gradient
        shift = at.shift.size
        p = at.objective.p
        δ = at.tolerance.regularisation
        v = self._lowest_mode(x, lesser, step)
        response = self._inverse(v)
        Mv = self._M * v
        μ = v.dot(self._K * v)
        step.axpy(-step.dot(Mv) / response.dot(Mv), response)
        # One inverse iteration sharpens the mode, unless another μ lies much nearer to 1 − s.
        if abs(1 / response.dot(Mv) + 1 - shift - μ) < 0.2 * max(abs(μ - 1), shift):
            v = response / response.dot(Mv)
            μ = 1 / response.dot(Mv) + 1 - shift
        # With several lobes, only that piece of the lesser part counts in which the mode lies.
        slope = v.dot(gradient)
        height = v.dot(self._M * lesser) or 1e-150
        lost = height**2 < ASTRAY * lesser.dot(self._M * lesser)
        if lost:
            height = np.copysign(np.sqrt(lesser.dot(self._M * lesser)), height)
        else:
            lesser.array[:] *= np.abs(v.array_r) / v.norm(PETSc.NormType.INFINITY)
        ascent = -slope / max(abs(μ - 1), min(shift, 0.1))
        share = height**2 / x.dot(self._M * x) + 1e-300
        # An ascent that is cut short must not pass for a small one, nor a minimum for a saddle.
        least = least_share(p, δ)
        resting = share < 2 * least and not lost and abs(ascent * slope) < 10 * least
        # At its least size the part is partly smoothed away, which can hide the direction of descent. But if λ falls as
        # it grows, then the top lies between here and zero.
        resting = resting and (μ < 1 or (p < 2 and ascent / height > 0))
        if resting:
            self.morse_index = max(self.morse_index, int(μ >= 1))
        balanced = resting or (p * abs(ascent * slope) <= at.tolerance.decrease and μ < 1 + shift)
        if μ > 1.05 and not resting:
            self._without_descent += 1
        else:
            self._without_descent = 0
        if self._without_descent > MOST_STEPS_WITHOUT_DESCENT:
            raise StepFailure("the iteration fell to the first eigenpair")
        # Far from the bottom of the valley, the slope along it says little.
        if (descent := abs(step.dot(gradient))) > FAR / p:
            ascent *= min(1, abs(ascent * slope) / descent)
        if fall := ascent / height:
            # An ascent that turns back has overshot, so the next is shorter.
            if fall * self._fall < 0:
                self._reach = max(abs(self._fall) / 2, 0.02 / p)
            else:
                self._reach = min(1.0, 1.5 * self._reach)
            self._fall = float(np.clip(_fall(fall, p, share, least), -self._reach, self._reach))
            ascent *= np.clip(self._fall / fall, -3, 3)
        step.axpy(ascent, v)
        return abs(ascent * slope), bool(balanced)

    def _escape(self, at: Iterate, step: PETSc.Vec) -> bool:
        """Step along the second direction of descent, which symmetry may have kept out of the residual."""
        x = at.x
        objective = at.objective
        v = at.x.duplicate()
        known: list[Any] = [self._orthonormal(x.copy(), [])]
        known.append(self._orthonormal(self._lowest_mode(x, self._lesser_part(x), step).copy(), known))
        v.array[:] = objective.space.noise()
        for _ in range(FILTER_STEPS):
            v = self._inverse(v)
            for other in known:
                v.axpy(-other.dot(self._M * v), other)
            v.scale(x.norm(PETSc.NormType.INFINITY) / v.norm(PETSc.NormType.INFINITY))
        start = objective.value
        lengths = [sign * 2 ** (-n / 2) for n in range(16) for sign in (1, -1)]
        values = np.array([objective.move_to(x - length * v).value for length in lengths])
        objective.move_to(x)
        if not values.min() < start:
            return False
        (lengths[int(values.argmin())] * v).copy(step)
        return True
