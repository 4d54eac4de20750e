"""The lowest eigenpairs at p = 2 to a requested accuracy, on one mesh for all.

SLEPc solves in two degrees. The drop of each eigenvalue gives its estimate, and the error of interpolating the richer
eigenfunction in the plain degree says which cells it comes from. That needs no pairing within a multiple eigenvalue.
"""

import time
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from plapeig.geometry.distance.maxima import DistanceMaxima
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.adaptive.adapted import fewest_points
from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.adaptive.cycle import Verdict, adapt, why_not_met
from plapeig.solver.adaptive.estimate import (
    LEAST_FACTOR,
    ROUND_OFF,
    Cycle,
    by_cell,
    first_factor,
    geometric_error,
    misfit,
    near_peak,
    relative_error,
)
from plapeig.solver.adaptive.start import Start
from plapeig.solver.fem.forms import Forms
from plapeig.solver.fem.modes import lowest_modes
from plapeig.solver.fem.quadrature import Discretisation
from plapeig.solver.state import Solution

# So many further modes are watched, since one that is poorly resolved may yet belong among those asked for.
SPARE = 2
# An eigenvalue that drops by more is not resolved, and its drop says little.
RESOLVED_DROP = 0.02


@dataclass(eq=False)
class Modes:
    """One mesh of the sequence, and once it is solved on, the modes."""

    mesh: AdaptiveMesh
    degree: int
    forms: Forms
    found: list[Solution] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.plain, self.richer = (
            Discretisation(lambda degree=degree: self.mesh.space(degree), self.forms)  # type: ignore[misc]
            for degree in (self.degree, self.degree + 1)
        )
        self.points = fewest_points(self.degree)

    def on(self, finer: AdaptiveMesh) -> "Modes":
        return Modes(finer, self.degree, self.forms)


class ModeAdaptation:
    """`wanted` are the indices, from 1. `last` is the final mesh."""

    def __init__(self, problem: Problem, options: SolverOptions, wanted: list[int]) -> None:
        assert options.tol is not None
        self.domain, self.options, self.tol, self.wanted = problem.domain, options, options.tol, np.array(wanted) - 1
        rivals = (
            wanted != [1] or not problem.domain.finest.dirichlet or DistanceMaxima.of(problem.domain.finest).compete
        )
        self._started, self._count = time.perf_counter(), max(wanted) + SPARE * rivals
        # Each vertex brings three unknowns on an interval, and nine or more elsewhere. Every mode needs over two.
        per_vertex = 1 if problem.domain.finest.mesh.dimension == 1 else 4
        self._start = Start.of(problem.domain, 2, options, fewest=1 + self._count // per_vertex)
        self._cycles: list[list[Cycle]] = [[] for _ in range(self._count)]
        self._geometric, self._loose = 0.0, problem.domain.unconstrained_bodies(2)
        self.last = Modes(self._start.mesh, self._start.degree, Forms.of(problem))

    def solve(self) -> list[Eigenpair]:
        self.last, met = adapt(self.last, self._judge, self.options.max_dofs)
        return [self._eigenpair(number, met and self._geometric <= self.tol) for number in self.wanted]

    def _judge(self, current: Modes, kept: float) -> Verdict:
        mesh, plain, richer = current.mesh, current.plain, current.richer
        solved = partial(
            lowest_modes, points=current.points, count=self._count, user_options=self.options.petsc_options
        )
        # A mode that only the richer space missed would show as a rise, which counts as an error. No copy of the first
        # eigenvalue changes its value.
        current.found, rich = solved(plain, counted=self.wanted.max() > 0), solved(richer, counted=False)
        count, corners = min(len(current.found), len(rich)), self._start.at_corners(mesh)
        λ, lower = (np.array([each.root**2 for each in modes[:count]]) for modes in (current.found, rich))
        drops = np.maximum(np.abs(1 - lower / λ.clip(1e-300)), ROUND_OFF) * (np.arange(count) >= self._loose)
        quotient, indicators, estimates = richer[current.points], np.zeros(len(corners)), np.zeros(count)
        energy, mass = (by_cell(form(quotient.state)) for form in (current.forms.energy, current.forms.mass))
        first, self._geometric = first_factor(mesh.level, 2) * (not self._cycles[-1]), 0.0
        down, up = mesh.transfer(mesh, richer.space, plain.space.V), mesh.transfer(mesh, plain.space, richer.space.V)
        difference = rich[-1].u
        for number in range(max(self._loose, self.wanted.min()), count):
            richer.space.assign(difference := rich[number].u - up @ (down @ rich[number].u))
            shares = energy() + 1e-300
            errors = drops[number] * shares / shares.sum() * LEAST_FACTOR * corners
            richer.space.assign(rich[number].u)
            geometric = geometric_error(mesh, 2, energy, mass)
            errors += misfit(mesh, plain.space, 2, energy, mass)
            cycles = self._cycles[number]
            cycles.append({"dofs": plain.space.V.dim(), "log10_eigenvalue": np.log10(λ[number]), "drop": drops[number]})
            estimate = relative_error(cycles, kept) + errors.sum() + (first - LEAST_FACTOR) * drops[number]
            # Both degrees' round-off is in the drop, and can hide as much of it.
            round_off = current.found[number].round_off + LEAST_FACTOR * rich[number].round_off
            cycles[-1] |= {"geometric": geometric, "round_off": round_off}
            geometric += round_off
            cycles[-1] |= {"doubt": geometric, "error_estimate": estimate + geometric}
            cycles[-1]["seconds"], estimates[number] = time.perf_counter() - self._started, estimate
            # A spare mode matters by as much as it might undercut the last that is wanted.
            if number > (last := self.wanted.max()):
                estimate = max(0, 1 - λ[number] * (1 - estimate) / λ[last]) if λ[last] > 0 else 0
            elif geometric > self._geometric:
                self._geometric = geometric
            estimates[number] = estimate
            indicators += errors / errors.sum() * estimate
        if count > (last := self.wanted.max()) >= self._loose:
            self._cycles[last][-1]["error_estimate"] += max(0, estimates[last:].max() - estimates[last])
        # Refinement mends neither geometry nor round-off, so where they spoil the goal, it is only to match them.
        goal = self.tol - self._geometric if self._geometric < 0.9 * self.tol else self._geometric
        resolved = count > last and drops[self.wanted].max() < RESOLVED_DROP
        met = bool(resolved and estimates.max() <= goal)
        met |= any(
            each.round_off > RESOLVED_DROP for each in current.found[max(self._loose, self.wanted.min()) : last + 1]
        )
        self._geometric = np.inf if met and goal == self._geometric > 0 else self._geometric
        return Verdict(met, indicators + 1e-300, estimates.max() / goal, (richer.space, difference))

    def _eigenpair(self, number: int, met: bool) -> Eigenpair:
        current, cycles = self.last, self._cycles[number]
        if number >= len(current.found):
            return Eigenpair(2.0, False, 0, message="the budget of unknowns is too small. Raise --max-dofs.")
        solution, estimate = current.found[number], cycles[-1]["error_estimate"] if cycles else 0.0
        met = met or (estimate <= self.tol and (not cycles or cycles[-1]["drop"] < RESOLVED_DROP))
        reason = "" if met else why_not_met(cycles, self.options.max_dofs, self.tol)
        pair = Eigenpair(
            2.0,
            converged=bool(met),
            newton_steps=0,
            root=solution.root * bool(cycles),
            quadrature_points=current.points,
            upper_bound=True,
            error_estimate=float(estimate),
            message=None if met else f"the tolerance {self.tol:g} is not met at p = 2: {reason}",
            cycles=[{name: np.asarray(value).item() for name, value in cycle.items()} for cycle in cycles],
            index=int(number + 1),
            morse_index=int(number) or None,
        )
        mesh, space, u = current.mesh, current.plain.space, solution.u
        forced, shown = near_peak(mesh, space, u) if len(self.wanted) == 1 and mesh.first.dimension < 3 else (u, True)
        if not shown and (finer := mesh.refined(forced)).unknowns(current.degree) <= self.options.max_dofs:
            fine = finer.space(current.degree)
            mesh, space, u = finer, fine, finer.prolong(mesh, space, u, fine.V)
        return replace(pair, dofs=len(u), **mesh.reported(space, u, self.domain.finest))
