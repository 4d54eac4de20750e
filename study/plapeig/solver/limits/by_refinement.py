"""The two ends of the range of p, each on uniformly refined meshes.

As p → 1, λ tends to the Cheeger constant: the least perimeter over area of a subset. As p → ∞, λ^(1/p) tends to one
over the largest distance to the Dirichlet set. The error is the gap between two bounds where there are any, and is
otherwise judged by the change between meshes.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from plapeig.errors import ConvergenceError
from plapeig.geometry.distance import geodesic
from plapeig.geometry.domain import Domain, Level
from plapeig.geometry.domain.adaptive_start import chart_of
from plapeig.geometry.domain.builtin import BUILTINS
from plapeig.geometry.mesh.refine import FLAT, refine
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair, Field
from plapeig.solver.continuation.branch import Branch
from plapeig.solver.fem.forms import Forms
from plapeig.solver.fem.quadrature import Discretisation
from plapeig.solver.fem.space import Space
from plapeig.solver.limits.cheeger_set import best_set
from plapeig.solver.limits.total_variation import lower_bound
from plapeig.solver.newton.convergence import Tolerance
from plapeig.solver.state import BranchState, StepFailure

# Without a tolerance, the mesh is refined to at least so many vertices.
ENOUGH_VERTICES = {1: 100, 2: 4000, 3: 4000}
# A mesh with more vertices is not refined just to learn its error.
TOO_LARGE_TO_CHECK = 100_000
# The error falls at least in proportion to the cells' size, so it is about the last change. This is the margin.
CHANGE_MARGIN = 1.5
# Level sets are smooth while u falls over so many cells, which it does over a width of p − 1 times the domain's.
CELLS_IN_LAYER = 2.0
# Nearer to 1, the solve costs far more and its level sets are no better.
LEAST_P = 1.01
# Of the dual problem, against the best that its mesh allows.
DUAL_ACCURACY = 1e-4


@dataclass(frozen=True, eq=False)
class Found:
    """`slack` is a relative error on this mesh. If it is `guaranteed`, it bounds the whole error on that domain."""

    root: float
    u: np.ndarray
    steps: int = 0
    slack: float = 0.0
    guaranteed: bool = False


def solve_limit(problem: Problem, p: float, options: SolverOptions) -> Eigenpair:
    try:
        return _by_refinement(problem, p, options)
    except ConvergenceError as error:
        return Eigenpair(p, False, 0, message=str(error))


def _by_refinement(problem: Problem, p: float, options: SolverOptions) -> Eigenpair:
    domain = problem.domain
    tol = options.tol
    if p == 1 and not domain.finest.with_capacity(1.5):
        raise ConvergenceError(
            p, "Dirichlet points have no perimeter, so the Cheeger constant is 0", "Choose a curve or a ball."
        )
    found: list[Found] = []
    curved = domain.builtin is not None and BUILTINS[domain.builtin].placement is not FLAT
    # Without a tolerance a file's mesh stays flat. Either way, the root moves with the boundary.
    gap = domain.curving.gap(flat=tol is None) if domain.curving else 0.0
    curved |= bool(domain.curving and tol)
    for level in _finer_levels(domain, adaptive=tol is not None):
        if level.constrained.all():
            continue
        size = len(level.mesh.vertices)
        if found and tol and size > options.max_dofs:
            break
        last = level
        if p == 1:
            found.append(_cheeger(level, options, found[-1] if found and not curved else None))
        else:
            found.append(_distance(level, tol))
        error = _error(found, settled=found[-1].guaranteed and not curved) + CHANGE_MARGIN * gap * found[-1].root
        # The distance is cheap and only of first order, so it is worth a second mesh to learn its error.
        checked = len(found) > 1 or size > TOO_LARGE_TO_CHECK or (p == 1 and not curved)
        enough = error <= tol if tol else checked and size >= ENOUGH_VERTICES[level.mesh.dimension]
        # The Euclidean distance does not depend on the mesh.
        if enough or (p > 1 and found[-1].guaranteed and not domain.builtin and not curved):
            break
    best = found[-1]
    met = tol is None or error <= tol
    known = error if np.isfinite(error) else None
    message = None
    if not met:
        message = f"the tolerance {tol:g} is not met at p = {p:g} within the budget. Raise --max-dofs or --tol."
    return Eigenpair(
        p,
        converged=met,
        newton_steps=sum(each.steps for each in found),
        root=best.root,
        eigenfunction=best.u[: len(domain.finest.mesh.vertices)],
        upper_bound=best.guaranteed,
        dofs=len(best.u) if tol else None,
        error_estimate=known if tol else None,
        mesh_error=known if options.estimate and not tol else None,
        message=message,
        adapted=Field(last.mesh, best.u) if len(found) > 1 or tol else None,
    )


def _error(found: list[Found], settled: bool) -> float:
    """One small change may be an accident of the meshes, so the one before it counts too."""
    changes = np.abs(np.diff(np.log([each.root for each in found[-3:]])))
    if settled:
        return found[-1].slack
    if not len(changes):
        return np.inf
    return float(CHANGE_MARGIN * max(changes[-1], changes[0] / 4) + found[-1].slack)


def _finer_levels(domain: Domain, adaptive: bool) -> Iterator[Level]:
    """A built-in domain keeps its curves, and with a tolerance so does a file. Old vertices keep their numbers."""
    level = domain.finest
    chart = chart_of(domain) if adaptive else None
    placement = BUILTINS[domain.builtin].placement if domain.builtin and not chart else FLAT
    while True:
        yield replace(level, mesh=replace(level.mesh, vertices=chart(level.mesh.vertices))) if chart else level
        step = refine(level.mesh.scaled(1 / domain.scale), placement)
        level = Level(step.fine.scaled(domain.scale), step.carry(level.dirichlet), prolongation=step.prolongation())


def _cheeger(level: Level, options: SolverOptions, coarser: Found | None) -> Found:
    """Any set gives an upper bound, and the dual problem a lower one.

    Sets start as level sets of an eigenfunction near p = 1, and of the minimiser of total variation. The first are the
    smoother, but can lie in the wrong lobe. The set of a `coarser` mesh of the same domain still counts.
    """
    posed = Level(level.mesh, level.with_capacity(1.5))
    lower = lower_bound(posed, min(DUAL_ACCURACY, (options.tol or 1) / 10))
    sets = []
    steps = lower.steps
    if coarser and level.prolongation is not None:
        sets.append((coarser.root, (level.prolongation @ coarser.u > 0.5) & ~posed.constrained))
    if not (sets and coarser and coarser.root <= lower.value * (1 + (options.tol or 0))):
        starts, newton_steps = _near_one(posed, options)
        sets += [best_set(posed, u) for u in [*starts, lower.u]]
        steps += newton_steps
    ratio, inside = min(sets, key=lambda each: each[0])
    if not 0 < lower.value <= ratio * (1 + 1e-6):
        raise ConvergenceError(1, "the dual problem gave no lower bound", "Improve the mesh's thinnest cells.")
    return Found(ratio, 1.0 * inside, steps, abs(ratio / lower.value - 1), guaranteed=True)


def _near_one(level: Level, options: SolverOptions) -> tuple[list[np.ndarray], int]:
    """An eigenfunction at the least p that the mesh resolves, or none, and the Newton steps."""
    mesh = level.mesh
    p = max(LEAST_P, min(1.5, 1 + CELLS_IN_LAYER * len(mesh.vertices) ** (-1 / mesh.dimension)))
    tolerance = Tolerance(np.inf, np.inf, decrease=1e-9, regularisation=1e-7)
    found = []
    branch = Branch(Discretisation(lambda: Space.linear(level), Forms()), options, BranchState(2))
    with branch, suppress(StepFailure):
        found.append(branch.march(p, tolerance, lambda _: None).u)
    return found, branch.state.steps


def _distance(level: Level, tol: float | None) -> Found:
    exact = geodesic.is_euclidean(level)
    distances = geodesic.euclidean(level, (tol or 1e-6) / 4) if exact else geodesic.marched(level)
    return Found(1 / distances.largest, distances.values / distances.largest, slack=distances.slack, guaranteed=exact)
