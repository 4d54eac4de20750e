"""The first eigenvalue to a requested accuracy, by the adaptive loop: solve, estimate, mark, refine.

It solves in one degree, and estimates with the next.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from plapeig.errors import ConvergenceError
from plapeig.geometry.distance.maxima import DistanceMaxima
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair, Field
from plapeig.solver.adaptive.adapted import FEWEST_POINTS, Adapted, branch_on, first_branch, for_eigenvalue
from plapeig.solver.adaptive.aligned import snapping_costs
from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.adaptive.competitors import with_competitors
from plapeig.solver.adaptive.cycle import Verdict, adapt, why_not_met
from plapeig.solver.adaptive.estimate import (
    ONE_STEP_UP_TO,
    Comparison,
    Cycle,
    at_top,
    compare,
    first_factor,
    near_peak,
    relative_error,
    with_ridge,
)
from plapeig.solver.adaptive.modes import ModeAdaptation
from plapeig.solver.adaptive.start import SHARP_RIDGE, Start
from plapeig.solver.continuation.branch import MINIMUM, Branch
from plapeig.solver.fem.forms import Forms
from plapeig.solver.fem.quadrature import AGREEMENT, first_rule
from plapeig.solver.newton.convergence import FINAL, Tolerance
from plapeig.solver.state import BranchState, Progress, Solution, StepFailure

# On the way to a large p the mesh is adapted at each doubling, until its peak is resolved and λ drops by less.
PRELIMINARY_DROP = 0.01
# The first solve at the last p is accurate to this many times the tolerance.
FIRST_ERROR = 10
# A mesh is expected to be off by the first if it is the coarse start, and else by the last drop over the second.
COARSE_ERROR, LARGEST_FALL = 1e-3, 50
FEWEST_FOR_RICHER = 8
STEPS_TO_SETTLE, STEPS_TO_REMOVE_SOURCE = 25, 60
REGULARISATIONS = (1e-9, 1e-30)
# How far the logarithm of one candidate's root may yet move against another's, on the way to a larger p.
UNSETTLED = 0.04

# The last mesh, the record of each, and whether the goal was met.
Outcome = tuple[Adapted, list[Cycle], bool]


def _settled(branch: Branch, solution: Solution) -> Solution:
    """u converged everywhere, under the least regularisation that works."""
    with suppress(StepFailure):
        for regularisation in REGULARISATIONS:
            before = branch.account.steps
            solution = branch.correct(solution, replace(FINAL, regularisation=regularisation, least_shift=1e-2))
            # The next is harder still.
            if branch.account.steps - before > 0.7 * STEPS_TO_SETTLE:
                break
    return solution


class Adaptation:
    """Each p has a sequence of meshes of its own, and so has each candidate for its eigenpair. `last` won.

    A solve that `is_reported` settles u, and is linear at p = 2. Any other starts from the domain's own mesh.
    """

    last: Adapted
    _start: Start
    method, is_reported, by_modes_at_two = MINIMUM, True, True

    def __init__(self, problem: Problem, options: SolverOptions, progress: Progress) -> None:
        assert options.tol is not None
        self.problem = problem
        self.domain, self.level, self.options, self.tol = problem.domain, problem.domain.finest, options, options.tol
        self._progress, self._started = progress, 0.0
        # The meshes are not checkpointed, so the one state only counts steps.
        self.states = [BranchState(FEWEST_POINTS)]

    @cached_property
    def _maxima_compete(self) -> bool:
        return not self.domain.has_one_maximum and DistanceMaxima.of(self.level).compete

    def _is_posed(self, p: float) -> bool:
        return bool(self.level.with_capacity(p) or self.level.robin)

    def _first_mesh(self, p: float) -> AdaptiveMesh:
        plain = not self.is_reported or self.problem.index > 1
        self._start = Start.of(self.domain, p, self.options, self._maxima_compete, plain)
        return self._start.mesh

    def _stages(self, p: float) -> list[float]:
        """The values of p at which the mesh is adapted."""
        return [p / 2**halvings for halvings in range(max(0, int(np.log2(p / 6))), -1, -1)]

    def _first_branch(self, mesh: AdaptiveMesh) -> Branch:
        forms = Forms.of(self.problem)
        return first_branch(mesh, self._start.degree, forms, self.options, method=self.method, account=self.states[0])

    def _candidates(self, mesh: AdaptiveMesh, p: float) -> list[Adapted]:
        branch = self._first_branch(mesh)
        current = Adapted(mesh, branch, with_source=p >= 2 and not self.domain.has_one_maximum)
        branch.march(p, current.tolerance(PRELIMINARY_DROP, p), self._progress)
        return [current]

    def _each(self, candidates: list[Adapted], task: Callable[[Adapted], Outcome], slack: float) -> list[Outcome]:
        """The outcomes that may yet be the least, that one first. Their roots may still change by `slack`."""
        return [task(candidates[0])]

    def solve(self, p: float) -> Eigenpair:
        if p == 2 and self.by_modes_at_two and self.is_reported and self._is_posed(p):
            (pair,) = ModeAdaptation(self.problem, self.options, [self.problem.index]).solve()
            return replace(pair, newton_steps=self.states[0].steps)
        self._started = time.perf_counter()
        first, *later = self._stages(p)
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
            met = all(met for _, _, met in outcomes) and cycles[-1]["error_estimate"] <= self.tol
            reason = why_not_met(cycles, self.options.max_dofs, self.tol)
            return self._result(current, cycles, None if met else reason)
        except StepFailure as failure:
            remedy = "Start from a finer mesh with --refine, raise --max-steps, or ask for a smaller p."
            raise ConvergenceError(p, str(failure), remedy) from None

    def _compare(self, current: Adapted, richer: Branch, tolerance: Tolerance, roughly: bool) -> Comparison:
        return compare(current.mesh, current.branch.space, current.solution, richer, tolerance, roughly)

    def _adapt_and_continue(self, p: float, current: Adapted) -> Outcome:
        """Adapt the mesh roughly, and go on to the next p on it."""
        # Layers resolve the last p, and so those on the way well enough.
        current, cycles, met = (current, [], True) if self._start.aligned.has_layers else self._adapt(current, True)
        current.branch.march(p, current.tolerance(PRELIMINARY_DROP, p), self._progress)
        return current, cycles, met

    def _adapt(self, current: Adapted, preliminary: bool) -> Outcome:
        cycles: list[Cycle] = []
        # A source term can mask the drop, and what it costs is in the estimate anyway. Changing it takes many steps.
        error = PRELIMINARY_DROP if preliminary else self.tol * (0.5 if current.with_source else FIRST_ERROR)
        error, aligned = min(error, PRELIMINARY_DROP), self._start.aligned

        def judge(current: Adapted, kept: float) -> Verdict:
            nonlocal error
            expected = cycles[-1]["drop"] / LARGEST_FALL if cycles else COARSE_ERROR * self.domain.coarse
            mesh, branch, solution = current.mesh, current.branch, current.solve(error, expected)
            richer = branch_on(mesh, current.degree + 1, max(branch.state.points, FEWEST_FOR_RICHER), branch)
            tolerance, p = current.tolerance(error, solution.p), solution.p
            found = self._compare(
                current,
                richer,
                tolerance,
                preliminary or (p <= ONE_STEP_UP_TO and not aligned.has_layers),
            )
            # Only at the last p: the ridge moves with p, and Newton's method is slow to take it across many cells.
            if not preliminary:
                lines = aligned.edges
                costs = snapping_costs(mesh, branch, found.mass, lines, aligned.curvature) if len(lines) else np.inf
                found = with_ridge(found, mesh, branch.space, solution, costs, self._start.at_corners(mesh))
                found = with_competitors(found, branch.space, solution.u, tolerance) if found.shares else found
            value = float(p * np.log10(solution.root)) if found.log10_value is None else found.log10_value
            cycles.append({"dofs": len(solution.u), "log10_eigenvalue": value, "drop": found.drop})
            estimate = relative_error(cycles, kept) + found.unseen + found.doubt
            # Refinement cannot mend the geometry, so where that spoils the goal, the goal is only to match it.
            goal = self.tol - found.geometric if found.geometric < 0.9 * self.tol else found.geometric
            alone = estimate + first_factor(mesh.level, p, aligned.has_layers and p >= SHARP_RIDGE) * found.drop
            if at_once := current.with_source and not preliminary and len(cycles) == 1 and alone <= goal:
                estimate = alone
            cycles[-1] |= {
                "doubt": found.doubt + found.geometric,
                "geometric": found.geometric,
                "error_estimate": estimate + found.geometric,
                "seconds": time.perf_counter() - self._started,
            }
            self._progress(p)
            if preliminary:
                met = found.drop <= PRELIMINARY_DROP and found.resolved
                return Verdict(met, found.indicators, 1, found.difference)
            # One mesh cannot show how much of the error the drop sees, and a loose solve adds an error of its own.
            calibrated = at_once or (len(cycles) > 1 and error <= 10 * estimate + 1e-12)
            calibrated &= expected <= max(error, 2 * estimate)
            coarse = self.is_reported and self.domain.coarse and mesh.first.dimension == 2
            forced, shown = near_peak(mesh, branch.space, solution.u) if coarse else (0, True)
            forced = np.maximum(forced, at_top(found, goal)) if coarse else forced
            met = estimate <= goal and found.resolved and calibrated and shown
            if not current.with_source:
                error = min(PRELIMINARY_DROP, max(min(found.drop, goal) / 2, self.tol / 100 if found.shares else 0))
            excess = (estimate - found.doubt) / goal if found.resolved else 1
            return Verdict(bool(met), found.indicators, excess, found.difference, forced)

        current, met = adapt(current, judge, self.options.max_dofs)
        return current, cycles, met

    def _eigenfunction(self, current: Adapted, solution: Solution) -> dict[str, Any]:
        """u, converged wherever a double can resolve |∇u|^(p−2), as the fields of a result.

        In a sharp corner at large p, that coefficient can vary across one cell by more than a double resolves, and then
        some of that cell's unknowns are undetermined. P1 has no such unknowns, so it gives u then, from a finer mesh.
        Where lobes compete, P1 would rank them by its own errors, and in a volume the finer mesh costs too much.
        There u keeps the least regularisation that works.
        """
        mesh, branch = current.mesh, current.branch
        if solution.p < 2 or not self.is_reported or self.problem.index > 2:
            return mesh.reported(branch.space, solution.u, self.level)
        usual, branch.options = branch.options, replace(self.options, max_steps=STEPS_TO_SETTLE)
        if self._maxima_compete or mesh.first.dimension == 3:
            return mesh.reported(branch.space, _settled(branch, solution).u, self.level)
        with suppress(StepFailure):
            return mesh.reported(branch.space, branch.correct(solution, FINAL).u, self.level)
        finer = mesh.refined(np.ones(len(mesh.frames)))
        linear = branch_on(finer, 1, first_rule("accurate"), branch)
        linear.options = usual
        guess = replace(solution, u=finer.prolong(mesh, branch.space, solution.u, linear.space.V))
        try:
            u = linear.correct(guess, FINAL, rough=True).u
        except StepFailure:
            u = _settled(linear, guess).u
        fields = finer.reported(linear.space, u, self.level)
        return fields | {"adapted": Field(mesh.as_mesh, finer.at_vertices_of(mesh, fields["adapted"].values))}

    def _result(self, current: Adapted, cycles: list[Cycle], shortfall: str | None) -> Eigenpair:
        branch, found, note = current.branch, [current.solution], None
        if not cycles:
            found = [branch.correct(found[0], for_eigenvalue(1e-8, found[0].p))]
        elif current.with_source:
            last = for_eigenvalue(cycles[-1]["drop"], found[0].p, with_source=True)
            without_source = replace(
                last, step=1e-3, regularisation=last.source_share, source_share=0.0, definite_at=np.inf
            )
            usual = branch.options
            branch.options = replace(usual, max_steps=self.options.max_steps or STEPS_TO_REMOVE_SOURCE)
            try:
                found.append(branch.correct(found[0], without_source))
            except StepFailure:
                # The estimate includes the source term, so λ stands.
                note = f"at p = {found[0].p:g} several places nearly tie for the peak, so u is only approximate"
            branch.options = usual
        solution = min(found, key=lambda each: each.root)
        # A much finer rule than the solve needed makes the value a true quotient, and so an upper bound.
        # Near p = 1 and on a nodal line the integrands have kinks, and no affordable rule may be that fine.
        kinked = solution.p < 2 or self.method.changes_sign
        enough = max(AGREEMENT, cycles[-1]["error_estimate"] / 100) if cycles and kinked else AGREEMENT
        rules = branch.discretisation.disagreements(solution, branch.state.points)
        points, disagreement = next(rule for rule in rules if rule[1] <= enough)
        root = branch.discretisation.root(solution, points)
        fields = (
            current.mesh.reported(branch.space, found[-1].u, self.level)
            if note
            else self._eigenfunction(current, found[-1])
        )
        branch.release()
        return Eigenpair(
            solution.p,
            converged=shortfall is None,
            newton_steps=self.states[0].steps,
            root=float(root),
            quadrature_points=branch.state.points,
            upper_bound=bool(disagreement <= AGREEMENT),
            dofs=len(solution.u),
            error_estimate=cycles[-1]["error_estimate"] if cycles else None,
            message=f"the tolerance {self.tol:g} is not met at p = {solution.p:g}: {shortfall}" if shortfall else note,
            cycles=cycles,
            **fields,
        )
