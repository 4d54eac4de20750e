"""Eigenvalues to a requested accuracy: solve, estimate, mark, refine."""

import time
from dataclasses import dataclass, replace

import numpy as np

from plapeig.errors import ConvergenceError
from plapeig.geometry.adaptive_start import chart_of
from plapeig.geometry.domain import Domain, Level
from plapeig.geometry.mesh import DIMENSION, Region
from plapeig.options import SolverOptions
from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.adaptive.estimate import Comparison, Cycle, compare, relative_error
from plapeig.solver.adaptive.strips import Strips
from plapeig.solver.adaptive.triangulation import Triangulation
from plapeig.solver.newton import NewtonStage
from plapeig.solver.quadrature import LADDER
from plapeig.solver.stage import FINAL, Progress, StepFailure, Tolerance
from plapeig.solver.state import Solution, Track
from plapeig.store import Eigenpair, Field

DEGREE = 3
FEWEST_POINTS = 6
# Each cycle refines the fewest cells that hold this share of the error.
MARKED_SHARE = 0.7
# On the way to a large p the mesh is adapted at each doubling, until its peak is resolved and λ drops by less.
SCOUTING_DROP = 0.01
MOST_CYCLES = 80
STEPS_FOR_EIGENVALUE, STEPS_TO_SETTLE = 200, 25


@dataclass(frozen=True, eq=False)
class Adapted:
    """A mesh, with Newton's method on it."""

    mesh: AdaptiveMesh
    stage: NewtonStage

    @property
    def solution(self) -> Solution:
        return self.stage.track.history[-1]


def for_eigenvalue(error: float) -> Tolerance:
    """While the mesh changes only λ has to converge, to far below its error. The floor moves it by about error/50."""
    error = min(error, SCOUTING_DROP)
    return Tolerance(np.inf, np.inf, decrease=error / 1000, floor=error / 5)


def with_capacity(level: Level, p: float) -> Region:
    """The part of the Dirichlet set that W^(1,p) can feel: a set of codimension c counts only for p > c."""
    return Region({shape: rows for shape, rows in level.dirichlet if p > level.mesh.dimension - DIMENSION[shape]})


class Adaptation:
    """Each p has a sequence of meshes of its own."""

    def __init__(self, domain: Domain, level: Level, options: SolverOptions, progress: Progress) -> None:
        assert options.tol is not None
        self.domain, self.level, self.options, self.tol = domain, level, options, options.tol
        self._progress, self._started = progress, 0.0
        # The meshes are not checkpointed, so the one track only counts steps.
        self.tracks = [Track(FEWEST_POINTS)]

    def solve(self, p: float) -> Eigenpair:
        self._started, held = time.perf_counter(), with_capacity(self.level, p)
        mesh: AdaptiveMesh
        if self.domain.builtin == "half-torus":
            mesh = Strips.of(self.level.mesh, self.domain.scale)
        else:
            mesh = Triangulation.of(Level(self.level.mesh, held or self.level.dirichlet), chart_of(self.domain))
        current = Adapted(mesh, self._stage(mesh, DEGREE, FEWEST_POINTS))
        try:
            for halvings in range(max(0, int(np.log2(p / 6))), -1, -1):
                current.stage.march(p / 2**halvings, for_eigenvalue(SCOUTING_DROP), self._progress)
                if halvings:
                    current, _, _ = self._adapt(current, scouting=True)
            if not held:
                reason = "the Dirichlet set is too thin to hold u at this p, so λ tends to 0 under refinement"
                return self._result(current, [], f"{reason}. Hold a ball or a curve instead, or raise p.")
            current, cycles, met = self._adapt(current, scouting=False)
            limit = (
                f"{MOST_CYCLES} refinements" if len(cycles) == MOST_CYCLES else f"{self.options.max_dofs:,} unknowns"
            )
            return self._result(
                current, cycles, None if met else f"the budget of {limit} is spent. Raise --max-dofs or --tol."
            )
        except StepFailure as failure:
            remedy = "Start from a finer mesh with --refine, raise --max-steps, or ask for a smaller p."
            raise ConvergenceError(p, str(failure), remedy) from None

    def _stage(self, mesh: AdaptiveMesh, degree: int, points: int) -> NewtonStage:
        options = replace(self.options, max_steps=self.options.max_steps or STEPS_FOR_EIGENVALUE)
        return NewtonStage(lambda: mesh.space(degree), options, Track(points))

    def _count(self, *stages: NewtonStage) -> None:
        for stage in stages:
            self.tracks[0].steps += stage.track.steps
            stage.track.steps = 0

    def _adapt(self, current: Adapted, scouting: bool) -> tuple[Adapted, list[Cycle], bool]:
        """The last mesh, the record of each, and whether the goal was met."""
        cycles: list[Cycle] = []
        error = SCOUTING_DROP
        while True:
            stage, tolerance = current.stage, for_eigenvalue(error)
            solution = stage.integrate_accurately(tolerance, agreement=error / 20)
            richer = self._stage(current.mesh, DEGREE + 1, LADDER[LADDER.index(stage.track.points) + 1])
            comparison = compare(current.mesh, stage.space, solution, richer, tolerance)
            self._count(stage, richer)
            log10_eigenvalue = float(solution.p * np.log10(solution.root))
            cycles.append({"dofs": len(solution.u), "log10_eigenvalue": log10_eigenvalue, "drop": comparison.drop})
            estimate = max(relative_error(cycles), comparison.unseen)
            cycles[-1] |= {"error_estimate": estimate, "seconds": time.perf_counter() - self._started}
            if scouting:
                met = max(comparison.drop, comparison.unseen) <= SCOUTING_DROP and comparison.resolved
            else:
                # One mesh cannot show how much of the error the drop sees, and a loose solve adds an error of its own.
                met = (
                    estimate <= self.tol and comparison.resolved and len(cycles) > 1 and error <= 10 * estimate + 1e-12
                )
                error = min(SCOUTING_DROP, comparison.drop / 2)
            if met or len(cycles) == MOST_CYCLES or (finer := self._refine(current, comparison, error)) is None:
                return current, cycles, met
            current = finer
            self._progress(solution.p)

    def _refine(self, current: Adapted, comparison: Comparison, error: float) -> Adapted | None:
        """None if the finer mesh would be over the budget."""
        ranked = np.sort(comparison.indicators)[::-1]
        threshold = ranked[np.argmax(np.cumsum(ranked) >= MARKED_SHARE * ranked.sum())]
        # Cells that mirror each other are refined together, whatever round-off says.
        finer = current.mesh.refined(comparison.indicators >= threshold - 1e-3 * abs(threshold), comparison.difference)
        stage = self._stage(finer, DEGREE, max(FEWEST_POINTS, LADDER[LADDER.index(current.stage.track.points) - 1]))
        if stage.space.V.dim() > self.options.max_dofs:
            return None
        guess = finer.prolong(current.mesh, current.stage.space, current.solution.u, stage.space.V)
        current.stage.release()
        stage.track.add(stage.correct(replace(current.solution, u=guess), for_eigenvalue(error), rough=True))
        return Adapted(finer, stage)

    def _eigenfunction(self, current: Adapted) -> tuple[Field, np.ndarray]:
        """u, converged everywhere and without a floor, on an adapted mesh and on the first.

        In a sharp corner at large p, the weight can vary across one cell by more than a double resolves, and then
        some of that cell's unknowns are undetermined. P1 has no such unknowns, so it gives u then, on a finer mesh.
        """
        mesh, stage, solution = current.mesh, current.stage, current.solution
        try:
            stage.options = replace(self.options, max_steps=STEPS_TO_SETTLE)
            return mesh.sampled(stage.space, stage.correct(solution, FINAL).u)
        except StepFailure:
            finer = mesh.refined(np.ones(len(mesh.frames)))
            linear = self._stage(finer, 1, FEWEST_POINTS)
            u = linear.march(solution.p, FINAL, lambda _: None).u
            self._count(linear)
            return finer.sampled(linear.space, u)

    def _result(self, current: Adapted, cycles: list[Cycle], shortfall: str | None) -> Eigenpair:
        stage, solution = current.stage, current.solution
        if not cycles:
            stage.track.add(solution := stage.correct(solution, for_eigenvalue(1e-8)))
        # A much finer rule than the solve needed makes the value a true quotient, and so an upper bound.
        stage.space.assign(solution.u)
        root = stage.root(solution, stage.rules.sufficient(stage.track.points, solution.p, solution.root))
        adapted, at_first = self._eigenfunction(current)
        stage.release()
        self._count(stage)
        return Eigenpair(
            solution.p,
            converged=shortfall is None,
            newton_steps=self.tracks[0].steps,
            root=float(root),
            eigenfunction=at_first,
            quadrature_points=stage.track.points,
            upper_bound=True,
            dofs=len(solution.u),
            error_estimate=cycles[-1]["error_estimate"] if cycles else None,
            message=shortfall and f"the tolerance {self.tol:g} is not met at p = {solution.p:g}: {shortfall}",
            adapted=adapted,
            cycles=cycles,
        )
