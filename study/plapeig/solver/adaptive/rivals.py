"""Rooms that lose on this mesh, but might win on a finer one.

The error estimate weighs each cell by its share of uᵖ, so it hardly sees a room that loses only because its cells are
coarse. Under a load every room has a peak. No flux leaves the basin about a peak, so the basin's own quotient follows
from its shares of ∫uᵖ and ∫u.
"""

from dataclasses import replace

import numpy as np

from plapeig.solver.adaptive.estimate import Comparison
from plapeig.solver.space import Space

# How many times the gain from a higher degree a room is allowed to gain in the end.
FURTHER_GAIN = 3.0


def basins(space: Space, u: np.ndarray) -> np.ndarray:
    """Label each cell by the peak that climbing from it reaches. No climb passes through a held node."""
    nodes = space.cell_nodes
    order = np.argsort(u[nodes].max(axis=0), kind="stable")
    rank, highest = np.argsort(order), np.zeros(len(u), dtype=int)
    np.maximum.at(highest, nodes, np.broadcast_to(rank, nodes.shape))
    uphill = order[np.maximum(np.where(space.held, 0, highest)[nodes].max(axis=0), rank)]
    while ((further := uphill[uphill]) != uphill).any():
        uphill = further
    return np.unique(uphill, return_inverse=True)[1]


def with_rivals(comparison: Comparison, space: Space, u: np.ndarray, load: float) -> Comparison:
    """Add the most by which a losing room might undercut λ, and refine such rooms."""
    basin = basins(space, u)

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(basin, values) + 1e-200

    # The logarithm of each basin's quotient over the whole domain's, at either degree.
    plain, rich = (np.log1p(load * (np.abs(total(size) / total(mass)) - 1)) for mass, size in comparison.shares)
    ridge = total(comparison.unseen_by_cell) / total(comparison.mass) - comparison.unseen
    doubt = np.where(plain > load, FURTHER_GAIN * (plain - rich) + ridge - plain, 0).clip(0, 1)
    indicators = comparison.indicators * (1 + doubt / total(comparison.indicators))[basin]
    return replace(comparison, doubt=load + float(doubt.max()), indicators=indicators)
