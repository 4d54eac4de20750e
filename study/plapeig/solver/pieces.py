"""The spectrum of a domain in several pieces, which is the union of theirs."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from plapeig.results.eigenpair import Eigenpair

# Roots this close are equal but for round-off, and the first piece wins.
TIED_ROOTS = 1e-10

# Takes the number of a piece and an index in that piece. It gives None where the piece has no more.
OfPiece = Callable[[int, int], Eigenpair | None]


def merged(p: float, indices: list[int], pieces: int, of_piece: OfPiece) -> list[tuple[int, Eigenpair]]:
    """Each of these eigenpairs of the whole, with the piece that it lies in.

    A piece is asked for its next eigenpair only once its last has been ranked. After a failure, the ranks of all later
    eigenvalues are unknown.
    """
    if pieces == 1:
        return [(0, replace(of_piece(0, index) or _unranked(p), index=index)) for index in indices]
    next_index = [1] * pieces
    ranked: list[tuple[int, Eigenpair]] = []
    for index in range(1, indices[-1] + 1):
        found = {piece: of_piece(piece, own) for piece, own in enumerate(next_index)}
        piece, pair = _least(p, {piece: pair for piece, pair in found.items() if pair})
        if pair.root is not None:
            next_index[piece] += 1
            # Functions with disjoint supports span a space on which the quotient is at most the largest of theirs.
            bound = pair.upper_bound and all(lower.upper_bound for _, lower in ranked)
            pair = replace(pair, upper_bound=bound, morse_index=len(ranked) or None)
        ranked.append((piece, replace(pair, index=index)))
    return [ranked[index - 1] for index in indices]


def _least(p: float, rivals: dict[int, Eigenpair]) -> tuple[int, Eigenpair]:
    """If any of them is in doubt, so is the least."""
    if not rivals:
        return 0, _unranked(p)
    steps = sum(pair.newton_steps for pair in rivals.values())
    roots = {}
    for piece, pair in rivals.items():
        if pair.root is None:
            return piece, replace(pair, newton_steps=steps)
        roots[piece] = pair.root
    lowest = min(roots.values())
    winner = next(piece for piece, root in roots.items() if root * (1 - TIED_ROOTS) <= lowest)
    least = replace(rivals[winner], newton_steps=steps)
    for piece, rival in rivals.items():
        if piece != winner:
            least = _allowing_for(least, rival)
    return winner, least


def _allowing_for(least: Eigenpair, rival: Eigenpair) -> Eigenpair:
    """The rival may be so uncertain that it is the least after all."""
    if least.converged and not rival.converged:
        least = replace(least, converged=False, message=rival.message)
    if not least.root or not rival.root:
        return least
    power = 1 if least.p == np.inf else least.p
    ratio = min(1.0, least.root / rival.root) ** power
    errors: dict[str, Any] = {}
    for name in ("error_estimate", "mesh_error"):
        own = getattr(least, name)
        theirs = getattr(rival, name)
        if own is not None and theirs is not None:
            errors[name] = max(own, ratio * (1 + theirs) - 1)
    return replace(least, **errors)


def _unranked(p: float) -> Eigenpair:
    return Eigenpair(p, False, 0, message="the mesh has too few unknowns for this eigenpair. Raise --refine.")
