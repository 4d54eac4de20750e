"""The least eigenvalue at one p on any domain, by a homotopy from the torsion problem.

The share ε of the source in −Δ_p u = λ((1 − ε) u^(p−1) + ε c) is taken from 1 to 0. No step depends on a solution at
another p, so none can be left on a branch that has stopped being the least.
"""

from contextlib import suppress
from dataclasses import replace
from math import log

import numpy as np

from plapeig.solver.continuation.branch import Branch
from plapeig.solver.continuation.path import StepControl, follow
from plapeig.solver.fem.quadrature import AGREEMENT
from plapeig.solver.newton.convergence import FINAL, INTERMEDIATE, Tolerance
from plapeig.solver.newton.shift import USUAL_SHIFT
from plapeig.solver.state import Solution, StepFailure

TORSION = replace(INTERMEDIATE, source_share=1.0)
# Local minima whose eigenvalues differ by less than this ε count as tied. λ is promised only to 1e-6.
DECIDING = 1e-7
# This ε no longer moves λ.
HARMLESS = 1e-10
# A source ε alone raises u to ε^(1/(p−1)). It falls until that is this.
INVISIBLE = 1e-10
# Or until |∇u|^(p−2) is this, and would soon underflow.
LEAST_COEFFICIENT = 1e-250
# In log ε. The first step takes ε from 1 to a fifth.
FIRST_STEP_IN_SOURCE = 1.6
IN_SOURCE = StepControl(lambda ε: 2 - log(ε) / 2, lambda ε: 0.5 - log(ε) / 15, growth=(2, 1.3, 0.75), cut=0.3)


class Homotopy:
    """`path` has the last two values of ε and their solutions. The source is mostly at the `peaks`, if given."""

    def __init__(self, branch: Branch, torsion: Solution, accurate: bool, peaks: np.ndarray | None = None) -> None:
        self.branch = branch
        self.accurate = accurate
        self.p = torsion.p
        self.peaks = peaks
        self.path = [(1.0, torsion)]
        self._length = FIRST_STEP_IN_SOURCE

    def decide(self) -> float:
        """Find where u peaks, and return log λ to about `DECIDING`. Raises `StepFailure`."""
        if self.peaks is not None and len(self.path) == 1:
            self.path = [(1.0, self._solved(self.path[0][1], TORSION))]
        self._lower_to(DECIDING)
        return self.p * np.log(self.path[-1][1].root)

    def finish(self) -> tuple[Solution, float]:
        """After `decide`: the solution, and the slope over λ^(1/p) below which its u is only approximate.

        Raises `StepFailure` unless λ has converged.
        """
        with suppress(StepFailure):
            self._lower_to(HARMLESS)
        ε, solution = self.path[-1]
        for_eigenvalue = Tolerance(1e-2, 0.5, decrease=1e-11, source_share=ε, definite_at=10 * DECIDING)
        self.path[-1] = ε, self._solved(solution, for_eigenvalue, AGREEMENT)
        # From here on only the tails of u change, which is no reason to withhold λ.
        with suppress(StepFailure):
            self._lower_to(max(LEAST_COEFFICIENT, INVISIBLE ** (self.p - 1)))
        ε, solution = self.path[-1]
        slope = ε ** (1 / (self.p - 1))
        with_source = replace(FINAL, source_share=ε)
        # A regularisation in place of the source flattens the losing lobes. Tied ones settle only under a large shift.
        flattened = [replace(FINAL, regularisation=ε)] if slope > FINAL.step else []
        for tolerance in (*flattened, with_source, replace(with_source, least_shift=USUAL_SHIFT)):
            with suppress(StepFailure):
                return self._solved(solution, tolerance), slope
        return solution, 1.0

    def _lower_to(self, goal: float) -> None:
        ε = self.path[-1][0]
        for _, length in follow(ε, min(ε, goal), self._length, IN_SOURCE, self.branch.counted(self._step_to)):
            self._length = length

    def _step_to(self, ε: float) -> None:
        # The matrix lacks the source's dense part, so even at a minimum it can be indefinite by pε.
        tolerance = Tolerance(1e-2, 0.5, source_share=ε, definite_at=self.p * ε if ε >= DECIDING else np.inf)
        # A rule that is too coarse could put the wrong lobe first.
        solution = self._solved(self._guess(ε), tolerance, max(AGREEMENT, ε / 10) if ε >= DECIDING else None)
        self.path = [self.path[-1], (ε, solution)]

    def _solved(self, guess: Solution, tolerance: Tolerance, agreement: float | None = None) -> Solution:
        tolerance = replace(tolerance, peaks=self.peaks)
        solution = self.branch.state.add(self.branch.correct(guess, tolerance))
        return self.branch.integrate_accurately(tolerance, agreement) if self.accurate and agreement else solution

    def _guess(self, ε: float) -> Solution:
        """In a lobe that loses, u is a power of ε."""
        if len(self.path) < 2:
            return self.path[-1][1]
        (earlier, before), (reached, last) = self.path
        θ = np.log(ε / reached) / np.log(reached / earlier)
        ratio = np.divide(last.u, before.u, out=np.ones_like(last.u), where=(before.u > 0) & (last.u > 0))
        least = (ε / reached) ** (1 / (self.p - 1))
        return replace(last, u=last.u * np.maximum(least, np.minimum(ratio, 1) ** θ))
