"""Newton's method on one space, from one p to the next."""

import numpy as np
from firedrake.petsc import PETSc

from plapeig.solver.convergence import Tolerance
from plapeig.solver.newton.iteration import Newton
from plapeig.solver.newton.prediction import Close, predict
from plapeig.solver.newton.shift import CLOSE_GAP, SAFE_GAP, WIDEST_GAP
from plapeig.solver.stage import Stage, StepFailure
from plapeig.solver.state import LONGEST_STRIDE, Solution

MAX_STEPS = 60
# A failure at a shorter stride than this is not the stride's fault.
SHORTEST_STRIDE = 1.01
# The stride lengthens after fewer Newton steps than the first, and shortens after more than the second.
EASY, STRUGGLE = 8, 20


class NewtonStage(Stage):
    """The default method on one space."""

    iteration: type[Newton] = Newton
    longest_stride = LONGEST_STRIDE
    _newton: Newton | None = None

    def _iteration(self) -> Newton:
        if self._newton is None or self._newton.quotient.points != self.track.points:
            self.release()
            self._newton = self.iteration(self.rules[self.track.points], self.options.petsc_options)
        return self._newton

    def correct(self, guess: Solution, tolerance: Tolerance, rough: bool = False) -> Solution:
        self.space.assign(guess.u)
        gap = SAFE_GAP if rough else max(CLOSE_GAP, tolerance.least_gap) if isinstance(guess, Close) else WIDEST_GAP
        root = self._iterate(self._iteration(), guess, tolerance, self.options.max_steps or MAX_STEPS, gap)
        return Solution(guess.p, self.space.values(), root)

    def _iterate(self, newton: Newton, guess: Solution, tolerance: Tolerance, max_steps: int, gap: float) -> float:
        try:
            return newton.solve(guess.p, guess.root, tolerance, max_steps, gap)
        except PETSc.Error as error:
            if not isinstance(error.__cause__, StepFailure):
                raise
            # A SNES that an exception has passed through cannot be used again.
            self._newton = None
            raise error.__cause__ from None
        finally:
            self.track.steps += newton.snes.getIterationNumber()

    def predict(self, p: float) -> Solution:
        return predict(self.track.history, p)

    def release(self) -> None:
        if self._newton is not None:
            self._newton.snes.destroy()
            self._newton = None

    def advance(self, p: float, tolerance: Tolerance) -> None:
        track, last = self.track, self.track.history[-1].p
        while True:
            strides = np.ceil(np.log(p / last) / np.log(track.stride) - 1e-9)
            target, before = p if strides <= 1 else last * (p / last) ** (1 / strides), track.steps
            try:
                guess = self.predict(target)
                track.add(self.correct(guess, tolerance if target == p else tolerance.on_the_way()))
                break
            except StepFailure:
                if target / last < SHORTEST_STRIDE or not self.patient:
                    raise
                track.stride = (target / last) ** 0.4
        effort = track.steps - before
        growth = 1.5 if effort <= EASY else 0.75 if effort > STRUGGLE else 1
        track.stride = min(self.longest_stride, max(SHORTEST_STRIDE, track.stride**growth))
