"""The adaptive loop itself: solve and estimate, mark, refine."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self, TypeVar

import numpy as np

from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.fem.space import Space

MOST_CYCLES = 80
# Each cycle refines the fewest cells that have this share of the error, by Dörfler's criterion.
MARKED_SHARE = 0.7
# Far from the goal it refines more, up to the first share of the error and the second of the cells.
MOST_MARKED, MOST_CELLS = 0.995, 0.25
# A cell that alone has this many times the error allowed is refined twice.
TWICE_ABOVE = 4.0
# An estimate that falls faster than the first in one cycle, or than the second in a cell, is an accident of the mesh.
FASTEST_FALL, FASTEST_IN_CELL = 6.0, 60.0
# An estimate has stalled if the first times the unknowns have divided it by less than the second.
STALLED_GROWTH, STALLED_FALL = 4, 1.2


class OnMesh(Protocol):
    @property
    def mesh(self) -> AdaptiveMesh: ...

    @property
    def degree(self) -> int: ...

    def on(self, finer: AdaptiveMesh) -> Self: ...


S = TypeVar("S", bound=OnMesh)


@dataclass(frozen=True, eq=False)
class Verdict:
    """`excess` is the estimate over its goal, where that can be trusted. `difference` shows how the error varies."""

    met: bool
    indicators: np.ndarray
    excess: float = 1.0
    difference: tuple[Space, np.ndarray] | None = None
    forced: np.ndarray | int = 0

    def marks(self, bold: bool) -> np.ndarray:
        """How often each cell is to be refined."""
        shares, excess = self.indicators / self.indicators.sum(), self.excess if bold else 1.0
        ranked = np.sort(shares)[::-1]
        least, wanted = np.searchsorted(np.cumsum(ranked), [MARKED_SHARE, min(MOST_MARKED, 1 - 0.4 / max(excess, 1))])
        threshold = ranked[max(least, min(wanted, int(MOST_CELLS * len(ranked))))]
        # Cells that mirror each other are refined together, whatever round-off says.
        marks = 1 * (shares >= threshold - 1e-3 * abs(threshold))
        twice = marks * (excess * shares > TWICE_ABOVE)
        return np.maximum(marks + twice * (twice.mean() < MOST_CELLS / 4), self.forced)

    def least_kept(self, halvings: np.ndarray) -> float:
        """The share of the estimate that must remain after each cell has been halved so often."""
        return min(1 / FASTEST_FALL, float(self.indicators @ FASTEST_IN_CELL**-halvings / self.indicators.sum() / 2))


def adapt(current: S, judge: Callable[[S, float], Verdict], max_dofs: int) -> tuple[S, bool]:
    """The last mesh, and whether the goal was met there. `judge` also gets `least_kept` of the step before."""
    kept = 0.0
    for cycle in range(1, MOST_CYCLES + 1):
        if (verdict := judge(current, kept)).met or cycle == MOST_CYCLES:
            break
        # In a volume, each refinement makes eight cells of one, and a cycle too many costs less than too large a mesh.
        for bold in (True, False)[current.mesh.first.dimension == 3 :]:
            finer = current.mesh.refined(verdict.marks(bold), verdict.difference)
            if finer.unknowns(current.degree) <= max_dofs:
                break
        else:
            break
        # Bisection also splits neighbours of the cells that were marked.
        halvings = np.log2(np.bincount(finer.parents)) / finer.first.dimension
        current, kept = current.on(finer), verdict.least_kept(halvings)
    return current, verdict.met


def why_not_met(cycles: list[dict[str, float]], max_dofs: int, tol: float) -> str:
    """From the record of each mesh. More unknowns are advised only while they still lower the estimate."""
    last = cycles[-1]
    if last["geometric"] > tol / 2:
        return (
            f"the curved cells, or the gaps that were closed, alone may cost {last['geometric']:.0e}. Raise --tol, or "
            "give an outline or CAD file a smaller --size, or a mesh file finer cells."
        )
    if last.get("round_off", 0) > tol / 4:
        return (
            f"round-off alone may cost {last['round_off']:.0e}, and a finer mesh would have more. Raise --tol, or "
            "lessen the contrast in the stiffness, or strengthen a weak Robin condition."
        )
    earlier = [each for each in cycles if STALLED_GROWTH * each["dofs"] <= last["dofs"]]
    if len(cycles) == MOST_CYCLES or (
        earlier and earlier[-1]["error_estimate"] < STALLED_FALL * last["error_estimate"]
    ):
        return f"the estimate has stopped falling, at {last['error_estimate']:.0e}. Raise --tol."
    return f"the budget of {max_dofs:,} unknowns is spent. Raise --max-dofs or --tol."
