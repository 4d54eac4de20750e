"""A lower and an upper bound on the second eigenvalue, from two first eigenpairs.

Every path from u₁ to −u₁ has a point that vanishes at a given vertex. So for p above the dimension, a Dirichlet
condition at the peak of u₁ gives a first eigenvalue below λ₂. The largest quotient in the plane of that eigenfunction
and u₁ is above λ₂. Behind a narrow neck the two bounds meet, just where the lesser nodal part has too little mass for
Newton's method to find.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plapeig.errors import ConvergenceError
from plapeig.geometry.distance import packing
from plapeig.geometry.distance.maxima import DistanceMaxima
from plapeig.geometry.domain.level import Level
from plapeig.geometry.mesh import Region
from plapeig.geometry.mesh.locate import interpolation
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.adaptive.first import Adaptation
from plapeig.solver.checks import withheld
from plapeig.solver.continuation.first import Continuation
from plapeig.solver.fem.forms import Forms
from plapeig.solver.fem.quotient import Quotient
from plapeig.solver.fem.space import Space

# Bounds this close in log λ have met, since a fixed mesh's eigenvalue is promised only to 1e-6.
MEETING = 1e-7
# The bounds are compared under one rule, so a cheap one will do.
POINTS_FOR_BOUNDS = 3
# The lesser part of a guess has at least this share of the mass, or Newton's method would lose it.
LEAST_LESSER_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Bounds:
    """`one` is the first eigenpair, and `other` that with u = 0 at its peak."""

    problem: Problem
    one: Eigenpair
    other: Eigenpair

    @staticmethod
    def of(problem: Problem, p: float, options: SolverOptions) -> "Bounds | None":
        """None where no lobes compete, a point has no capacity, or a solve fails."""
        level = problem.domain.finest
        first = replace(problem, index=1)
        # Just above the dimension a point has so little capacity that adapting to it would not end.
        thin = p < level.mesh.dimension + 1 if options.tol else p <= level.mesh.dimension
        if p <= 2 or thin or problem.domain.has_one_maximum or not level.dirichlet_or_robin.any():
            return None
        if not DistanceMaxima.of(level).compete:
            return None
        one = _first_eigenpair(first, p, options)
        if not one:
            return None
        peak = Region({"point": np.array([[_values(one).argmax()]])})
        constrained = replace(level, dirichlet=Region.union([level.dirichlet, peak]), prolongation=None)
        if constrained.pieces().max() > 0:
            return None
        other = _first_eigenpair(first.on(levels=[constrained], builtin=None), p, options)
        return Bounds(problem, one, other) if other else None

    @cached_property
    def _quotient(self) -> Quotient:
        return Quotient(Space.linear(self.problem.domain.finest), POINTS_FOR_BOUNDS, Forms.of(self.problem))

    def _logarithm(self, of_other: float, of_one: float) -> float:
        v = of_other * _values(self.other) + of_one * _values(self.one)
        self._quotient.space.assign(v / np.abs(v).max())
        return self.one.p * np.log(self._quotient.root(self.one.p, self.other.root or 1))

    def guess(self) -> np.ndarray:
        height = max(np.geomspace(LEAST_LESSER_SHARE ** (1 / self.one.p), 1, 12), key=lambda t: self._logarithm(1, -t))
        return _values(self.other) - height * _values(self.one)

    def eigenpair(self, tol: float | None) -> Eigenpair | None:
        """None unless the bounds meet."""
        p = self.one.p
        u = _values(self.one)
        w = _values(self.other)
        mesh = self.problem.domain.finest.mesh
        heights = np.outer([1, -1], np.exp(-np.arange(31) / p)).ravel()
        highest = max(max(self._logarithm(1, t), self._logarithm(t, 1)) for t in heights)
        if not highest - max(self._logarithm(1, 0), self._logarithm(0, 1)) <= (tol / 10 if tol else MEETING):
            return None
        height = min(np.minimum(u, w).max(), MEETING ** (1 / p))
        adapted = self.other.adapted
        whole = self.other.whole
        if adapted is not None and whole is not None:
            places = np.empty((len(whole.u.values), 3))
            places[whole.u.cell_nodes] = whole.geometry.in_each_cell(whole.u.nodes)[:, :, 0]
            at_nodes = interpolation(mesh.vertices, mesh.cells, places) @ u
            whole = whole.with_values(whole.u.values - height * at_nodes * (np.abs(at_nodes) > 1e-9))
            at_vertices = interpolation(mesh.vertices, mesh.cells, adapted.mesh.vertices) @ u
            adapted = replace(adapted, values=adapted.values - height * at_vertices)
        note = f"at p = {p:g} λ is another lobe's first eigenvalue, and u is only approximate outside that lobe"
        pair = replace(self.other, eigenfunction=w - height * u, adapted=adapted, whole=whole)
        return replace(pair, upper_bound=False, morse_index=1, message=note)


def _first_eigenpair(problem: Problem, p: float, options: SolverOptions) -> Eigenpair | None:
    """None unless it converges."""
    method = Adaptation if options.tol else Continuation
    with suppress(ConvergenceError):
        pair = method(problem, options, lambda _: None).solve(p)
        if pair.converged:
            return pair
    return None


def _values(pair: Eigenpair) -> np.ndarray:
    assert pair.eigenfunction is not None
    return pair.eigenfunction


def initial_guesses(problem: Problem, level: Level, p: float) -> list[np.ndarray]:
    """Rough guesses at the level's vertices."""
    on_level = problem.on(levels=[replace(level, prolongation=None)])
    bounds = Bounds.of(on_level, p, SolverOptions(quadrature=POINTS_FOR_BOUNDS))
    guesses = list(packing.initial_guesses(level, p))
    if bounds:
        guesses.append(bounds.guess())
    return guesses


def with_bounds(problem: Problem, pair: Eigenpair, options: SolverOptions) -> Eigenpair:
    """A saddle that was found under a regularisation, or not at all, is compared with the bounds."""
    if pair.converged and not pair.message and not options.tol:
        return pair
    bounds = Bounds.of(problem, pair.p, options)
    if not bounds:
        return pair
    above = pair.p * np.log(pair.root / (bounds.other.root or 0)) if pair.root and pair.converged else np.nan
    margin = 3 * (options.tol or 1e-5)
    if not abs(above) <= margin and (met := bounds.eigenpair(options.tol)):
        return replace(met, newton_steps=pair.newton_steps + met.newton_steps)
    if above < -margin:
        return withheld(pair, "it lies below a lower bound on the second eigenvalue. Refine the mesh.")
    return pair
