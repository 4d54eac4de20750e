"""The adaptive loop itself: solve and estimate, mark, refine."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self, TypeVar

import numpy as np

from plapeig import progress
from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.adaptive.estimate import Cycle
from plapeig.solver.adaptive.singular import SLOW_ORDER, WorstVertex
from plapeig.solver.fem.space import Space

# A sequence this long has stalled.
MOST_CYCLES = 80
# Each cycle refines the fewest cells that have this share of the error, by Dörfler's criterion.
MARKED_SHARE = 0.7
# Far from the goal it refines more, until the cells that are left have this share of the goal.
UNMARKED_OF_GOAL = 0.4
# But it marks at most these shares of the error and of the cells, since the last cells gain little.
MOST_MARKED = 0.995
MOST_MARKED_CELLS = 0.25
# Cells whose indicators agree to this mirror each other, and are refined together whatever round-off says.
MIRRORED = 1e-3
# A cell that alone has this many times the error allowed is refined twice.
TWICE_ABOVE = 4.0
# An estimate that falls faster than this in one cycle is an accident of the mesh.
FASTEST_FALL = 6.0
# So is a faster fall than this in a cell that was halved once. A smooth u in P3 gains 2⁶.
FASTEST_IN_CELL = 60.0
# An estimate has stalled if `STALLED_GROWTH` times the unknowns have divided it by less than `STALLED_FALL`.
STALLED_GROWTH = 4
STALLED_FALL = 1.2


class OnMesh(Protocol):
    @property
    def mesh(self) -> AdaptiveMesh: ...

    @property
    def degree(self) -> int: ...

    @property
    def p(self) -> float: ...

    def on(self, finer: AdaptiveMesh) -> Self: ...


S = TypeVar("S", bound=OnMesh)
R = TypeVar("R")


@dataclass(frozen=True, eq=False)
class Verdict:
    """`excess` is the estimate over its goal, where that can be trusted. `difference` shows how the error varies."""

    met: bool
    indicators: np.ndarray
    excess: float = 1.0
    difference: tuple[Space, np.ndarray] | None = None
    forced: np.ndarray | int = 0

    def marks(self, bold: bool) -> np.ndarray:
        """How often each cell is to be refined. Only a `bold` step looks at how far the goal is."""
        shares = self.indicators / self.indicators.sum()
        excess = self.excess if bold else 1.0
        ranked = np.sort(shares)[::-1]
        accumulated = np.cumsum(ranked)
        least = int(np.searchsorted(accumulated, MARKED_SHARE))
        wanted = int(np.searchsorted(accumulated, min(MOST_MARKED, 1 - UNMARKED_OF_GOAL / max(excess, 1))))
        most = int(MOST_MARKED_CELLS * len(ranked))
        threshold = ranked[max(least, min(wanted, most))]
        marks = np.where(shares >= threshold - MIRRORED * abs(threshold), 1, 0)
        twice = marks * (excess * shares > TWICE_ABOVE)
        if twice.mean() < MOST_MARKED_CELLS / 4:
            marks += twice
        return np.maximum(marks, self.forced)

    def least_kept(self, halvings: np.ndarray) -> float:
        """The share of the estimate that must remain after each cell has been halved so often."""
        remaining = self.indicators @ FASTEST_IN_CELL**-halvings / self.indicators.sum()
        return min(1 / FASTEST_FALL, float(remaining / 2))


def adapt(
    current: S, judge: Callable[[S, list[R], float], tuple[R, Verdict]], max_dofs: int
) -> tuple[S, list[R], bool, str | None]:
    """The last mesh, the record of each, whether the goal was met, and what is known of a point that prevented that.

    `judge` solves on a mesh. It is also given the earlier records, and `least_kept` of the step before.
    """
    records: list[R] = []
    kept = 0.0
    worst = None
    while True:
        record, verdict = judge(current, records, kept)
        records.append(record)
        if verdict.met or len(records) == MOST_CYCLES:
            return current, records, verdict.met, None
        before = worst
        worst = WorstVertex.of(current.mesh, verdict.indicators)
        order = worst.order_since(before) if before else np.inf
        if 0 < order < SLOW_ORDER and verdict.excess > 1:
            halvings = worst.halvings(order, 2 * verdict.excess)
            if halvings < 1:
                return current, records, False, worst.explanation(order, current.mesh)
            finer = _graded(current, verdict, max_dofs, worst, halvings)
        else:
            finer = _refined(current, verdict, max_dofs)
        if finer is None:
            return current, records, False, None
        # Bisection also splits neighbours of the cells that were marked.
        kept = verdict.least_kept(np.log2(np.bincount(finer.parents)) / finer.first.dimension)
        current = current.on(finer)
        progress.say(f"p = {current.p:.4g}: mesh {len(records) + 1} has {finer.unknowns(current.degree):,} unknowns")


def _graded(current: OnMesh, verdict: Verdict, max_dofs: int, worst: WorstVertex, halvings: int) -> AdaptiveMesh | None:
    cautious = current.mesh.refined(verdict.marks(bold=False).clip(max=1), verdict.difference)
    finer = worst.graded(cautious, halvings - 1)
    return finer if finer.unknowns(current.degree) <= max_dofs else None


def _refined(current: OnMesh, verdict: Verdict, max_dofs: int) -> AdaptiveMesh | None:
    """Boldly if that fits the budget. None if not even a cautious step does."""
    # In a volume, each refinement makes eight cells of one, and a cycle too many costs less than too large a mesh.
    attempts = [False] if current.mesh.first.dimension == 3 else [True, False]
    for bold in attempts:
        finer = current.mesh.refined(verdict.marks(bold), verdict.difference)
        if finer.unknowns(current.degree) <= max_dofs:
            return finer
    return None


def why_not_met(cycles: list[Cycle], max_dofs: int, tol: float) -> str:
    """More unknowns are advised only while they still lower the estimate."""
    last = cycles[-1].estimate
    if last.geometry > tol / 2:
        return (
            f"the curved cells, or the gaps that were closed, alone may cost {last.geometry:.0e}. Raise --tol, or "
            "give an outline or CAD file a smaller --size, or a mesh file finer cells."
        )
    if last.round_off > tol / 4:
        return (
            f"round-off alone may cost {last.round_off:.0e}, and a finer mesh would have more. Raise --tol, or "
            "lessen the contrast in the stiffness, or strengthen a weak Robin condition."
        )
    coarser = [each.estimate for each in cycles if STALLED_GROWTH * each.dofs <= cycles[-1].dofs]
    has_stalled = bool(coarser) and coarser[-1].total < STALLED_FALL * last.total
    if has_stalled or len(cycles) == MOST_CYCLES:
        return f"the estimate has stopped falling, at {last.total:.0e}. Raise --tol."
    return f"the budget of {max_dofs:,} unknowns is spent. Raise --max-dofs or --tol."


def not_met(p: float, tol: float, reason: str) -> str:
    return f"the tolerance {tol:g} is not met at p = {p:g}: {reason}"
