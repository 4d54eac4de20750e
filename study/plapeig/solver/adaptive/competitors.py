"""Competing local minimisers: lobes of the domain that lose on this mesh, but might win on a finer one.

The error estimate weighs each cell by its share of uᵖ, so it hardly sees a lobe that loses only because its cells are
coarse. A source term gives u a peak in every lobe. No flux leaves the basin about a peak, so the basin's own quotient
follows from its shares of ∫uᵖ and ∫u. Below p = 2 the smoothing leaves such peaks, whose quotients are taken directly.
"""

from dataclasses import dataclass

import numpy as np

from plapeig.solver.adaptive.comparison import Shares
from plapeig.solver.adaptive.estimate import ByCell, Evidence
from plapeig.solver.fem.space import Space
from plapeig.solver.newton.convergence import Tolerance

# How many times the gain from a higher degree a lobe is allowed to gain in the end.
FURTHER_GAIN = 3.0
# Below p = 2, a lobe has lost if it has less than this share of uᵖ.
MINUTE = 0.05
# It may yet win within this gap in log λ.
WITHIN_REACH = 0.3


def basins(space: Space, u: np.ndarray) -> np.ndarray:
    """Label each cell by the peak that climbing from it reaches. No climb passes through a Dirichlet node."""
    nodes = space.cell_nodes
    order = np.argsort(u[nodes].max(axis=0), kind="stable")
    rank = np.argsort(order)
    highest = np.zeros(len(u), dtype=int)
    np.maximum.at(highest, nodes, np.broadcast_to(rank, nodes.shape))
    uphill = order[np.maximum(np.where(space.constrained, 0, highest)[nodes].max(axis=0), rank)]
    while ((further := uphill[uphill]) != uphill).any():
        uphill = further
    return np.unique(uphill, return_inverse=True)[1]


@dataclass(frozen=True, eq=False)
class Competitors:
    """`gains` has the most by which each basin might yet undercut λ, and `masses` its share of ∫uᵖ."""

    basin: np.ndarray
    gains: np.ndarray
    masses: np.ndarray
    tolerance: Tolerance

    @staticmethod
    def of(
        shares: tuple[Shares, Shares], evidence: Evidence, space: Space, u: np.ndarray, tolerance: Tolerance
    ) -> "Competitors":
        basin = basins(space, u)
        ε = tolerance.source_share

        def handicap(shares: Shares) -> np.ndarray:
            """The logarithm of each basin's quotient over the whole domain's."""
            ratio = np.abs(_by_basin(basin, shares.other) / _by_basin(basin, shares.mass))
            return np.log1p(ε * (ratio - 1)) if ε else np.log(ratio)

        in_plain, in_richer = shares
        plain = handicap(in_plain)
        rich = handicap(in_richer)
        masses = _by_basin(basin, in_richer.mass)
        if ε:
            losing = plain > ε
        else:
            # A ripple in the tail of u has a quotient far too high to be a lobe's.
            losing = (plain > 0) & (_by_basin(basin, in_plain.mass) < MINUTE) & ~(rich > WITHIN_REACH)
        # Where u is minute, the two degrees differ by far more than its mass, and that is no error of a corner.
        at_corners = (_by_basin(basin, evidence.corners) / masses).clip(max=WITHIN_REACH)
        elsewhere = _by_basin(basin, evidence.ridge + evidence.sampling) / masses
        at_own_peak = at_corners + elsewhere - evidence.missed_by_drop.sum()
        gains = FURTHER_GAIN * (plain - rich) + at_own_peak - plain
        return Competitors(basin, np.where(losing, gains, 0).clip(0, 1), masses, tolerance)

    @property
    def error(self) -> float:
        """That of the source term or the smoothing, and the most that any lobe might gain."""
        own = self.tolerance.source_share or self.tolerance.regularisation / 2
        return own + float(self.gains.max())

    def raised(self, indicators: np.ndarray) -> np.ndarray:
        """Each basin's gain is spread over its cells."""
        gains = self.gains.clip(max=indicators.sum())
        return indicators * (1 + gains / _by_basin(self.basin, indicators))[self.basin]

    def as_if_winning(self, missed: np.ndarray) -> np.ndarray:
        """The peak of a lobe in doubt is to be resolved as if that lobe had won."""
        in_doubt = self.gains > self.tolerance.source_share
        return missed / np.where(in_doubt, self.masses, 1)[self.basin]


def _by_basin(basin: np.ndarray, values: ByCell) -> np.ndarray:
    return np.bincount(basin, np.broadcast_to(values, basin.shape)) + 1e-200
