"""The lowest eigenpairs at p = 2 to a requested accuracy, on one mesh for all.

SLEPc solves in two degrees. The drop of each eigenvalue gives its estimate, and the error of interpolating the richer
eigenfunction in the plain degree says which cells it comes from. That needs no pairing within a multiple eigenvalue.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from plapeig.geometry.distance.maxima import DistanceMaxima
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.adaptive.adapted import fewest_points
from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.adaptive.comparison import geometry_error, sampling_errors
from plapeig.solver.adaptive.cycle import Verdict, adapt, not_met, why_not_met
from plapeig.solver.adaptive.estimate import (
    LEAST_DROP,
    LEAST_FACTOR,
    Cycle,
    Evidence,
    estimate_error,
    first_factor,
    goal_for,
)
from plapeig.solver.adaptive.peaks import near_peak
from plapeig.solver.adaptive.start import Start
from plapeig.solver.fem.forms import Forms
from plapeig.solver.fem.modes import lowest_modes
from plapeig.solver.fem.quadrature import Discretisation
from plapeig.solver.fem.space import Space
from plapeig.solver.state import Solution

# So many further modes are watched, since one that is poorly resolved may yet belong among those asked for.
SPARE_MODES = 2
# An eigenvalue that drops by more is not resolved, and its drop says little.
RESOLVED_DROP = 0.02
# Roots that are this close in the plain degree may coincide in the richer.
NEARLY_MULTIPLE = 1e-4

# For one mesh, the cycle of each mode that is watched, by its number from 0.
Record = dict[int, Cycle]


@dataclass(frozen=True, eq=False)
class Modes:
    """One mesh of the sequence, and its lowest `count` modes in either degree. A coarse mesh may have fewer."""

    mesh: AdaptiveMesh
    degree: int
    forms: Forms
    count: int
    options: SolverOptions
    # No copy of the first eigenvalue changes its value, so for that alone the modes need not be counted.
    counted: bool
    p = 2.0

    def on(self, finer: AdaptiveMesh) -> "Modes":
        return replace(self, mesh=finer)

    @property
    def points(self) -> int:
        return fewest_points(self.degree)

    @cached_property
    def plain(self) -> Discretisation:
        return Discretisation(partial(self.mesh.space, self.degree), self.forms)

    @cached_property
    def richer(self) -> Discretisation:
        return Discretisation(partial(self.mesh.space, self.degree + 1), self.forms)

    @cached_property
    def found(self) -> list[Solution]:
        return lowest_modes(self.plain, self.points, self.count, self.options.petsc_options, counted=self.counted)

    @cached_property
    def rich(self) -> list[Solution]:
        """A Krylov space can miss only a copy of a multiple eigenvalue, so only then are these counted too."""
        roots = np.array([mode.root for mode in self.found])
        has_multiple = bool((np.diff(roots) < NEARLY_MULTIPLE * roots[1:]).any())
        counted = self.counted and has_multiple
        return lowest_modes(self.richer, self.points, self.count, self.options.petsc_options, counted=counted)


@dataclass(frozen=True, eq=False)
class ModeComparison:
    """`shares` are each cell's of the drop. `difference` is what the plain degree misses of the richer mode."""

    number: int
    evidence: Evidence
    shares: np.ndarray
    difference: np.ndarray


def _compared(current: Modes, lowest: int, at_corners: np.ndarray) -> Iterator[ModeComparison]:
    """Each mode that both degrees have, from number `lowest` on."""
    mesh = current.mesh
    plain_space = current.plain.space
    rich_space = current.richer.space
    pairs = list(enumerate(zip(current.found, current.rich, strict=False)))
    integrals = current.richer[current.points].cellwise
    down = mesh.transfer(mesh, rich_space, plain_space.V)
    up = mesh.transfer(mesh, plain_space, rich_space.V)
    for number, (plain, rich) in pairs[lowest:]:
        λ = plain.root**2
        drop = max(abs(1 - rich.root**2 / max(λ, 1e-300)), LEAST_DROP)
        difference = rich.u - up @ (down @ rich.u)
        rich_space.assign(difference)
        shares = integrals.by_cell()["energy"] + 1e-300
        shares /= shares.sum()
        rich_space.assign(rich.u)
        parts = integrals.by_cell()
        energy = parts["energy"]
        mass = parts["mass"]
        evidence = Evidence(
            dofs=plain_space.V.dim(),
            log10_value=np.log10(λ),
            drop=drop,
            corners=LEAST_FACTOR * drop * shares * (at_corners - 1),
            geometry=geometry_error(mesh, 2, energy, mass),
            sampling=sampling_errors(mesh, plain_space, 2, energy, mass),
            # Both degrees' round-off is in the drop, and can hide as much of it.
            round_off=plain.round_off + LEAST_FACTOR * rich.round_off,
        )
        yield ModeComparison(number, evidence, shares, difference)


def _history(records: list[Record], number: int) -> list[Cycle]:
    return [record[number] for record in records if number in record]


class ModeAdaptation:
    """`wanted` are the indices, from 1."""

    def __init__(self, problem: Problem, options: SolverOptions, wanted: list[int]) -> None:
        assert options.tol is not None
        level = problem.domain.finest
        self._problem = problem
        self._options = options
        self._tol = options.tol
        self._started = time.perf_counter()
        self._wanted = [index - 1 for index in wanted]
        self._last = max(self._wanted)
        # The constants on bodies that nothing holds are exact.
        self._lowest = max(problem.domain.unconstrained_bodies(2), min(self._wanted))
        has_rivals = wanted != [1] or not level.dirichlet or DistanceMaxima.of(level).compete
        self._count = max(wanted) + (SPARE_MODES if has_rivals else 0)
        # Each vertex brings three unknowns on an interval, and nine or more elsewhere. Every mode needs over two.
        per_vertex = 1 if level.mesh.dimension == 1 else 4
        self._start = Start.of(problem.domain, 2, options, fewest=1 + self._count // per_vertex)

    def solve(self) -> list[Eigenpair]:
        forms = Forms.of(self._problem)
        first = Modes(self._start.mesh, self._start.degree, forms, self._count, self._options, self._last > 0)
        last, records, _, singularity = adapt(first, self._judge, self._options.max_dofs)
        return [self._eigenpair(last, number, _history(records, number), singularity) for number in self._wanted]

    def _judge(self, current: Modes, earlier: list[Record], kept: float) -> tuple[Record, Verdict]:
        mesh = current.mesh
        is_calibrated = bool(_history(earlier, self._count - 1))
        factor = 0 if is_calibrated else first_factor(mesh.level, 2)
        record: Record = {}
        # The reducible error of each wanted mode, and for a spare one how far it might undercut the last of those.
        errors: dict[int, float] = {}
        indicators = np.full(len(mesh.frames), 1e-300)
        difference = None
        for mode in _compared(current, self._lowest, self._start.at_corners(mesh)):
            number = mode.number
            estimate = estimate_error(mode.evidence, _history(earlier, number), kept, factor)
            record[number] = Cycle.of(mode.evidence, estimate, time.perf_counter() - self._started)
            errors[number] = estimate.reducible
            if number > self._last:
                errors[number] = _undercut(current.found[number], estimate.reducible, current.found[self._last])
            own = LEAST_FACTOR * mode.evidence.drop * mode.shares + mode.evidence.missed_by_drop
            indicators += own / own.sum() * errors[number]
            difference = mode.difference

        if self._last in record:
            from_above = max(error for number, error in errors.items() if number >= self._last)
            record[self._last] = _raised(record[self._last], from_above - errors[self._last])

        wanted = [record[number] for number in self._wanted if number in record]
        goal = goal_for(self._tol, max((cycle.estimate.irreducible for cycle in wanted), default=0))
        largest = max(errors.values(), default=0)
        has_all = min(len(current.found), len(current.rich)) > self._last
        resolved = has_all and all(cycle.drop < RESOLVED_DROP for cycle in wanted)
        # A finer mesh would only have more round-off.
        hopeless = any(mode.round_off > RESOLVED_DROP for mode in current.found[self._lowest : self._last + 1])
        varying = current.rich[-1].u if difference is None else difference
        is_last = bool(hopeless or (resolved and largest <= goal))
        return record, Verdict(is_last, indicators, largest / goal, (current.richer.space, varying))

    def _eigenpair(self, current: Modes, number: int, cycles: list[Cycle], singularity: str | None) -> Eigenpair:
        """A constant has no cycles."""
        if number >= len(current.found):
            return Eigenpair(2.0, False, 0, message="the budget of unknowns is too small. Raise --max-dofs.")
        solution = current.found[number]
        error = cycles[-1].estimate.total if cycles else 0.0
        met = not cycles or (error <= self._tol and cycles[-1].drop < RESOLVED_DROP)
        message = None
        if not met:
            message = not_met(2, self._tol, singularity or why_not_met(cycles, self._options.max_dofs, self._tol))
        mesh, space, u = self._showing_peak(current, solution.u)
        return Eigenpair(
            2.0,
            converged=bool(met),
            newton_steps=0,
            root=solution.root if cycles else 0.0,
            quadrature_points=current.points,
            upper_bound=True,
            dofs=len(u),
            error_estimate=error,
            message=message,
            cycles=[cycle.stored("eigenvalue") for cycle in cycles],
            index=number + 1,
            morse_index=number or None,
            **mesh.reported(space, u, self._problem.domain.finest),
        )

    def _showing_peak(self, current: Modes, u: np.ndarray) -> tuple[AdaptiveMesh, Space, np.ndarray]:
        """A single mode, on a mesh whose vertices show its peak."""
        mesh = current.mesh
        space = current.plain.space
        if len(self._wanted) > 1 or mesh.first.dimension == 3:
            return mesh, space, u
        halvings, shown = near_peak(mesh, space, u)
        if shown:
            return mesh, space, u
        finer = mesh.refined(halvings)
        if finer.unknowns(current.degree) > self._options.max_dofs:
            return mesh, space, u
        fine_space = finer.space(current.degree)
        return finer, fine_space, finer.prolong(mesh, space, u, fine_space.V)


def _undercut(spare: Solution, error: float, wanted: Solution) -> float:
    """How far the true eigenvalue of a spare mode might lie below that of a wanted one."""
    if not wanted.root:
        return 0.0
    return max(0, 1 - spare.root**2 * (1 - error) / wanted.root**2)


def _raised(cycle: Cycle, error: float) -> Cycle:
    return replace(cycle, estimate=replace(cycle.estimate, discretisation=cycle.estimate.discretisation + error))
