"""One p below 2 on one space: from the eigenfunction at p = 2, take the smoothing η away by degrees.

Under any η, a room whose u is minute grows until it can compete, so the peak goes to the best room.
"""

from dataclasses import replace

import numpy as np

from plapeig.solver.below_two.iteration import PrimalDualNewton
from plapeig.solver.convergence import PROVEN, Tolerance
from plapeig.solver.linear import linear_eigenfunction
from plapeig.solver.newton.marching import NewtonStage
from plapeig.solver.newton.shift import WIDEST_GAP
from plapeig.solver.stage import Progress
from plapeig.solver.state import Solution

MAX_STEPS = 200
# η is relative to λ^(1/p). The first is for the guess from p = 2, and the second for one from another space.
FIRST_SMOOTHING, ROUGH_SMOOTHING, SMOOTHING_STRIDE = 0.1, 1e-2, 30.0
# η moves log λ by up to ηᵖ, where u is flat. Its last value has it move λ by under 1e-7 on a plateau of any size.
LAST_EFFECT = 3e-9
# Round-off in a matrix whose weights reach η^(p−2) hides any gap below this times that, over p − 1.
ROUND_OFF = 1e-12


class SmoothedStage(NewtonStage):
    """A tolerance with a floor asks for λ to about that accuracy. Any other asks for λ and u in full."""

    iteration: type[PrimalDualNewton] = PrimalDualNewton
    first_smoothing, rough_smoothing, _smoothing = FIRST_SMOOTHING, ROUGH_SMOOTHING, FIRST_SMOOTHING

    def march(self, p: float, tolerance: Tolerance, progress: Progress) -> Solution:
        root = linear_eigenfunction(self.space, self.forms, self.track.points, self.options.petsc_options)
        self.start_from(Solution(p, self.space.values(), root), tolerance)
        progress(p)
        return self.track.history[-1]

    def start_from(self, guess: Solution, tolerance: Tolerance) -> None:
        self._smoothing = self.first_smoothing
        guess = replace(guess, root=self.root(guess, self.track.points))
        self.track.history[:] = [self._annealed(guess, tolerance)]

    def correct(self, guess: Solution, tolerance: Tolerance, rough: bool = False) -> Solution:
        self._smoothing = self.rough_smoothing if rough else self._smoothing
        return self._annealed(guess, tolerance)

    def _annealed(self, solution: Solution, tolerance: Tolerance) -> Solution:
        p, points = solution.p, self.track.points
        last = max(tolerance.floor / 2, LAST_EFFECT) ** (1 / p)
        η = max(self._smoothing, last)
        newton = self._iteration()
        assert isinstance(newton, PrimalDualNewton)
        self.space.assign(solution.u)
        newton.start_direction(p, solution.root, η)
        while True:
            gap = min(WIDEST_GAP, ROUND_OFF * η ** (p - 2) / (p - 1))
            if η > last:
                asked = Tolerance(step=0.03, drift=np.inf, decrease=η**p / 10)
            else:
                asked = (
                    tolerance
                    if tolerance.floor
                    else Tolerance(1e-6, np.inf, 1e-11, proof_gap=max(gap, PROVEN.proof_gap))
                )
            asked = replace(asked, floor=η, load=0.0, least_gap=gap)
            self._iterate(newton, solution, asked, self.options.max_steps or MAX_STEPS, WIDEST_GAP)
            solution = replace(solution, u=self.space.values())
            solution = replace(solution, root=self.root(solution, points))
            if η <= last:
                self._smoothing = η
                return solution
            η = η / SMOOTHING_STRIDE if η > 2 * SMOOTHING_STRIDE * last else last
