"""A nonlinear problem to a requested accuracy: how each mesh is solved on and judged, on the way to p and there."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from plapeig.errors import ConvergenceError
from plapeig.options import SolverOptions
from plapeig.solver.adaptive.adapted import Adapted, branch_on
from plapeig.solver.adaptive.aligned import snapping_costs
from plapeig.solver.adaptive.comparison import ONE_STEP_UP_TO, Comparison, compare_eigenpairs
from plapeig.solver.adaptive.competitors import Competitors
from plapeig.solver.adaptive.cycle import Verdict, adapt, not_met, why_not_met
from plapeig.solver.adaptive.estimate import (
    FACTOR_MARGIN,
    LEAST_FACTOR,
    Cycle,
    Evidence,
    estimate_error,
    first_factor,
    goal_for,
)
from plapeig.solver.adaptive.peaks import at_top, near_peak, ridge_errors
from plapeig.solver.adaptive.start import SHARP_RIDGE, Start
from plapeig.solver.continuation.branch import Branch
from plapeig.solver.newton.convergence import Tolerance
from plapeig.solver.state import Progress, StepFailure

# On the way to a large p the mesh is adapted at each doubling, until its peak is resolved and λ drops by less.
PRELIMINARY_DROP = 0.01
# The first of those values of p is at least this. Below it the first mesh resolves the peak.
FIRST_STAGE = 6
# The first solve at the last p is accurate to this many times the tolerance, since its mesh is seldom the last.
FIRST_ERROR = 10
# A solve that is looser than this many times the estimate adds an error of its own.
LOOSEST_SOLVE = 10
# A coarse first mesh is expected to be off by this, so its quadrature need not be better.
COARSE_ERROR = 1e-3
# Any later mesh is expected to be off by the last drop over this.
LARGEST_FALL = 50
# The richer degree gets at least so many points, so that a lower quotient is not just the rule's error.
FEWEST_FOR_RICHER = 8
# How far the logarithm of one candidate's root may yet move against another's, on the way to a larger p.
UNSETTLED = 0.04


@dataclass(frozen=True, eq=False)
class Outcome:
    """The last mesh of a sequence, the record of each, whether the goal was met, and a singularity in its way."""

    last: Adapted
    cycles: list[Cycle]
    met: bool
    singularity: str | None = None


Task = Callable[[Adapted], Outcome]


def sole_candidate(candidates: list[Adapted], task: Task, slack: float) -> list[Outcome]:
    (candidate,) = candidates
    return [task(candidate)]


def stages_to(p: float) -> list[float]:
    """The values of p at which the mesh is adapted."""
    doublings = max(0, int(np.log2(p / FIRST_STAGE)))
    return [p / 2**halvings for halvings in range(doublings, -1, -1)]


@contextmanager
def adapting_at(p: float) -> Iterator[None]:
    try:
        yield
    except StepFailure as failure:
        remedy = "Start from a finer mesh with --refine, raise --max-steps, or ask for a smaller p."
        raise ConvergenceError(p, str(failure), remedy) from None


@dataclass(frozen=True, eq=False)
class Refinement:
    """Each candidate for the solution has a sequence of meshes of its own, from one `start`.

    :param compare: Solves in the richer degree, roughly if its last argument says so, and compares the two.
    :param contend: Runs a task on the candidates, whose roots may still change by its last argument. It returns the
        outcomes that may yet be the least, that one first.
    :param is_coarse: Whether the first mesh is one of our own, and coarser than the domain's.
    :param shows_peak: Whether the vertices of such a mesh have to show the peak of u in the end.
    """

    start: Start
    options: SolverOptions
    progress: Progress
    is_coarse: bool
    shows_peak: bool = True
    compare: Callable[[Adapted, Branch, Tolerance, bool], Comparison] = compare_eigenpairs
    contend: Callable[[list[Adapted], Task, float], list[Outcome]] = sole_candidate
    started: float = field(default_factory=time.perf_counter)

    @property
    def tol(self) -> float:
        assert self.options.tol is not None
        return self.options.tol

    def march(self, current: Adapted, p: float) -> None:
        current.branch.march(p, current.tolerance(PRELIMINARY_DROP, p), self.progress)

    def through(self, stages: list[float], candidates: list[Adapted]) -> list[Adapted]:
        """Adapt the meshes roughly, and go on to the next p on them, for each of these."""
        for p in stages:
            outcomes = self.contend(candidates, partial(self._onward, p), UNSETTLED)
            candidates = [outcome.last for outcome in outcomes]
        return candidates

    def to_tolerance(self, candidates: list[Adapted]) -> Outcome:
        """Of the least. The goal is met only if every candidate that might be the least has met it."""
        if len(candidates) > 1:
            candidates = [outcome.last for outcome in self.contend(candidates, self._roughly, 0)]
        outcomes = self.contend(candidates, self._accurately, 0)
        least = outcomes[0]
        met = all(outcome.met for outcome in outcomes) and least.cycles[-1].estimate.total <= self.tol
        return replace(least, met=met)

    def shortfall(self, outcome: Outcome) -> str | None:
        if outcome.met:
            return None
        reason = outcome.singularity or why_not_met(outcome.cycles, self.options.max_dofs, self.tol)
        return not_met(outcome.last.solution.p, self.tol, reason)

    def _onward(self, p: float, current: Adapted) -> Outcome:
        # Layers resolve the last p, and so those on the way well enough.
        outcome = Outcome(current, [], True) if self.start.aligned.has_layers else self._roughly(current)
        self.march(outcome.last, p)
        return outcome

    def _roughly(self, current: Adapted) -> Outcome:
        return Outcome(*adapt(current, self._judge_roughly, self.options.max_dofs))

    def _accurately(self, current: Adapted) -> Outcome:
        return Outcome(*adapt(current, self._judge, self.options.max_dofs))

    def _expected_error(self, earlier: list[Cycle]) -> float:
        if earlier:
            return earlier[-1].drop / LARGEST_FALL
        return COARSE_ERROR if self.is_coarse else 0.0

    def _solver_error(self, current: Adapted, earlier: list[Cycle]) -> float:
        """The error in the value that Newton's method may leave."""
        if current.with_source:
            # The source term can mask the drop, and its cost is in the estimate anyway. Changing it takes many steps.
            error = self.tol / 2
        elif not earlier:
            error = FIRST_ERROR * self.tol
        else:
            last = earlier[-1]
            error = min(last.drop, goal_for(self.tol, last.estimate.irreducible)) / 2
            if last.estimate.regularisation:
                # With less smoothing, the lobes that lose would have no peak to be judged by.
                error = max(error, self.tol / 100)
        return min(error, PRELIMINARY_DROP)

    def _solved_twice(self, current: Adapted, error: float, earlier: list[Cycle], roughly: bool) -> Comparison:
        solution = current.solve(error, self._expected_error(earlier))
        points = max(current.branch.state.points, FEWEST_FOR_RICHER)
        richer = branch_on(current.mesh, current.degree + 1, points, current.branch)
        return self.compare(current, richer, current.tolerance(error, solution.p), roughly)

    def _seconds(self) -> float:
        return time.perf_counter() - self.started

    def _judge_roughly(self, current: Adapted, earlier: list[Cycle], kept: float) -> tuple[Cycle, Verdict]:
        """By the drop alone. A ridge moves with p, and Newton's method is slow to take it across many cells."""
        found = self._solved_twice(current, PRELIMINARY_DROP, earlier, roughly=True)
        evidence = replace(found.evidence, sampling=0.0)
        cycle = Cycle.of(evidence, estimate_error(evidence, earlier, kept), self._seconds())
        self.progress(current.solution.p)
        met = evidence.drop <= PRELIMINARY_DROP and found.resolved
        return cycle, Verdict(met, found.indicators, 1, found.difference)

    def _with_singularities(self, current: Adapted, found: Comparison) -> Evidence:
        """Add what the drop misses at corners and ridges."""
        mesh = current.mesh
        aligned = self.start.aligned
        excess_at_corners = self.start.at_corners(mesh) - 1
        corners = FACTOR_MARGIN * found.evidence.drop * found.indicators * excess_at_corners
        ridge = ridge_errors(mesh, current.branch.space, current.solution, found.ridge_weights)
        if len(aligned.edges):
            # That is the worst case. Where the mesh was cut along the ridge, the offset can be measured.
            measured = snapping_costs(mesh, current.branch, found.ridge_weights, aligned.edges, aligned.curvature)
            ridge = np.minimum(measured, ridge)
        return replace(found.evidence, corners=corners, ridge=ridge)

    def _judge(self, current: Adapted, earlier: list[Cycle], kept: float) -> tuple[Cycle, Verdict]:
        mesh = current.mesh
        space = current.branch.space
        p = current.latest.p
        has_layers = self.start.aligned.has_layers

        solver_error = self._solver_error(current, earlier)
        found = self._solved_twice(current, solver_error, earlier, roughly=p <= ONE_STEP_UP_TO and not has_layers)
        u = current.solution.u
        evidence = self._with_singularities(current, found)
        missed = evidence.missed_by_drop
        indicators = LEAST_FACTOR * evidence.drop * found.indicators + missed
        difference = (space, u) if missed.sum() > evidence.drop else found.difference
        if found.shares:
            competitors = Competitors.of(found.shares, evidence, space, u, current.tolerance(solver_error, p))
            evidence = replace(evidence, regularisation=competitors.error)
            indicators = competitors.raised(indicators)
            missed = competitors.as_if_winning(missed)

        estimate = estimate_error(evidence, earlier, kept)
        goal = goal_for(self.tol, estimate.irreducible)
        # One mesh cannot show how much of the error the drop sees, and a loose solve adds an error of its own.
        calibrated = bool(earlier) and solver_error <= LOOSEST_SOLVE * estimate.reducible + 1e-12
        if current.with_source and not earlier:
            factor = first_factor(mesh.level, p, has_layers and p >= SHARP_RIDGE)
            cautious = estimate_error(evidence, earlier, kept, factor)
            if cautious.reducible <= goal:
                estimate = cautious
                calibrated = True
        integrated_well = self._expected_error(earlier) <= max(solver_error, 2 * estimate.reducible)
        met = estimate.reducible <= goal and found.resolved and calibrated and integrated_well

        forced: np.ndarray | int = 0
        if self.is_coarse and self.shows_peak and mesh.first.dimension == 2:
            to_show_peak, shown = near_peak(mesh, space, u)
            forced = np.maximum(to_show_peak, at_top(missed, goal))
            met = met and shown

        self.progress(p)
        excess = estimate.of_mesh / goal if found.resolved else 1
        return Cycle.of(evidence, estimate, self._seconds()), Verdict(bool(met), indicators, excess, difference, forced)
