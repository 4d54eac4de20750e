"""The first eigenvalue to a requested accuracy, by the adaptive loop: solve, estimate, mark, refine.

It solves with cubic elements, estimates with quartic ones, and marks by Dörfler's bulk criterion.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from plapeig.errors import ConvergenceError
from plapeig.geometry.distance.maxima import DistanceMaxima
from plapeig.geometry.distance.ridges import Aligned, for_ridges
from plapeig.geometry.domain.adaptive_start import chart_of
from plapeig.geometry.mesh.refine import refine
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair, Field
from plapeig.solver.adaptive.adapted import FEWEST_POINTS, Adapted, branch_on, first_branch, for_eigenvalue
from plapeig.solver.adaptive.aligned import snapping_costs
from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.adaptive.competitors import with_competitors
from plapeig.solver.adaptive.estimate import Comparison, Cycle, compare, relative_error, with_ridge
from plapeig.solver.adaptive.strips import Strips
from plapeig.solver.adaptive.triangulation import Triangulation
from plapeig.solver.continuation.branch import MINIMUM, Branch
from plapeig.solver.fem.forms import Forms
from plapeig.solver.fem.quadrature import AGREEMENT, LADDER, first_rule
from plapeig.solver.newton.convergence import FINAL
from plapeig.solver.state import BranchState, Progress, Solution, StepFailure

DEGREE = 3
# Each cycle refines the fewest cells that have this share of the error.
MARKED_SHARE = 0.7
# On the way to a large p the mesh is adapted at each doubling, until its peak is resolved and λ drops by less.
PRELIMINARY_DROP = 0.01
# From this p on, a mesh is cut along its ridges first. Between 2 and this p, only along one of so many inradii.
SHARP_RIDGE, VERY_LONG_RIDGE = 6, 30
MOST_CYCLES = 80
# On a first mesh, the error may be this many times the drop. That is enough even beside a Dirichlet point. The second
# is for the layers along a ridge, where the worst singularity is the tip of a slit.
UNCALIBRATED, IN_LAYERS = 50.0, 3.0
STEPS_TO_SETTLE = 25
REGULARISATIONS = (1e-9, 1e-30)
# How far the logarithm of one candidate's root may yet move against another's, on the way to a larger p.
UNSETTLED = 0.04

# The last mesh, the record of each, and whether the goal was met.
Outcome = tuple[Adapted, list[Cycle], bool]


def _settled(branch: Branch, solution: Solution) -> Solution:
    """u converged everywhere, under the least regularisation that works."""
    with suppress(StepFailure):
        for regularisation in REGULARISATIONS:
            solution = branch.correct(solution, replace(FINAL, regularisation=regularisation, least_shift=1e-2))
    return solution


class Adaptation:
    """Each p has a sequence of meshes of its own, and so has each candidate for its eigenpair. `last` won."""

    last: Adapted
    method, settles_u = MINIMUM, True

    def __init__(self, problem: Problem, options: SolverOptions, progress: Progress) -> None:
        assert options.tol is not None
        self.problem = problem
        self.domain, self.level, self.options, self.tol = problem.domain, problem.domain.finest, options, options.tol
        self._progress, self._started, self._aligned = progress, 0.0, Aligned(self.level, np.empty(0))
        # The meshes are not checkpointed, so the one state only counts steps.
        self.states = [BranchState(FEWEST_POINTS)]

    @cached_property
    def _maxima_compete(self) -> bool:
        return not self.domain.has_one_maximum and DistanceMaxima.of(self.level).compete

    def _uncalibrated(self, p: float) -> float:
        singular = self.level.weights or "point" in dict(self.level.dirichlet)
        return IN_LAYERS if self._aligned.has_layers and p >= SHARP_RIDGE and not singular else UNCALIBRATED

    def _is_posed(self, p: float) -> bool:
        return bool(self.level.with_capacity(p) or self.level.robin)

    def _first_mesh(self, p: float) -> AdaptiveMesh:
        level = replace(self.level, dirichlet=self.level.with_capacity(p)) if self._is_posed(p) else self.level
        # The Dirichlet set can cut off a piece of a few cells, which has no unknown yet.
        while level.constrained.all():
            level = replace(level.refined(refine(level.mesh)), prolongation=None)
        self._aligned = Aligned(level, np.empty(0))
        if self.domain.builtin == "half-torus":
            return Strips.of(level, self.domain.scale)
        if self._maxima_compete and p > 2 and not self.domain.builtin:
            aligned = for_ridges(level, p)
            self._aligned = aligned if p >= SHARP_RIDGE or aligned.length > VERY_LONG_RIDGE else self._aligned
        return Triangulation.of(self._aligned.level, chart_of(self.domain))

    def _first_branch(self, mesh: AdaptiveMesh) -> Branch:
        forms = Forms.of(self.problem)
        return first_branch(mesh, DEGREE, forms, self.options, method=self.method, account=self.states[0])

    def _candidates(self, mesh: AdaptiveMesh, p: float) -> list[Adapted]:
        branch = self._first_branch(mesh)
        current = Adapted(mesh, branch, with_source=p >= 2 and not self.domain.has_one_maximum)
        branch.march(p, for_eigenvalue(PRELIMINARY_DROP, p, current.with_source), self._progress)
        return [current]

    def _each(self, candidates: list[Adapted], task: Callable[[Adapted], Outcome], slack: float) -> list[Outcome]:
        """The outcomes that may yet be the least, that one first. Their roots may still change by `slack`."""
        return [task(candidates[0])]

    def solve(self, p: float) -> Eigenpair:
        self._started = time.perf_counter()
        first, *later = (p / 2**halvings for halvings in range(max(0, int(np.log2(p / 6))), -1, -1))
        try:
            candidates = self._candidates(self._first_mesh(p), first)
            for target in later:
                candidates = [
                    each for each, _, _ in self._each(candidates, partial(self._adapt_and_continue, target), UNSETTLED)
                ]
            if not self._is_posed(p):
                reason = "the Dirichlet set is too thin to constrain u at this p, so λ tends to 0 under refinement"
                return self._result(
                    candidates[0], [], f"{reason}. Give a ball or a curve to --dirichlet instead, or raise p."
                )
            if len(candidates) > 1:
                candidates = [each for each, _, _ in self._each(candidates, partial(self._adapt, preliminary=True), 0)]
            outcomes = self._each(candidates, partial(self._adapt, preliminary=False), 0)
            current, cycles, _ = outcomes[0]
            self.last = current
            limit = (
                f"{MOST_CYCLES} refinements" if len(cycles) == MOST_CYCLES else f"{self.options.max_dofs:,} unknowns"
            )
            spent = f"the budget of {limit} is spent. Raise --max-dofs or --tol."
            return self._result(current, cycles, None if all(met for _, _, met in outcomes) else spent)
        except StepFailure as failure:
            remedy = "Start from a finer mesh with --refine, raise --max-steps, or ask for a smaller p."
            raise ConvergenceError(p, str(failure), remedy) from None

    def _adapt_and_continue(self, p: float, current: Adapted) -> Outcome:
        """Adapt the mesh roughly, and go on to the next p on it."""
        current, cycles, met = self._adapt(current, preliminary=True)
        current.branch.march(p, for_eigenvalue(PRELIMINARY_DROP, p, current.with_source), self._progress)
        return current, cycles, met

    def _adapt(self, current: Adapted, preliminary: bool) -> Outcome:
        cycles: list[Cycle] = []
        error = PRELIMINARY_DROP
        while True:
            branch, solution = current.branch, current.solve(error)
            points = LADDER[LADDER.index(branch.state.points) + 1]
            richer = branch_on(current.mesh, DEGREE + 1, points, branch)
            tolerance = for_eigenvalue(error, solution.p, current.with_source)
            comparison = compare(current.mesh, branch.space, solution, richer, tolerance)
            # Only at the last p: the ridge moves with p, and Newton's method is slow to take it across many cells.
            if not preliminary:
                lines, bend = self._aligned.edges, self._aligned.curvature
                costs = snapping_costs(current.mesh, branch, comparison.mass, lines, bend) if len(lines) else np.inf
                comparison = with_ridge(comparison, current.mesh, branch.space, solution, costs)
                if comparison.shares:
                    comparison = with_competitors(comparison, branch.space, solution.u, tolerance)
            log10_eigenvalue = float(solution.p * np.log10(solution.root))
            cycles.append({"dofs": len(solution.u), "log10_eigenvalue": log10_eigenvalue, "drop": comparison.drop})
            estimate = relative_error(cycles) + comparison.unseen + comparison.doubt
            alone = estimate + self._uncalibrated(solution.p) * comparison.drop
            if at_once := current.with_source and not preliminary and len(cycles) == 1 and alone <= self.tol:
                estimate = alone
            cycles[-1] |= {
                "doubt": comparison.doubt,
                "error_estimate": estimate,
                "seconds": time.perf_counter() - self._started,
            }
            if preliminary:
                # Layers resolve the last p, and need not resolve those on the way.
                met = comparison.drop <= PRELIMINARY_DROP and (comparison.resolved or self._aligned.has_layers)
            else:
                # One mesh cannot show how much of the error the drop sees, and a loose solve adds an error of its own.
                calibrated = at_once or (len(cycles) > 1 and error <= 10 * estimate + 1e-12)
                met = estimate <= self.tol and comparison.resolved and calibrated
                # A source term or a smoothing can mask the drop, and what either costs is in the estimate anyway.
                error = min(PRELIMINARY_DROP, max(comparison.drop / 2, self.tol / 100 if comparison.shares else 0))
            if met or len(cycles) == MOST_CYCLES or (finer := self._refine(current, comparison)) is None:
                return current, cycles, met
            current = finer
            self._progress(solution.p)

    def _refine(self, current: Adapted, comparison: Comparison) -> Adapted | None:
        """None if the finer mesh would be over the budget."""
        ranked = np.sort(comparison.indicators)[::-1]
        threshold = ranked[np.argmax(np.cumsum(ranked) >= MARKED_SHARE * ranked.sum())]
        # Cells that mirror each other are refined together, whatever round-off says.
        marked = comparison.indicators >= threshold - 1e-3 * abs(threshold)
        finer = current.on(current.mesh.refined(marked, comparison.difference))
        return finer if finer.branch.space.V.dim() <= self.options.max_dofs else None

    def _eigenfunction(self, current: Adapted, solution: Solution) -> tuple[Field, np.ndarray]:
        """u, converged wherever a double can resolve |∇u|^(p−2), on the adapted mesh and on the first.

        In a sharp corner at large p, that coefficient can vary across one cell by more than a double resolves, and then
        some of that cell's unknowns are undetermined. P1 has no such unknowns, so it gives u then, from a finer mesh.
        Where lobes compete, P1 would rank them by its own errors, so u keeps the least regularisation that works.
        """
        mesh, branch = current.mesh, current.branch
        if solution.p < 2 or not self.settles_u:
            return mesh.sampled(branch.space, solution.u)
        usual, branch.options = branch.options, replace(self.options, max_steps=STEPS_TO_SETTLE)
        if self._maxima_compete:
            return mesh.sampled(branch.space, _settled(branch, solution).u)
        with suppress(StepFailure):
            return mesh.sampled(branch.space, branch.correct(solution, FINAL).u)
        finer = mesh.refined(np.ones(len(mesh.frames)))
        linear = branch_on(finer, 1, first_rule("accurate"), branch)
        linear.options = usual
        guess = replace(solution, u=finer.prolong(mesh, branch.space, solution.u, linear.space.V))
        try:
            u = linear.correct(guess, FINAL, rough=True).u
        except StepFailure:
            u = _settled(linear, guess).u
        return mesh.as_fields(finer.at_vertices_of(mesh, u))

    def _result(self, current: Adapted, cycles: list[Cycle], shortfall: str | None) -> Eigenpair:
        branch, found, note = current.branch, [current.solution], None
        if not cycles:
            found = [branch.correct(found[0], for_eigenvalue(1e-8, found[0].p))]
        elif current.with_source:
            last = for_eigenvalue(cycles[-1]["drop"], found[0].p, with_source=True)
            without_source = replace(
                last, step=1e-3, regularisation=last.source_share, source_share=0.0, definite_at=np.inf
            )
            try:
                found.append(branch.correct(found[0], without_source))
            except StepFailure:
                # The estimate includes the source term, so λ stands.
                note = f"at p = {found[0].p:g} several places nearly tie for the peak, so u is only approximate"
        solution = min(found, key=lambda each: each.root)
        # A much finer rule than the solve needed makes the value a true quotient, and so an upper bound.
        # Near p = 1 and on a nodal line the integrands have kinks, and no affordable rule may be that fine.
        kinked = solution.p < 2 or self.method.rule.changes_sign
        enough = max(AGREEMENT, cycles[-1]["error_estimate"] / 100) if cycles and kinked else AGREEMENT
        rules = branch.discretisation.disagreements(solution, branch.state.points)
        points, disagreement = next(rule for rule in rules if rule[1] <= enough)
        root = branch.discretisation.root(solution, points)
        adapted, at_first = self._eigenfunction(current, found[-1])
        branch.release()
        return Eigenpair(
            solution.p,
            converged=shortfall is None,
            newton_steps=self.states[0].steps,
            root=float(root),
            eigenfunction=at_first[: len(self.level.mesh.vertices)],
            quadrature_points=branch.state.points,
            upper_bound=bool(disagreement <= AGREEMENT),
            dofs=len(solution.u),
            error_estimate=cycles[-1]["error_estimate"] if cycles else None,
            message=f"the tolerance {self.tol:g} is not met at p = {solution.p:g}: {shortfall}" if shortfall else note,
            adapted=adapted,
            cycles=cycles,
        )
