"""Eigenvalues to a requested accuracy: solve, estimate, mark, refine.

The error of the value in P_k is estimated from the drop in λ when the degree is raised by one on the same mesh.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import firedrake as fd
import numpy as np

from plapeig.errors import ConvergenceError
from plapeig.geometry.adaptive_start import chart_of
from plapeig.geometry.domain import Domain, Level
from plapeig.geometry.mesh import DIMENSION, Region
from plapeig.options import SolverOptions
from plapeig.solver import forms
from plapeig.solver.adaptive.triangulation import Triangulation
from plapeig.solver.newton import NewtonStage
from plapeig.solver.quadrature import AGREEMENT, LADDER
from plapeig.solver.stage import FINAL, Progress, StepFailure, Tolerance
from plapeig.solver.state import Solution, Track
from plapeig.store import Eigenpair, Field

DEGREE = 3
FEWEST_POINTS = 6
# Each cycle refines the fewest cells that hold this share of the error.
MARKED_SHARE = 0.7
# On the way to a large p the mesh is adapted at each doubling, until the drop in λ is below this.
SCOUTING_DROP = 0.02
# The drop misses the error that remains at the higher degree. See `estimate`.
LEAST_FACTOR, SAFETY = 2.0, 1.4
MOST_CYCLES = 80
STEPS_TO_SETTLE = 25


@dataclass(frozen=True, eq=False)
class Adapted:
    """A mesh, with Newton's method on it in P_k."""

    triangulation: Triangulation
    stage: NewtonStage

    @property
    def solution(self) -> Solution:
        return self.stage.track.history[-1]


def estimate(cycles: list[dict[str, float]]) -> float:
    """The relative error of the last cycle's λ.

    The error is a multiple of the drop. Comparing with an earlier mesh measures that multiple, since the error fell by
    as much as λ did. It is large at strong singularities, where a higher degree gains little.
    """
    last, factor = cycles[-1], LEAST_FACTOR
    for earlier in reversed(cycles[:-1]):
        if earlier["drop"] >= 3 * last["drop"] or (earlier is cycles[0] and earlier["drop"] > 1.05 * last["drop"]):
            fall = np.log(10) * (earlier["log10_eigenvalue"] - last["log10_eigenvalue"])
            factor = max(factor, SAFETY * fall / (earlier["drop"] - last["drop"]))
            break
    return float(np.expm1(min(factor * last["drop"], 700)))


def with_capacity(level: Level, p: float) -> Region:
    """The part of the Dirichlet set that W^(1,p) can feel: a set of codimension c > 1 counts only for p > c."""
    codimension = {shape: level.mesh.dimension - DIMENSION[shape] for shape, _ in level.dirichlet}
    return Region({shape: rows for shape, rows in level.dirichlet if p > codimension[shape]})


class Adaptation:
    """Ask for increasing values of p. Each starts from a mesh that was only roughly adapted on the way to it."""

    def __init__(self, domain: Domain, level: Level, options: SolverOptions, progress: Progress) -> None:
        assert options.tol is not None
        self.level, self.chart, self.options, self.tol = level, chart_of(domain), options, options.tol
        self._progress = progress
        # While the mesh changes, only λ has to converge.
        self._working = Tolerance(np.inf, np.inf, decrease=min(self.tol, 1e-3) / 1000, floor=min(self.tol / 10, 1e-4))
        # The meshes are not checkpointed, so the one track only counts steps.
        self.tracks = [Track(FEWEST_POINTS)]

    def solve(self, p: float) -> Eigenpair:
        started, held = time.perf_counter(), with_capacity(self.level, p)
        try:
            triangulation = Triangulation.of(Level(self.level.mesh, held or self.level.dirichlet), self.chart)
            current = Adapted(triangulation, self._stage(triangulation, DEGREE, FEWEST_POINTS))
            for waypoint in self._waypoints(p):
                self._march(current, waypoint)
                if waypoint < p:
                    current, _ = self._adapt(current, SCOUTING_DROP, started, scouting=True)
            if not held:
                reason = "the Dirichlet set is too thin to hold u at this p, so λ tends to 0 under refinement"
                return self._result(current, [], f"{reason}. Hold a ball or a curve instead, or raise p.")
            current, cycles = self._adapt(current, self.tol, started, scouting=False)
            if cycles[-1]["error_estimate"] <= self.tol:
                return self._result(current, cycles, None)
            limit = (
                f"{MOST_CYCLES} refinements" if len(cycles) == MOST_CYCLES else f"{self.options.max_dofs:,} unknowns"
            )
            return self._result(current, cycles, f"the budget of {limit} is spent. Raise --max-dofs or --tol.")
        except StepFailure as failure:
            remedy = "Start from a finer mesh with --refine, raise --max-steps, or ask for a smaller p."
            raise ConvergenceError(p, str(failure), remedy) from None

    @staticmethod
    def _waypoints(p: float) -> Iterator[float]:
        doublings = max(0, int(np.log2(p / 6)))
        return (p / 2**remaining for remaining in range(doublings, -1, -1))

    def _stage(self, triangulation: Triangulation, degree: int, points: int) -> NewtonStage:
        return NewtonStage(lambda: triangulation.space(degree), self.options, Track(points))

    def _count(self, stage: NewtonStage) -> None:
        self.tracks[0].steps += stage.track.steps
        stage.track.steps = 0

    def _march(self, current: Adapted, p: float) -> None:
        current.stage.march(p, self._working, self._progress)
        self._count(current.stage)

    def _adapt(
        self, current: Adapted, tol: float, started: float, scouting: bool
    ) -> tuple[Adapted, list[dict[str, float]]]:
        cycles: list[dict[str, float]] = []
        while True:
            solution = current.stage.integrate_accurately(self._working, agreement=tol / 20)
            drop, indicators = self._enrich(current)
            self._count(current.stage)
            cycle = {"dofs": len(solution.u), "log10_eigenvalue": solution.p * np.log10(solution.root), "drop": drop}
            cycles.append(cycle)
            cycle |= {"error_estimate": estimate(cycles), "seconds": time.perf_counter() - started}
            # One mesh alone cannot show how much of the error the drop sees.
            if (drop <= tol) if scouting else (cycle["error_estimate"] <= tol and len(cycles) > 1):
                return current, cycles
            if len(cycles) == MOST_CYCLES or (finer := self._refine(current, indicators)) is None:
                return current, cycles
            current = finer
            self._progress(solution.p)

    def _enrich(self, current: Adapted) -> tuple[float, np.ndarray]:
        """The drop in log λ at the next degree, and each cell's share of it."""
        triangulation, space, plain = current.triangulation, current.stage.space, current.solution
        points = LADDER[LADDER.index(current.stage.track.points) + 1]
        stage = self._stage(triangulation, DEGREE + 1, points)
        guess = replace(plain, u=triangulation.prolong(triangulation, space, plain.u, stage.space))
        before = stage.root(guess, points)
        quotient = stage.rules[points]
        space.assign(plain.u / quotient.last_mass ** (1 / plain.p))
        rich = stage.correct(guess, self._working, rough=True)
        stage.release()
        self._count(stage)
        stage.space.assign(rich.u / quotient.last_mass ** (1 / plain.p))
        cell = fd.TestFunction(fd.FunctionSpace(triangulation.mesh, "DG", 0))
        excess = fd.assemble(
            forms.excess_energy(space.u, stage.space.u, quotient.p, quotient.η, quotient.unit) * cell * quotient.dx
        )
        indicators = excess.dat.data_ro[excess.function_space().cell_node_map().values[:, 0]]
        return max(float(plain.p * np.log(before / rich.root)), 1e-14), indicators

    def _refine(self, current: Adapted, indicators: np.ndarray) -> Adapted | None:
        """None if the finer mesh would be over the budget."""
        ranked = np.sort(indicators)[::-1]
        threshold = ranked[np.argmax(np.cumsum(ranked) >= MARKED_SHARE * ranked.sum())]
        # Cells that mirror each other are refined together, whatever round-off says.
        finer = current.triangulation.refined(indicators >= threshold - 1e-3 * abs(threshold))
        track = current.stage.track
        stage = self._stage(finer, DEGREE, max(FEWEST_POINTS, LADDER[LADDER.index(track.points) - 1]))
        if stage.space.V.dim() > self.options.max_dofs:
            return None
        guess = finer.prolong(current.triangulation, current.stage.space, current.solution.u, stage.space)
        current.stage.release()
        stage.track.add(stage.correct(replace(current.solution, u=guess), self._working, rough=True))
        return Adapted(finer, stage)

    def _eigenfunction(self, current: Adapted) -> tuple[Field, np.ndarray]:
        """u, converged everywhere, on an adapted mesh and on the first.

        In a sharp corner at large p, the weight can vary across one cell by more than a double resolves, and then
        some of that cell's unknowns are undetermined. P1 has no such unknowns, so it gives u there, on a finer mesh.
        """
        triangulation, stage, solution = current.triangulation, current.stage, current.solution
        try:
            stage.options = replace(self.options, max_steps=self.options.max_steps or STEPS_TO_SETTLE)
            return triangulation.sampled(stage.space, stage.correct(solution, FINAL).u)
        except StepFailure:
            finer = triangulation.refined(np.ones(len(triangulation.corners)))
            linear = self._stage(finer, 1, FEWEST_POINTS)
            u = linear.march(solution.p, FINAL, lambda _: None).u
            self._count(linear)
            return finer.sampled(linear.space, u)

    def _result(self, current: Adapted, cycles: list[dict[str, float]], shortfall: str | None) -> Eigenpair:
        stage = current.stage
        solution = stage.integrate_accurately(self._working, agreement=min(AGREEMENT, self.tol / 20))
        adapted, at_first = self._eigenfunction(current)
        stage.release()
        self._count(stage)
        return Eigenpair(
            solution.p,
            converged=shortfall is None,
            newton_steps=self.tracks[0].steps,
            root=float(solution.root),
            eigenfunction=at_first,
            quadrature_points=stage.track.points,
            upper_bound=True,
            dofs=len(solution.u),
            error_estimate=cycles[-1]["error_estimate"] if cycles else None,
            message=shortfall and f"the tolerance {self.tol:g} is not met at p = {solution.p:g}: {shortfall}",
            adapted=adapted,
            cycles=cycles,
        )
