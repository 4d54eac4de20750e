"""From the last mesh of an adaptive solve to its eigenpair. Up to there only λ had to converge, and not u."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from plapeig.geometry.domain.level import Level
from plapeig.results.eigenpair import Eigenpair, Field
from plapeig.solver.adaptive.adapted import Adapted, branch_on
from plapeig.solver.adaptive.refinement import Outcome
from plapeig.solver.fem.quadrature import AGREEMENT, first_rule
from plapeig.solver.newton.convergence import FINAL
from plapeig.solver.state import Solution, StepFailure

# λ has converged, so u settles within so many steps if it does at all.
STEPS_TO_SETTLE = 25
# Where u does not settle without a regularisation, these are tried in turn.
SLIGHT_REGULARISATIONS = (1e-9, 1e-30)

# Gives the fields of an `Eigenpair` that hold u.
Eigenfunction = Callable[[Adapted, Solution, Level], dict[str, Any]]


def as_solved(current: Adapted, solution: Solution, level: Level) -> dict[str, Any]:
    return current.mesh.reported(current.branch.space, solution.u, level)


def slightly_regularised(current: Adapted, solution: Solution, level: Level) -> dict[str, Any]:
    """u converged everywhere, under the least regularisation that works."""
    return as_solved(current, _settled(current, solution, STEPS_TO_SETTLE), level)


def _settled(current: Adapted, solution: Solution, max_steps: int | None = None) -> Solution:
    branch = current.branch
    with suppress(StepFailure):
        for regularisation in SLIGHT_REGULARISATIONS:
            before = branch.account.steps
            tolerance = replace(FINAL, regularisation=regularisation, least_shift=1e-2)
            solution = branch.correct(solution, tolerance, max_steps=max_steps)
            # The next is harder still.
            if branch.account.steps - before > 0.7 * STEPS_TO_SETTLE:
                break
    return solution


def unregularised(current: Adapted, solution: Solution, level: Level) -> dict[str, Any]:
    """u converged wherever a double can resolve |∇u|^(p−2).

    In a sharp corner at large p, that coefficient can vary across one cell by more than a double resolves, and then
    some of that cell's unknowns are undetermined. P1 has no such unknowns, so it gives u then, from a finer mesh.
    """
    mesh = current.mesh
    with suppress(StepFailure):
        return as_solved(current, current.branch.correct(solution, FINAL, max_steps=STEPS_TO_SETTLE), level)
    finer = mesh.refined(np.ones(len(mesh.frames)))
    linear = Adapted(finer, branch_on(finer, 1, first_rule("accurate"), current.branch))
    guess = replace(solution, u=finer.prolong(mesh, current.branch.space, solution.u, linear.branch.space.V))
    try:
        found = linear.branch.correct(guess, FINAL, rough=True)
    except StepFailure:
        found = _settled(linear, guess)
    fields = as_solved(linear, found, level)
    fields["adapted"] = Field(mesh.as_mesh, finer.at_vertices_of(mesh, fields["adapted"].values))
    return fields


def best_eigenfunction(p: float, level: Level, lobes_compete: bool = False) -> Eigenfunction:
    if p < 2:
        return as_solved
    # P1 would rank competing lobes by its own errors, and in a volume its finer mesh costs too much.
    if lobes_compete or level.mesh.dimension == 3:
        return slightly_regularised
    return unregularised


def eigenpair(
    outcome: Outcome, solutions: list[Solution], level: Level, eigenfunction: Eigenfunction, message: str | None
) -> Eigenpair:
    """λ is from the least of the solutions, and u from the last."""
    branch = outcome.last.branch
    solution = min(solutions, key=lambda each: each.root)
    error = outcome.cycles[-1].estimate.total if outcome.cycles else None
    # A much finer rule than the solve needed makes the value a true quotient, and so an upper bound.
    # Near p = 1 and on a nodal line the integrands have kinks, and no affordable rule may be that fine.
    kinked = solution.p < 2 or branch.method.changes_sign
    enough = max(AGREEMENT, error / 100) if error and kinked else AGREEMENT
    rules = branch.discretisation.disagreements(solution, branch.state.points)
    points, disagreement = next((points, change) for points, change in rules if change <= enough)
    root = branch.discretisation.root(solution, points)
    fields = eigenfunction(outcome.last, solutions[-1], level)
    branch.release()
    return Eigenpair(
        solution.p,
        converged=outcome.met,
        newton_steps=branch.account.steps,
        root=float(root),
        quadrature_points=branch.state.points,
        upper_bound=bool(disagreement <= AGREEMENT),
        dofs=len(solution.u),
        error_estimate=error,
        message=message,
        cycles=[cycle.stored("eigenvalue") for cycle in outcome.cycles],
        **fields,
    )
