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

# So many modes near μ = 1 are followed, by as many rounds of subspace iteration at the first step and at each other.
WATCHED, FIRST_ROUNDS, ROUNDS = 6, 3, 1
# Relative to the peak of u: the longest step, and the longest along one mode.
LONGEST, ALONG_MODE = 0.3, 0.2
# On the way to the requested p, λ is to be this accurate, and a curvature below the second counts as flat.
# A regularisation widens that, up to the third.
ON_THE_WAY, ROUGHLY_FLAT, WIDEST_FLAT = 1e-4, 1e-3, 5e-3
# A mode with less curvature than the first waits while the step along all others has more energy than the second.
SOFT, OFF_THE_FLOOR = 0.02, 3e-5
# After the first number of steps, one that undoes the last is damped. After the second, it also shortens the reach.
UNDAMPED_STEPS, FAR_REACHING_STEPS = 3, 8
_SAME_PATTERN = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


class OfIndex(StepRule):
    """`turned` says that the last solve met another index, so that it may have left the branch that it started on."""

    line_search: ClassVar[dict[str, Any]] = {"snes_linesearch_type": "basic"}
    changes_sign = True

    def __init__(self, morse_index: int) -> None:
        self.morse_index, self._modes = morse_index, np.empty((0, 0))

    def adjusted(self, tolerance: Tolerance) -> Tolerance:
        rough = ON_THE_WAY < tolerance.decrease < np.inf
        self._flat = max(ROUGHLY_FLAT if rough else FLAT, min(10 * tolerance.regularisation, WIDEST_FLAT))
        return replace(tolerance, decrease=min(tolerance.decrease, ON_THE_WAY), definite_at=np.inf)

    def linearise(self, at: Iterate, linear: LinearSolver) -> None:
        objective, self._ksp, at.shift = at.objective, at.ksp, Shift(SMALLEST_SHIFT)
        if at.number == 0:
            self.turned, self._reach, self._damping, self._last = False, ALONG_MODE, 1.0, 0 * at.x.array_r
        self._K, self._M = objective.hessian(1.0).copy(), objective.integrals.matrix.duplicate(copy=True)
        self._A = objective.hessian(SMALLEST_SHIFT)
        self._M.axpy(-1.0, self._A, _SAME_PATTERN)
        if (negative := linear.set_up(at, self._A)) is None:
            raise StepFailure("the coefficient |∇u|^(p−2) underflows")
        self._negative = negative

    def modify(self, at: Iterate, step: PETSc.Vec) -> bool:
        x, objective, comm = at.x.array_r, at.objective, at.objective.space.comm
        given, result = at.x.duplicate(), at.x.duplicate()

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

        newton, first = bordered(step.array_r[None])[0], not len(self._modes)
        watched = min(WATCHED + max(0, abs(descents - self.morse_index) - 2), objective.space.free_count - 1)
        modes = np.array([*self._modes, *(objective.space.noise(n) for n in range(len(self._modes), watched))])[
            :watched
        ]
        # The Rayleigh–Ritz method on the inverse, since on the matrix itself it finds false eigenvalues near 0.
        try:
            for _ in range(FIRST_ROUNDS if first or at.number == 0 or descents != self.morse_index else ROUNDS):
                weighted = applied(self._M.mult, modes)
                images = bordered(applied(self._ksp.solve, weighted))
                gram = dots(modes, weighted)
                inverses, axes = eigh(dots(images, weighted), gram + 1e-13 * np.diag(gram.diagonal()))
                modes = axes.T @ images / inverses[:, None]
        except (np.linalg.LinAlgError, ValueError):
            raise StepFailure("the modes near the eigenvalue could not be told apart") from None
        order, weighted = np.argsort(1 / inverses), applied(self._M.mult, modes)
        sizes = np.sqrt(dots(modes, weighted).diagonal())[:, None]
        curvatures, self._modes, weighted = 1 / inverses[order], (modes / sizes)[order], (weighted / sizes)[order]

        ranks = descents - (curvatures < 0).sum() + np.arange(watched)
        wanted, slopes = np.where(ranks < self.morse_index, -1, 1), dots(self._modes, at.gradient.array_r)
        flat, peak = np.abs(curvatures) < self._flat, objective.peak
        wrong = (wanted * curvatures < 0) & ~flat
        reach = self._reach * peak / np.array([objective.space.largest(np.abs(mode)) for mode in self._modes])
        own = dots(weighted, newton)
        lengths = np.where(
            wrong, wanted * np.copysign(reach, slopes), np.where(flat, wanted * slopes / self._flat, own)
        )
        # Along a flat valley, as a rotation of the disk is, u stays where it is once λ has nothing to gain.
        lengths = lengths.clip(-reach, reach) * ~(flat & (np.abs(slopes) * reach * objective.p < self._flat / 30))
        # Such a valley is curved. Away from its floor, its slope and curvature say little, so u returns there first.
        soft = np.abs(curvatures) < SOFT
        step.array[:] = newton - (own * soft) @ self._modes
        if soft.any() and objective.p * step.dot(self._K * step) > OFF_THE_FLOOR:
            lengths, wrong, at.genuine = lengths * ~soft, wrong & ~soft, False
        step.array[:] = newton + (lengths - own) @ self._modes
        if (excess := step.norm(PETSc.NormType.INFINITY) / (LONGEST * peak)) > 1:
            step.scale(1 / excess)
        # A step that undoes the last has overshot, so the next is shorter.
        turning = dots(step.array_r, self._last) < -0.5 * np.sqrt(dots(self._last, self._last)) * step.norm()
        if turning and (wrong.any() or at.number > FAR_REACHING_STEPS):
            self._reach = max(self._reach / 2, ALONG_MODE / 16)
        damped = turning and at.number > UNDAMPED_STEPS
        self._damping = max(self._damping / 2, 1 / 8) if damped else min(1.0, 1.3 * self._damping)

        right = (
            descents - (flat & (curvatures < 0)).sum()
            <= self.morse_index
            <= descents + (flat & (curvatures >= 0)).sum()
        )
        self.turned |= bool(wrong.any())
        at.genuine &= bool(right and not wrong.any())
        start, slope, size = objective.value, abs(step.dot(at.gradient)), step.dot(self._K * step)
        # Ascents and descents cancel in the predicted change, so the step is judged by its energy.
        at.genuine &= objective.p * size <= 100 * at.tolerance.decrease
        if (damping := self._damping) < 1:
            step.scale(damping)
            at.genuine &= objective.p * slope <= at.tolerance.decrease and at.tolerance.step == np.inf
            slope, size = slope * damping, size * damping
        for _ in range(HALVINGS):
            if abs(objective.move_to(at.x - step).value - start) <= slope + size + OBJECTIVE_NOISE:
                self._last = step.array_r.copy()
                return True
            step.scale(0.5)
            slope, size, at.genuine = slope / 2, size / 3, False
        raise StepFailure("the line search found no step that keeps to its quadratic model")
