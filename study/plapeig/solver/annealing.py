"""The least eigenvalue at one p, whatever the rooms: from the torsion function, take the load away by degrees.

No step depends on a solution at another p, so none can be left on a branch that has stopped being the least.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from plapeig.solver.convergence import FINAL, ON_THE_WAY, Tolerance
from plapeig.solver.newton.marching import EASY, STRUGGLE
from plapeig.solver.newton.shift import WIDEST_GAP
from plapeig.solver.quadrature import AGREEMENT
from plapeig.solver.stage import Stage, StepFailure
from plapeig.solver.state import Solution

TORSION = replace(ON_THE_WAY, load=1.0)
# Places whose eigenvalues differ by less than this fraction count as tied. The second load no longer moves λ.
DECIDING_LOAD, HARMLESS_LOAD = 1e-7, 1e-10
# A load ε alone raises u to ε^(1/(p−1)). It falls until that is invisible, or until the weights would underflow.
INVISIBLE, LEAST_WEIGHT = 1e-10, 1e-250
# The fall of log ε in one stride: at first, and at least. At most it is this much more than half of the fall so far.
FIRST_STRIDE, SHORTEST_STRIDE, LONG_STRIDE = 1.6, 0.15, 2.0


@dataclass(frozen=True)
class Annealed:
    """u is only approximate where its slope, relative to λ^(1/p), is below `resolved_slope`."""

    solution: Solution
    resolved_slope: float


class Annealing:
    """`path` has the last two loads and their solutions."""

    def __init__(self, stage: Stage, torsion: Solution, accurate: bool, summits: np.ndarray | None = None) -> None:
        self.stage, self.accurate, self.p, self.summits = stage, accurate, torsion.p, summits
        self.path, self.stride = [(1.0, torsion)], FIRST_STRIDE

    def decide(self) -> float:
        """Find where the peak goes, and return log λ to about `DECIDING_LOAD`. Raises `StepFailure`."""
        if self.summits is not None and len(self.path) == 1:
            self.path = [(1.0, self._solved(self.path[0][1], TORSION))]
        self._descend(DECIDING_LOAD)
        return self.p * np.log(self.path[-1][1].root)

    def finish(self) -> Annealed:
        """After `decide`. Raises `StepFailure` unless λ has converged."""
        with suppress(StepFailure):
            self._descend(HARMLESS_LOAD)
        self._converge_eigenvalue()
        # From here on only the tails of u change, which is no reason to withhold λ.
        with suppress(StepFailure):
            self._descend(max(LEAST_WEIGHT, INVISIBLE ** (self.p - 1)))
        load, solution = self.path[-1]
        slope = load ** (1 / (self.p - 1))
        # A floor in place of the load flattens the losing rooms. Places that tie settle only if the gap stays wide.
        flattened = [replace(FINAL, floor=load)] if slope > FINAL.step else []
        for tolerance in (*flattened, replace(FINAL, load=load), replace(FINAL, load=load, least_gap=WIDEST_GAP)):
            with suppress(StepFailure):
                return Annealed(self._solved(solution, tolerance), slope)
        return Annealed(solution, 1.0)

    def _converge_eigenvalue(self) -> None:
        load, solution = self.path[-1]
        tolerance = Tolerance(step=1e-2, drift=0.5, decrease=1e-11, load=load, proof_gap=10 * DECIDING_LOAD)
        self.path[-1] = load, self._solved(solution, tolerance, AGREEMENT)

    def _descend(self, last: float) -> None:
        while (reached := self.path[-1][0]) > last:
            load, before = max(reached * np.exp(-self.stride), last), self.stage.track.steps
            deciding = load >= DECIDING_LOAD
            # The matrix lacks the load's dense part, so even at a minimum it can be indefinite by pε.
            tolerance = Tolerance(step=1e-2, drift=0.5, load=load, proof_gap=self.p * load if deciding else np.inf)
            try:
                # A rule that is too coarse could put the wrong room first.
                solution = self._solved(self._guess(load), tolerance, max(AGREEMENT, load / 10) if deciding else None)
            except StepFailure:
                self.stride = 0.3 * np.log(reached / load)
                if self.stride < SHORTEST_STRIDE - np.log(reached) / 50:
                    raise
                continue
            self.path, effort = [self.path[-1], (load, solution)], self.stage.track.steps - before
            growth = 2 if effort <= EASY else 0.75 if effort > STRUGGLE else 1.3
            self.stride = min(LONG_STRIDE - np.log(load) / 2, self.stride * growth)

    def _solved(self, guess: Solution, tolerance: Tolerance, agreement: float | None = None) -> Solution:
        tolerance = replace(tolerance, summits=self.summits)
        self.stage.track.add(solution := self.stage.correct(guess, tolerance))
        return self.stage.integrate_accurately(tolerance, agreement) if self.accurate and agreement else solution

    def _guess(self, load: float) -> Solution:
        """In a room that loses, u is a power of the load."""
        if len(self.path) < 2:
            return self.path[-1][1]
        (earlier, before), (reached, last) = self.path
        θ = np.log(load / reached) / np.log(reached / earlier)
        ratio = np.divide(last.u, before.u, out=np.ones_like(last.u), where=(before.u > 0) & (last.u > 0))
        least = (load / reached) ** (1 / (self.p - 1))
        return replace(last, u=last.u * np.maximum(least, np.minimum(ratio, 1) ** θ))
