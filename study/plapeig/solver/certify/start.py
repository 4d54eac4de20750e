"""Points at which every slack is positive: a first one, and one at the next p."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from plapeig.checker import Cells
from plapeig.solver.certify.bernstein import NODES
from plapeig.solver.certify.slacks import InCells, Slacks
from plapeig.solver.certify.unknowns import Unknowns
from plapeig.solver.state import StepFailure

# At the next p, φ is tried with each of these shares of its peak added.
RAISES = (0.0, 0.01, 0.03, 0.1)
# A step in p that loses more than this in log λ is too long, since Newton's method is slow to win that back.
MOST_LOSS = 8.0


def _fed_uniformly(cells: Cells) -> np.ndarray:
    """A flux with −div σ = 1, from the two-point finite volume method for the torsion problem."""
    count = len(cells.edges)
    is_inner = ~cells.dirichlet & (cells.sharing == 2)
    is_open = is_inner | cells.dirichlet | (cells.β > 0)
    keys = np.where(is_inner, cells.edges, cells.edges.size + np.arange(3 * count).reshape(count, 3))
    _, first, edges = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    signs = np.where(first[edges] == np.arange(3 * count), 1.0, -1.0) * is_open.ravel()
    divergence = sparse.csr_array((signs, (np.arange(count).repeat(3), edges)))
    resistances = (cells.determinants / cells.a)[:, None] / cells.lengths**2
    conducting = sparse.diags_array(1 / np.bincount(edges, resistances.ravel())) @ divergence.T
    through_edges = conducting @ spsolve(divergence @ conducting, -cells.determinants / 2)
    outflows = (signs * through_edges[edges]).reshape(count, 3)
    return outflows[:, :, None] - outflows.sum(axis=1)[:, None, None] * NODES.T


def _scaled(unknowns: Unknowns, kinds: list[Slacks], fluxes: np.ndarray, φ: np.ndarray) -> np.ndarray | None:
    """With σ scaled until its linear terms outweigh the others, and half of the λ that this allows. None if none do."""
    in_cells, *on_sides = kinds
    assert isinstance(in_cells, InCells)
    p = in_cells.degree
    q = p / (p - 1)
    linear, conjugate, mass = in_cells.terms(unknowns.local(unknowns.vector(fluxes, φ, 0.0)))
    if not linear.min() > 0:
        return None
    factor = (linear / conjugate).min() ** (p - 1)
    for kind in on_sides:
        allowed = kind.at(unknowns.local(unknowns.vector(0 * fluxes, φ, 0.0)))
        inflows = kind.at(unknowns.local(unknowns.vector(-fluxes, 0 * φ, 0.0)))
        factor = (allowed[inflows > 0] / inflows[inflows > 0]).min(initial=factor)
    factor /= q ** (p - 1)
    λ = ((factor * linear - factor**q * conjugate) / mass).min() / 2
    return unknowns.vector(factor * fluxes, φ, np.log(λ)) if 0 < λ < np.inf else None


def first_point(unknowns: Unknowns, kinds: list[Slacks]) -> np.ndarray:
    """With φ = 1. Raises `StepFailure`."""
    cells = unknowns.cells
    x = _scaled(unknowns, kinds, _fed_uniformly(cells), np.ones(cells.points.shape))
    if x is None:
        raise StepFailure("round-off has spoilt the first flux")
    return x


def point_at_next_p(unknowns: Unknowns, kinds: list[Slacks], x: np.ndarray, last_p: float) -> np.ndarray:
    """x is at `last_p`, and `kinds` are at the next. Raises `StepFailure`."""
    p = kinds[0].degree
    ratio = p / last_p
    φ = unknowns.values(x) / unknowns.values(x).max()
    guesses = [(φ + share) / (1 + share) for share in RAISES]
    # With φ^(p−1) unchanged, the terms that are linear in σ keep their sign.
    guesses.append(φ ** ((last_p - 1) / (p - 1)))
    tried = [_scaled(unknowns, kinds, unknowns.fluxes(x), guess) for guess in guesses]
    best = max((each for each in tried if each is not None), key=lambda each: each[-1], default=None)
    if best is None or best[-1] < min(x[-1], ratio * x[-1]) - MOST_LOSS:
        raise StepFailure("no flux of the last p is feasible at the next")
    return best
