"""Eigenvalues to a requested accuracy: solve, estimate, mark, refine."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from plapeig.errors import ConvergenceError
from plapeig.geometry.adaptive_start import chart_of
from plapeig.geometry.depth import Depth
from plapeig.geometry.domain import Level
from plapeig.geometry.mesh import Region
from plapeig.geometry.ridges import Aligned, for_ridges
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair, Field
from plapeig.solver.adaptive.adapted import FEWEST_POINTS, Adapted, for_eigenvalue, stage_on
from plapeig.solver.adaptive.aligned import snapping_costs
from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.adaptive.estimate import Comparison, Cycle, compare, relative_error, with_ridge
from plapeig.solver.adaptive.rivals import with_rivals
from plapeig.solver.adaptive.strips import Strips
from plapeig.solver.adaptive.triangulation import Triangulation
from plapeig.solver.below_two.stage import SmoothedStage
from plapeig.solver.convergence import FINAL
from plapeig.solver.forms import Forms
from plapeig.solver.newton import NewtonStage
from plapeig.solver.quadrature import AGREEMENT, LADDER, first_rule
from plapeig.solver.stage import Progress, StepFailure
from plapeig.solver.state import Solution, Track

DEGREE = 3
# Each cycle refines the fewest cells that hold this share of the error.
MARKED_SHARE = 0.7
# On the way to a large p the mesh is adapted at each doubling, until its peak is resolved and λ drops by less.
SCOUTING_DROP = 0.01
# From this p on, a mesh is cut along its ridges first.
SHARP_RIDGE = 6
MOST_CYCLES = 80
# On a first mesh, the error may be this many times the drop. That is enough even beside a held point. The second
# is for the layers along a ridge, where the worst singularity is the tip of a slit.
UNCALIBRATED, IN_LAYERS = 50.0, 3.0
STEPS_TO_SETTLE = 25
FLOORS = (1e-9, 1e-30)
# How far the logarithm of one candidate's root may yet move against another's, on the way to a larger p.
UNSETTLED = 0.04

# The last mesh, the record of each, and whether the goal was met.
Outcome = tuple[Adapted, list[Cycle], bool]


def with_capacity(level: Level, p: float) -> Region:
    return level.with_capacity(p)


def _settled(stage: NewtonStage, solution: Solution) -> Solution:
    """u converged everywhere, under the lowest floor that works."""
    with suppress(StepFailure):
        for floor in FLOORS:
            solution = stage.correct(solution, replace(FINAL, floor=floor, least_gap=1e-2))
    return solution


class Adaptation:
    """Each p has a sequence of meshes of its own, and so has each candidate for its eigenpair. `last` won."""

    last: Adapted
    settles_u = True

    def __init__(self, problem: Problem, options: SolverOptions, progress: Progress) -> None:
        assert options.tol is not None
        self.problem = problem
        self.domain, self.level, self.options, self.tol = problem.domain, problem.domain.finest, options, options.tol
        self._stage_on = partial(stage_on, options=options, forms=Forms.of(problem))
        self._progress, self._started, self._aligned = progress, 0.0, Aligned(self.level, np.empty(0))
        # The meshes are not checkpointed, so the one track only counts steps.
        self.tracks = [Track(FEWEST_POINTS)]

    @cached_property
    def _contested(self) -> bool:
        return not self.domain.has_one_crest and Depth.of(self.level).contested

    @property
    def _uncalibrated(self) -> float:
        singular = self.level.weights or "point" in dict(self.level.dirichlet)
        return IN_LAYERS if self._aligned.has_layers and not singular else UNCALIBRATED

    def _is_posed(self, p: float) -> bool:
        return bool(self.level.with_capacity(p) or self.level.robin)

    def _first_mesh(self, p: float) -> AdaptiveMesh:
        level = replace(self.level, dirichlet=self.level.with_capacity(p)) if self._is_posed(p) else self.level
        self._aligned = Aligned(level, np.empty(0))
        if self.domain.builtin == "half-torus":
            return Strips.of(level, self.domain.scale)
        if self._contested and p >= SHARP_RIDGE and not self.domain.builtin:
            self._aligned = for_ridges(level, p)
        return Triangulation.of(self._aligned.level, chart_of(self.domain))

    def _candidates(self, mesh: AdaptiveMesh, p: float) -> list[Adapted]:
        stage = self._stage_on(mesh, DEGREE, FEWEST_POINTS, method=SmoothedStage if p < 2 else NewtonStage)
        current = Adapted(mesh, stage, loaded=p >= 2 and not self.domain.has_one_crest)
        stage.march(p, for_eigenvalue(SCOUTING_DROP, p, current.loaded), self._progress)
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
                candidates = [each for each, _, _ in self._each(candidates, partial(self._scout, target), UNSETTLED)]
            if not self._is_posed(p):
                reason = "the Dirichlet set is too thin to hold u at this p, so λ tends to 0 under refinement"
                return self._result(candidates[0], [], f"{reason}. Hold a ball or a curve instead, or raise p.")
            if len(candidates) > 1:
                candidates = [each for each, _, _ in self._each(candidates, partial(self._adapt, scouting=True), 0)]
            outcomes = self._each(candidates, partial(self._adapt, scouting=False), 0)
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

    def _scout(self, p: float, current: Adapted) -> Outcome:
        """Adapt the mesh roughly, and go on to the next p on it."""
        current, cycles, met = self._adapt(current, scouting=True)
        current.stage.march(p, for_eigenvalue(SCOUTING_DROP, p, current.loaded), self._progress)
        return current, cycles, met

    def _count(self, *stages: NewtonStage) -> None:
        for stage in stages:
            self.tracks[0].steps += stage.track.steps
            stage.track.steps = 0

    def _adapt(self, current: Adapted, scouting: bool) -> Outcome:
        cycles: list[Cycle] = []
        error = SCOUTING_DROP
        while True:
            stage, solution = current.stage, current.solve(error)
            points = LADDER[LADDER.index(stage.track.points) + 1]
            richer = self._stage_on(current.mesh, DEGREE + 1, points, method=type(stage))
            tolerance = for_eigenvalue(error, solution.p, current.loaded)
            comparison = compare(current.mesh, stage.space, solution, richer, tolerance)
            # Not while scouting: the ridge moves with p, and Newton's method is slow to take it across many cells.
            if not scouting:
                lines, bend = self._aligned.edges, self._aligned.curvature
                costs = snapping_costs(current.mesh, stage, comparison.mass, lines, bend) if len(lines) else np.inf
                comparison = with_ridge(comparison, current.mesh, stage.space, solution, costs)
                if comparison.shares:
                    comparison = with_rivals(comparison, stage.space, solution.u, tolerance)
            self._count(stage, richer)
            log10_eigenvalue = float(solution.p * np.log10(solution.root))
            cycles.append({"dofs": len(solution.u), "log10_eigenvalue": log10_eigenvalue, "drop": comparison.drop})
            estimate = relative_error(cycles) + comparison.unseen + comparison.doubt
            alone = estimate + self._uncalibrated * comparison.drop
            if at_once := current.loaded and not scouting and len(cycles) == 1 and alone <= self.tol:
                estimate = alone
            cycles[-1] |= {
                "doubt": comparison.doubt,
                "error_estimate": estimate,
                "seconds": time.perf_counter() - self._started,
            }
            if scouting:
                # Layers resolve the last p, and need not resolve those on the way.
                met = comparison.drop <= SCOUTING_DROP and (comparison.resolved or self._aligned.has_layers)
            else:
                # One mesh cannot show how much of the error the drop sees, and a loose solve adds an error of its own.
                calibrated = at_once or (len(cycles) > 1 and error <= 10 * estimate + 1e-12)
                met = estimate <= self.tol and comparison.resolved and calibrated
                # A load or a smoothing can mask the drop, and what either costs is in the estimate anyway.
                error = min(SCOUTING_DROP, max(comparison.drop / 2, self.tol / 100 if comparison.shares else 0))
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
        return finer if finer.stage.space.V.dim() <= self.options.max_dofs else None

    def _eigenfunction(self, current: Adapted, solution: Solution) -> tuple[Field, np.ndarray]:
        """u, converged wherever a double can resolve its weight, on the adapted mesh and on the first.

        In a sharp corner at large p, the weight can vary across one cell by more than a double resolves, and then
        some of that cell's unknowns are undetermined. P1 has no such unknowns, so it gives u then, from a finer mesh.
        Where places compete, P1 would rank them by its own errors, so u keeps the lowest floor that works instead.
        """
        mesh, stage = current.mesh, current.stage
        if solution.p < 2 or not self.settles_u:
            return mesh.sampled(stage.space, solution.u)
        stage.options = replace(self.options, max_steps=STEPS_TO_SETTLE)
        if self._contested:
            return mesh.sampled(stage.space, _settled(stage, solution).u)
        with suppress(StepFailure):
            return mesh.sampled(stage.space, stage.correct(solution, FINAL).u)
        finer = mesh.refined(np.ones(len(mesh.frames)))
        linear = self._stage_on(finer, 1, first_rule("accurate"), method=type(stage))
        guess = replace(solution, u=finer.prolong(mesh, stage.space, solution.u, linear.space.V))
        try:
            u = linear.correct(guess, FINAL, rough=True).u
        except StepFailure:
            u = _settled(linear, guess).u
        self._count(linear)
        return mesh.as_fields(finer.at_vertices_of(mesh, u))

    def _result(self, current: Adapted, cycles: list[Cycle], shortfall: str | None) -> Eigenpair:
        stage, found, note = current.stage, [current.solution], None
        if not cycles:
            found = [stage.correct(found[0], for_eigenvalue(1e-8, found[0].p))]
        elif current.loaded:
            last = for_eigenvalue(cycles[-1]["drop"], found[0].p, loaded=True)
            unloaded = replace(last, step=1e-3, floor=last.load, load=0.0, proof_gap=np.inf)
            try:
                found.append(stage.correct(found[0], unloaded))
            except StepFailure:
                # The estimate includes the load, so λ stands.
                note = f"at p = {found[0].p:g} several places nearly tie for the peak, so u is only approximate"
        solution = min(found, key=lambda each: each.root)
        # A much finer rule than the solve needed makes the value a true quotient, and so an upper bound.
        stage.space.assign(solution.u)
        # Near p = 1 and on a nodal line the integrands have kinks, and no affordable rule may be that fine.
        kinked = solution.p < 2 or stage.iteration.seeks_saddle
        enough = max(AGREEMENT, cycles[-1]["error_estimate"] / 100) if cycles and kinked else AGREEMENT
        rules = stage.rules.disagreements(stage.track.points, solution.p, solution.root)
        points, disagreement = next(rule for rule in rules if rule[1] <= enough)
        root = stage.root(solution, points)
        adapted, at_first = self._eigenfunction(current, found[-1])
        stage.release()
        self._count(stage)
        return Eigenpair(
            solution.p,
            converged=shortfall is None,
            newton_steps=self.tracks[0].steps,
            root=float(root),
            eigenfunction=at_first[: len(self.level.mesh.vertices)],
            quadrature_points=stage.track.points,
            upper_bound=bool(disagreement <= AGREEMENT),
            dofs=len(solution.u),
            error_estimate=cycles[-1]["error_estimate"] if cycles else None,
            message=f"the tolerance {self.tol:g} is not met at p = {solution.p:g}: {shortfall}" if shortfall else note,
            adapted=adapted,
            cycles=cycles,
        )
