"""The step rule for a critical point of a given Morse index, by eigenvector following.

The Morse index counts the modes of K v = μλM v with μ < 1, which the inertia of K − λM gives. Newton's step, kept
M-orthogonal to u, ascends along those and descends along the rest. Where the count is not the one sought, the modes
nearest to μ = 1 have the wrong curvature, and the step moves along each the other way.
"""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from firedrake.petsc import PETSc
from scipy.linalg import eigh

from plapeig.solver.newton.convergence import Tolerance
from plapeig.solver.newton.descent import OBJECTIVE_NOISE
from plapeig.solver.newton.parts import Iterate, LinearSolver, StepRule
from plapeig.solver.newton.saddle import FLAT, HALVINGS
from plapeig.solver.newton.shift import SMALLEST_SHIFT, Shift
from plapeig.solver.state import StepFailure

# So many modes near μ = 1 are followed, which covers a multiple eigenvalue and its neighbours.
WATCHED = 6
# Rounds of subspace iteration at the first step, when the modes start from noise or from another p.
FIRST_ROUNDS = 3
# At any other step the last modes are a good guess.
LATER_ROUNDS = 1
# The longest step, relative to the peak of u. A longer one can reach another branch.
LONGEST = 0.3
# The same along one mode, where the quadratic model gives no length.
ALONG_MODE = 0.2
# On the way to the requested p, λ is to be this accurate, so that the index can be trusted.
ROUGH_DECREASE = 1e-4
# There a curvature below this counts as flat, since the solve does not resolve it.
ROUGHLY_FLAT = 1e-3
# A regularisation widens that, up to this.
WIDEST_FLAT = 5e-3
# A mode with less curvature than this runs along a curved valley.
SOFT = 0.02
# It waits while the step along all others has more energy than this.
OFF_THE_FLOOR = 3e-5
# After so many steps, one that undoes the last is an oscillation, and is damped.
UNDAMPED_STEPS = 3
# After so many, it also shortens the reach.
FAR_REACHING_STEPS = 8
_SAME_PATTERN = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


class OfIndex(StepRule):
    """`turned` says that the last solve met another index, so that it may have left the branch that it started on."""

    line_search: ClassVar[dict[str, Any]] = {"snes_linesearch_type": "basic"}
    changes_sign = True

    def __init__(self, morse_index: int) -> None:
        self.morse_index = morse_index
        self._modes = np.empty((0, 0))

    def adjusted(self, tolerance: Tolerance) -> Tolerance:
        rough = ROUGH_DECREASE < tolerance.decrease < np.inf
        self._flat = max(ROUGHLY_FLAT if rough else FLAT, min(10 * tolerance.regularisation, WIDEST_FLAT))
        return replace(tolerance, decrease=min(tolerance.decrease, ROUGH_DECREASE), definite_at=np.inf)

    def linearise(self, at: Iterate, linear: LinearSolver) -> None:
        objective = at.objective
        self._ksp = at.ksp
        at.shift = Shift(SMALLEST_SHIFT)
        if at.number == 0:
            self.turned = False
            self._reach = ALONG_MODE
            self._damping = 1.0
            self._last = 0 * at.x.array_r
        self._K = objective.hessian(1.0).copy()
        self._M = objective.integrals.matrix.duplicate(copy=True)
        self._A = objective.hessian(SMALLEST_SHIFT)
        self._M.axpy(-1.0, self._A, _SAME_PATTERN)
        if (negative := linear.set_up(at, self._A)) is None:
            raise StepFailure("the coefficient |∇u|^(p−2) underflows")
        self._negative = negative

    def modify(self, at: Iterate, step: PETSc.Vec) -> bool:
        x = at.x.array_r
        objective = at.objective
        comm = at.objective.space.comm
        given = at.x.duplicate()
        result = at.x.duplicate()

        def applied(operation: Any, rows: np.ndarray) -> np.ndarray:
            found = np.empty_like(rows)
            for number, row in enumerate(rows):
                given.array[:] = row
                operation(given, result)
                found[number] = result.array_r
            return found

        def dots(one: np.ndarray, other: np.ndarray) -> np.ndarray:
            return comm.allreduce(one @ other.T)

        # The bordered system keeps a step M-orthogonal to u. Its inertia follows by Haynsworth's formula.
        (border,) = applied(self._M.mult, x[None])
        (response,) = applied(self._ksp.solve, border[None])
        descents = self._negative - int(dots(border, response) < 0)

        def bordered(rows: np.ndarray) -> np.ndarray:
            return rows - np.outer(dots(rows, border) / dots(response, border), response)

        newton = bordered(step.array_r[None])[0]
        first = not len(self._modes)
        watched = min(WATCHED + max(0, abs(descents - self.morse_index) - 2), objective.space.free_count - 1)
        further = [objective.space.noise(seed) for seed in range(len(self._modes), watched)]
        modes = np.array([*self._modes, *further])[:watched]
        is_afresh = first or at.number == 0 or descents != self.morse_index
        # The Rayleigh–Ritz method on the inverse, since on the matrix itself it finds false eigenvalues near 0.
        try:
            for _ in range(FIRST_ROUNDS if is_afresh else LATER_ROUNDS):
                weighted = applied(self._M.mult, modes)
                images = bordered(applied(self._ksp.solve, weighted))
                gram = dots(modes, weighted)
                inverses, axes = eigh(dots(images, weighted), gram + 1e-13 * np.diag(gram.diagonal()))
                modes = axes.T @ images / inverses[:, None]
        except (np.linalg.LinAlgError, ValueError):
            raise StepFailure("the modes near the eigenvalue could not be told apart") from None
        order = np.argsort(1 / inverses)
        weighted = applied(self._M.mult, modes)
        sizes = np.sqrt(dots(modes, weighted).diagonal())[:, None]
        curvatures = 1 / inverses[order]
        self._modes = (modes / sizes)[order]
        weighted = (weighted / sizes)[order]

        ranks = descents - (curvatures < 0).sum() + np.arange(watched)
        wanted = np.where(ranks < self.morse_index, -1, 1)
        slopes = dots(self._modes, at.gradient.array_r)
        flat = np.abs(curvatures) < self._flat
        peak = objective.peak
        wrong = (wanted * curvatures < 0) & ~flat
        reach = self._reach * peak / np.array([objective.space.largest(np.abs(mode)) for mode in self._modes])
        own = dots(weighted, newton)
        lengths = np.where(flat, wanted * slopes / self._flat, own)
        lengths = np.where(wrong, wanted * np.copysign(reach, slopes), lengths)
        # Along a flat valley, as a rotation of the disk is, u stays where it is once λ has nothing to gain.
        resting = flat & (np.abs(slopes) * reach * objective.p < self._flat / 30)
        lengths = lengths.clip(-reach, reach) * ~resting
        # Such a valley is curved. Away from its floor, its slope and curvature say little, so u returns there first.
        soft = np.abs(curvatures) < SOFT
        step.array[:] = newton - (own * soft) @ self._modes
        if soft.any() and objective.p * step.dot(self._K * step) > OFF_THE_FLOOR:
            lengths = lengths * ~soft
            wrong = wrong & ~soft
            at.genuine = False
        step.array[:] = newton + (lengths - own) @ self._modes
        if (excess := step.norm(PETSc.NormType.INFINITY) / (LONGEST * peak)) > 1:
            step.scale(1 / excess)
        # A step that undoes the last has overshot, so the next is shorter.
        turning = dots(step.array_r, self._last) < -0.5 * np.sqrt(dots(self._last, self._last)) * step.norm()
        if turning and (wrong.any() or at.number > FAR_REACHING_STEPS):
            self._reach = max(self._reach / 2, ALONG_MODE / 16)
        damped = turning and at.number > UNDAMPED_STEPS
        self._damping = max(self._damping / 2, 1 / 8) if damped else min(1.0, 1.3 * self._damping)

        # A flat mode may count either way.
        fewest_descents = descents - (flat & (curvatures < 0)).sum()
        most_descents = descents + (flat & (curvatures >= 0)).sum()
        right = fewest_descents <= self.morse_index <= most_descents
        self.turned |= bool(wrong.any())
        at.genuine &= bool(right and not wrong.any())
        start = objective.value
        slope = abs(step.dot(at.gradient))
        size = step.dot(self._K * step)
        # Ascents and descents cancel in the predicted change, so the step is judged by its energy.
        at.genuine &= objective.p * size <= 100 * at.tolerance.decrease
        if (damping := self._damping) < 1:
            step.scale(damping)
            at.genuine &= objective.p * slope <= at.tolerance.decrease and at.tolerance.step == np.inf
            slope = slope * damping
            size = size * damping
        for _ in range(HALVINGS):
            if abs(objective.move_to(at.x - step).value - start) <= slope + size + OBJECTIVE_NOISE:
                self._last = step.array_r.copy()
                return True
            step.scale(0.5)
            slope = slope / 2
            size = size / 3
            at.genuine = False
        raise StepFailure("the line search found no step that keeps to its quadratic model")
