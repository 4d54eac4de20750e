"""Several eigenpairs, or one above the second. At p = 2 they come from one linear problem, and otherwise one by one."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from plapeig.errors import ConvergenceError
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.adaptive.modes import ModeAdaptation
from plapeig.solver.fem.forms import Forms
from plapeig.solver.fem.modes import lowest_modes
from plapeig.solver.fem.quadrature import Discretisation, first_rule
from plapeig.solver.fem.space import Space


def constant(p: float, vertices: np.ndarray, tol: float | None) -> Eigenpair:
    """On the piece with these vertices, which has no Dirichlet set or Robin condition."""
    errors = {"error_estimate": 0.0, "dofs": int(vertices.sum())} if tol else {"mesh_error": 0.0}
    return Eigenpair(p, True, 0, 0.0, 1.0 * vertices, upper_bound=True, **errors)  # type: ignore[arg-type]


def linear_spectrum(problem: Problem, options: SolverOptions) -> list[Eigenpair]:
    """On all bodies at once."""
    try:
        if options.tol:
            return ModeAdaptation(problem, options, problem.indices).solve()
        level, points = problem.domain.finest, first_rule(options.quadrature)
        discretisation = Discretisation(lambda: Space.linear(level), Forms.of(problem))
        modes = lowest_modes(discretisation, points, problem.index, options.petsc_options)
        # Only on warped quadrilaterals, and under weights, is the first rule inexact.
        while (
            options.quadrature == "accurate"
            and modes[-1].root
            and (level.weights or level.mesh.shape == "quadrilateral")
        ):
            loose = problem.domain.unconstrained_bodies()
            probes = [modes[number] for number in {loose, len(modes) - 1} if loose <= number < len(modes)]
            if (
                needed := max((discretisation.best_rule(each, points)[0] for each in probes), default=points)
            ) == points:
                break
            modes = lowest_modes(discretisation, points := needed, problem.index, options.petsc_options)
        loose, pairs = problem.domain.unconstrained_bodies(), []
        for index in problem.indices:
            mode = modes[index - 1] if index > loose else replace(modes[index - 1], round_off=0.0)
            pair = discretisation.eigenpair(mode, points, options.quadrature, 0)
            root = pair.root if index > loose else 0.0
            pairs.append(replace(pair, root=root, index=index, morse_index=index - 1 or None))
    except ConvergenceError as error:
        return [Eigenpair(2.0, False, 0, message=str(error), index=index) for index in problem.indices]
    return pairs


def merged(
    p: float, indices: list[int], pieces: int, of_piece: Callable[[int, int], Eigenpair | None]
) -> list[Eigenpair]:
    """The spectrum of several pieces is the union of theirs. `of_piece` takes a piece and an index in that.

    It gives None where the piece has no more. After a failure, the ranks of all later eigenvalues are unknown.
    """
    if pieces == 1:
        return [replace(of_piece(0, index) or _unranked(p), index=index) for index in indices]
    next_index, ranked, solved = [1] * pieces, list[Eigenpair](), cache(of_piece)
    while len(ranked) < indices[-1]:
        heads = {piece: pair for piece, index in enumerate(next_index) if (pair := solved(piece, index))}
        failed = [pair for pair in heads.values() if pair.root is None] or [_unranked(p)] * (not heads)
        least = min(heads, key=lambda piece: heads[piece].root or 0, default=0)
        pair, doubts = (failed or [heads[least]])[0], [pair for pair in heads.values() if not pair.converged]
        if doubts and not failed:
            pair = replace(pair, converged=False, message=doubts[0].message)
        next_index[least] += not failed
        bound = pair.upper_bound and all(each.upper_bound for each in ranked)
        ranked.append(
            replace(
                pair, index=len(ranked) + 1, upper_bound=bound, morse_index=len(ranked) or None if not failed else None
            )
        )
    return [ranked[index - 1] for index in indices]


def _unranked(p: float) -> Eigenpair:
    return Eigenpair(p, False, 0, message="the mesh has too few unknowns for this eigenpair. Raise --refine.")
