"""σ and φ on one mesh, kept near the central path as p, the barrier's weight and the mesh change."""

from dataclasses import dataclass, field, replace

import numpy as np

from plapeig.checker import DEGREE, least_ratios
from plapeig.geometry.mesh.locate import barycentric
from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.certify.barrier import soft_minimum
from plapeig.solver.certify.bernstein import LOG_λ
from plapeig.solver.certify.centring import Centring
from plapeig.solver.certify.slacks import ByCoefficients, Slacks, all_slacks
from plapeig.solver.certify.start import first_point, point_at_next_p
from plapeig.solver.certify.subdivision import Subdivision
from plapeig.solver.certify.unknowns import Unknowns

# The slacks are sampled with so many intervals along a side.
SAMPLED = 10
# They are searched for dips between the samples with so many.
SEARCHED = 27
# A slack dips if it falls below this share of its least sample.
DIP = 0.3
# The barrier of its cell is then multiplied by this, or by more for a deep dip, which lifts it.
STRENGTHENING = 2.0
MOST_REPAIRS = 10
# A few cells hardly show in the test of centrality, so a repair takes at least so many steps.
STEPS_TO_REPAIR = 3
# The barrier's cost in log λ on the way to p. It leaves room for the next step in p.
COST_ON_THE_WAY = 2.0
# A point is central once Newton's model promises each barrier less than this.
CENTRAL = 0.05
MOST_STEPS = 60
# An infeasible point proves nothing, and its indicators mislead the refinement, so it gets more.
MOST_STEPS_TO_FEASIBILITY = 240
# A cell with less of `Centring.activities` than this hardly affects λ.
INACTIVE = 0.1
# None is taken as less than this, since the tangent is only that of Newton's model.
LEAST_ACTIVITY = 1e-3
# Bisection puts the corners of a cell at multiples of this in its parent.
DYADIC = 2.0**-16


@dataclass(frozen=True, eq=False)
class Candidate:
    """The coefficients on one mesh, and the logarithm of the bound that they promise, in the scaled unit."""

    parents: np.ndarray
    corners: np.ndarray
    φ: np.ndarray
    fluxes: np.ndarray
    low: float


def _kinds(subdivision: Subdivision, p: float, sampled: bool, count: int = SAMPLED) -> list[Slacks]:
    return all_slacks(subdivision.cells, p, subdivision.scale, count, sampled)


def _with_guards(subdivision: Subdivision, p: float, sampled: bool, guarded: np.ndarray) -> list[Slacks]:
    guards = [ByCoefficients(subdivision.cells, guarded, p)] if len(guarded) else []
    return [*_kinds(subdivision, p, sampled), *guards]


@dataclass(eq=False)
class Supersolution:
    """`cost` is about how far the barrier keeps log λ down. A method that solves may raise `StepFailure`.

    Where nothing holds s down, the barrier gains by letting it dip between the samples. So inactive cells are
    `guarded`: their Bernstein coefficients are constrained too, which costs nothing there.
    """

    subdivision: Subdivision
    newton: Centring
    cost: float = COST_ON_THE_WAY
    sampled: bool = False
    guarded: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))
    degree = DEGREE

    @staticmethod
    def first(subdivision: Subdivision, p: float) -> "Supersolution":
        unknowns = Unknowns(subdivision.cells)
        kinds = _kinds(subdivision, p, sampled=False)
        strengths = np.ones(len(subdivision.parents))
        found = Supersolution(subdivision, Centring(unknowns, kinds, first_point(unknowns, kinds), strengths))
        found.centre(4 * COST_ON_THE_WAY)
        found.centre(COST_ON_THE_WAY)
        return found

    @property
    def mesh(self) -> AdaptiveMesh:
        return self.subdivision.mesh

    @property
    def p(self) -> float:
        return self.newton.kinds[0].degree

    @property
    def low(self) -> float:
        return float(self.newton.x[-1])

    def on(self, finer: AdaptiveMesh) -> "Supersolution":
        subdivision = replace(self.subdivision, mesh=finer)
        unknowns = Unknowns(subdivision.cells)
        corners = DYADIC * np.round(barycentric(self.mesh.frames[finer.parents], finer.frames) / DYADIC)
        x = unknowns.prolonged(self.newton.unknowns, self.newton.x, finer.parents, corners)
        strengths = np.maximum(1, self.newton.strengths / 2)[finer.parents]
        kept = self.guarded[self._is_inactive()[self.guarded]]
        guarded = np.flatnonzero(np.isin(finer.parents, kept))
        self.newton.destroy()
        newton = Centring(unknowns, _with_guards(subdivision, self.p, self.sampled, guarded), x, strengths)
        newton.lift([least[finer.parents] for least in self.newton.least_slacks()])
        return replace(self, subdivision=subdivision, newton=newton, guarded=guarded)

    def move_to(self, p: float) -> int:
        """Returns the number of Newton steps."""
        newton = self.newton
        kinds = _kinds(self.subdivision, p, self.sampled)
        newton.restart(kinds, point_at_next_p(newton.unknowns, kinds, newton.x, self.p))
        return self.centre(COST_ON_THE_WAY)

    def start_sampling(self) -> None:
        """From here on, the slacks are values of s, in place of its Bernstein coefficients."""
        self.centre(self.cost)
        self.sampled = True
        self._guard(self._is_inactive())

    def _is_inactive(self) -> np.ndarray:
        newton = self.newton
        found = np.ones(len(newton.strengths), dtype=bool)
        for kind, activity in zip(newton.kinds, newton.activities(self.cost / newton.groups), strict=True):
            found[kind.cells] &= activity < INACTIVE
        return found

    def _guard(self, chosen: np.ndarray) -> None:
        self.guarded = np.union1d(self.guarded, np.flatnonzero(chosen))
        self.newton.restart(_with_guards(self.subdivision, self.p, self.sampled, self.guarded), self.newton.x)

    def centre(self, cost: float, fewest: int = 1) -> int:
        """Returns the number of Newton steps. A point that is not quite central still proves something."""
        self.cost = cost
        newton = self.newton
        for steps in range(1, MOST_STEPS_TO_FEASIBILITY):
            fall = newton.step(cost / newton.groups)
            is_central = fall < CENTRAL and steps >= fewest
            if newton.is_feasible and (is_central or steps >= MOST_STEPS):
                break
        return steps

    def _depths(self, accuracy: float) -> np.ndarray:
        """For each cell, its least slack between the samples over the least at them. It is −1 if the checker fails."""
        newton = self.newton
        local = newton.unknowns.local(newton.x)
        local[:, LOG_λ] -= accuracy / 2
        depths = np.ones(len(local))
        searched = _kinds(self.subdivision, self.p, True, SEARCHED)
        for kind, sampled in zip(searched, newton.slacks(newton.x), strict=False):
            np.minimum.at(depths, kind.cells, kind.at(local).min(axis=1) / np.abs(sampled.min(axis=1)))
        if depths.min() > 0:
            found = self.candidate()
            aim = np.exp(self.low - accuracy)
            depths[least_ratios(self.subdivision.cells, found.φ, found.fluxes, self.p, aim, accuracy) < aim] = -1
        return depths

    def repair(self, accuracy: float) -> bool:
        """Returns whether the checker will lose no more than `accuracy` of log λ."""
        newton = self.newton
        μ = self.cost / newton.groups
        for _ in range(MOST_REPAIRS):
            depths = self._depths(accuracy)
            if depths.min() > 0:
                return True
            needs_guard = (depths < DIP) & self._is_inactive()
            needs_guard[self.guarded] = False
            if needs_guard.any():
                least = newton.least_slacks()
                self._guard(needs_guard)
                newton.lift(least)
            is_weak = (depths < DIP) & ~needs_guard
            newton.strengths *= np.where(is_weak, STRENGTHENING * (1 - depths).clip(1, 3), 1)
            self.centre(μ * newton.groups, STEPS_TO_REPAIR)
        return False

    def candidate(self) -> Candidate:
        unknowns = self.newton.unknowns
        x = self.newton.x
        mesh = self.subdivision
        return Candidate(mesh.parents, mesh.corners, unknowns.values(x), unknowns.fluxes(x), self.low)

    def indicators(self) -> np.ndarray:
        """What each cell costs log λ: the mean of its slacks above their soft minimum, times its multiplier.

        The gap includes ∫s (u/φ)^p. The multipliers stand for that weight, and also find a lobe that holds the lower
        bound down although u is minute there. What the barrier alone causes is left out: refinement only adds to it.
        """
        newton = self.newton
        found = np.full(len(newton.strengths), 1e-300)
        activities = newton.activities(self.cost / newton.groups)
        for kind, slacks, activity in zip(newton.kinds, map(np.abs, newton.slacks(newton.x)), activities, strict=True):
            least, _ = soft_minimum(slacks, kind.tables.weights)
            excess = (slacks @ kind.tables.weights / least - 1).clip(0)
            found[kind.cells] += excess * activity.clip(LEAST_ACTIVITY, 1)
        return found * newton.strengths * self.cost / newton.groups
