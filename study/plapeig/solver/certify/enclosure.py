"""The search for a lower bound on one piece of the domain, until it is close enough to the upper."""

from dataclasses import dataclass, field
from math import log

import numpy as np

from plapeig import progress
from plapeig.solver.adaptive.cycle import Verdict, adapt
from plapeig.solver.certify.subdivision import Subdivision
from plapeig.solver.certify.supersolution import Candidate, Supersolution
from plapeig.solver.continuation.path import StepControl, follow
from plapeig.solver.state import StepFailure

# The path starts here, or at a smaller p that was asked for.
FIRST_P = 3.0
IN_P = StepControl(lambda _: log(1.3), lambda _: log(1.002), growth=(1.5, 1.5, 1.5))
# On that path the mesh may cost this multiple of what the barrier does.
ROUGH = 2.0
# Each new mesh starts with a barrier that costs this share of the last gap.
OF_LAST_GAP = 0.4
# Below this gap the mesh is fine enough for the slacks to be samples.
SAMPLING_BELOW = 0.05
# On one mesh, the cost falls by at most this factor at a time.
COST_FALL = 3.0
# The mesh's part of the gap grows by about this factor as the barrier's falls.
MESH_MARGIN = 1.15
# The share of the tolerance that is aimed at, which leaves some for the repair of dips.
AIMED = 0.88
# That for the barrier is at least this, since Newton's method is slow where the mesh's part is far larger.
FOR_BARRIER = 0.15
# This share of the cells is refined at a time. A larger one needs more cells, and a smaller one more meshes.
MARKED_CELLS = 0.05
# A cell that alone has this share of the indicators is refined twice.
TWICE_ABOVE = 0.1
# The optimiser has so many unknowns for each of a cubic function.
UNKNOWNS_FOR_EACH = 4.1


def _verdict(met: bool, indicators: np.ndarray) -> Verdict:
    is_marked = indicators >= np.quantile(indicators, 1 - MARKED_CELLS)
    return Verdict(bool(met), 1.0 * is_marked, forced=2 * (indicators > TWICE_ABOVE * indicators.sum()))


@dataclass(eq=False)
class Enclosure:
    """`high` is the logarithm of the upper bound, and the checker may lose `accuracy` of that of the lower.

    `candidates` gets the best of each mesh at p.
    """

    p: float
    high: float
    tol: float
    max_dofs: int
    accuracy: float
    candidates: list[Candidate] = field(default_factory=list)

    @np.errstate(all="ignore")
    def search(self, subdivision: Subdivision) -> str | None:
        """Returns why the tolerance was not met, if it was not."""
        try:
            first = self._at_p(subdivision)
        except StepFailure as failure:
            return str(failure)
        try:
            last, _, met, _ = adapt(first, self._judge, self._budget)
            if not met:
                self._make_the_most_of(last)
            last.newton.destroy()
        except StepFailure as failure:
            return f"{failure}. Raise --tol."
        return None if met else f"the budget of {self.max_dofs:,} unknowns is spent. Raise --max-dofs or --tol."

    @property
    def _budget(self) -> int:
        return int(self.max_dofs / UNKNOWNS_FOR_EACH)

    def _gap(self, current: Supersolution) -> float:
        return self.high - current.low

    def _at_p(self, subdivision: Subdivision) -> Supersolution:
        current = Supersolution.first(subdivision, min(self.p, FIRST_P))

        def correct(p: float) -> int:
            return current.move_to(p)

        for reached, _ in follow(current.p, self.p, IN_P.longest(current.p), IN_P, correct):
            progress.say(f"p = {reached:.4g}: on the way to a lower bound")
            current, *_ = adapt(current, self._judge_roughly, self._budget)
        return current

    def _judge_roughly(self, current: Supersolution, earlier: list[float], kept: float) -> tuple[float, Verdict]:
        if earlier:
            current.centre(current.cost)
        indicators = current.indicators()
        error = float(indicators.sum())
        return error, _verdict(error < ROUGH * current.cost and current.newton.is_feasible, indicators)

    def _judge(self, current: Supersolution, earlier: list[float], kept: float) -> tuple[float, Verdict]:
        tol = np.log1p(self.tol)
        goal = AIMED * tol
        if earlier:
            if earlier[-1] < SAMPLING_BELOW and not current.sampled:
                current.start_sampling()
            current.centre(min(current.cost, max(OF_LAST_GAP * earlier[-1], goal / 2)))
        # While the barrier is nearly all of the gap, the mesh will do.
        while current.sampled and goal < self._gap(current) < MESH_MARGIN * current.cost:
            current.centre(max(OF_LAST_GAP * current.cost, goal / 2))
        # The barrier is lowered while that alone may close the gap.
        while self._gap(current) > goal:
            left = goal - MESH_MARGIN * (self._gap(current) - current.cost)
            if left < FOR_BARRIER * tol or current.cost < FOR_BARRIER * tol:
                break
            current.centre(float(np.clip(left, current.cost / COST_FALL, 0.8 * current.cost)))
        is_sound = self._gap(current) <= goal and current.repair(self.accuracy)
        gap = self._gap(current)
        self.candidates.append(current.candidate())
        progress.say(f"p = {current.p:.4g}: the bounds differ by about {np.expm1(np.clip(gap, 0, 700)):.1e}")
        return gap, _verdict(is_sound and gap + 1.1 * self.accuracy <= tol, current.indicators())

    def _make_the_most_of(self, last: Supersolution) -> None:
        last.repair(max(self.accuracy, self._gap(last) / 20))
        self.candidates.append(last.candidate())
