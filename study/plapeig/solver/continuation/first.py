"""The first eigenpair on fixed meshes.

The eigenfunction is continued from p = 2 while that is sure to give the least eigenvalue. Otherwise the torsion
function is, which is unique, and a homotopy leads from it to the eigenpair at each p.
"""

from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np

from plapeig import parallel
from plapeig.errors import ConvergenceError
from plapeig.geometry.distance.maxima import DistanceMaxima
from plapeig.geometry.domain.level import Level
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.continuation.branch import BY_MULTIGRID, MINIMUM, Branch, Method
from plapeig.solver.continuation.homotopy import DECIDING, TORSION, Homotopy
from plapeig.solver.continuation.rigid import by_capping
from plapeig.solver.continuation.sequencing import GridSequence, discretised
from plapeig.solver.fem.quadrature import first_rule
from plapeig.solver.newton.convergence import FINAL, PROVEN, Tolerance
from plapeig.solver.newton.linear import multigrid_pays
from plapeig.solver.state import BranchState, Progress, Solution, StepFailure

# A coarser mesh than this guides the next one poorly.
FEWEST_VERTICES = 250
# Where uᵖ falls by more than e across a cell, the mesh itself makes local minima of the quotient.
STEEP = 1.0
# From here on a peak that stands on one vertex can beat any that grows out of an even source, so those are tried too.
VERY_STEEP = 4.0
# Below this slope, relative to λ^(1/p), the last source leaves no mark on u that is worth a word.
NEGLIGIBLE_SLOPE = 0.02
REMEDY = "Refine the mesh or improve its thinnest cells, raise --max-steps, or ask for a smaller p."


def method_for(level: Level, options: SolverOptions) -> Method:
    comm = parallel.world()
    ranks = comm.size if comm else 1
    large = multigrid_pays(level.mesh.dimension, len(level.mesh.vertices), ranks, options.petsc_options)
    return BY_MULTIGRID if large else MINIMUM


def _least(homotopies: list[Homotopy]) -> Homotopy:
    """The first is the one that must succeed, and it wins a tie."""
    best = homotopies[0]
    value = homotopies[0].decide()
    for other in homotopies[1:]:
        best.branch.release()
        with suppress(StepFailure):
            if (lower := other.decide()) < value - 10 * DECIDING:
                best = other
                value = lower
    return best


class Continuation:
    """Ask for increasing values of p. `states` is all that a checkpoint needs."""

    def __init__(self, problem: Problem, options: SolverOptions, progress: Progress) -> None:
        levels, discretisations = discretised(problem, FEWEST_VERTICES)
        self._problem = problem
        self.options = options
        self._tolerance = FINAL
        self._follow_up_to = np.inf
        self._maxima = None if problem.domain.has_one_maximum else DistanceMaxima.of(levels[-1])
        if self._maxima:
            self._tolerance = PROVEN
            if self._maxima.compete and options.quadrature != "paper":
                self._follow_up_to = max(2, STEEP / self._maxima.coarseness)

        def branches() -> list[Branch]:
            return [
                Branch(each, options, BranchState(first_rule(options.quadrature)), method_for(level, options))
                for level, each in zip(levels, discretisations, strict=True)
            ]

        self._eigenfunction = GridSequence(levels, branches(), progress, adaptive_steps=self._follow_up_to == np.inf)
        self._torsion = GridSequence(levels, branches(), progress)
        self.states = [branch.state for branch in (*self._eigenfunction.branches, *self._torsion.branches)]

    def solve(self, p: float) -> Eigenpair:
        try:
            if p < 2 and "stiffness" in self._torsion.levels[-1].weights:
                return self._with_stiffness(p)
            if p < 2:
                return self._below_two(p)
            if p <= self._follow_up_to:
                with suppress(StepFailure):
                    self._eigenfunction.reach(p, self._tolerance)
                    return self._accurate(self._eigenfunction.branches[-1], self._tolerance)
                self._follow_up_to = 0
            return self._by_homotopy(p)
        except StepFailure as failure:
            reached = max((state.history[-1].p for state in self.states if state.history), default=p)
            last = f" (the last p reached was {reached:.4g})" if reached < p else ""
            raise ConvergenceError(p, f"{failure}{last}", REMEDY) from None

    def _below_two(self, p: float) -> Eigenpair:
        finest = self._torsion.branches[-1]
        state = BranchState(first_rule(self.options.quadrature))
        with Branch(finest.discretisation, self.options, state, MINIMUM, finest.account) as branch:
            branch.march(p, FINAL, self._torsion.progress)
            return self._accurate(branch, FINAL)

    def _with_stiffness(self, p: float) -> Eigenpair:
        def solve(capped: Level) -> Eigenpair:
            pair = Continuation(self._problem.on(levels=[capped]), self.options, self._torsion.progress)._below_two(p)
            self.states[0].steps += pair.newton_steps
            return replace(pair, newton_steps=sum(each.steps for each in self.states))

        try:
            return self._below_two(p)
        except StepFailure:
            if pair := by_capping(self._torsion.levels[-1], p, self._torsion.branches[-1].discretisation, solve):
                return pair
            raise

    def _by_homotopy(self, p: float) -> Eigenpair:
        torsion = self._torsion.reach(p, TORSION)
        finest = self._torsion.branches[-1]
        for other in (*self._eigenfunction.branches, finest):
            other.release()
        accurate = self.options.quadrature == "accurate"
        maxima = self._maxima
        sources = [None, maxima.peaks] if maxima and p * maxima.coarseness > VERY_STEEP else [None]
        with ExitStack() as stack:
            best = _least([Homotopy(stack.enter_context(finest.fork()), torsion, accurate, each) for each in sources])
            solution, slope = best.finish()
        note = f"at p = {p:g} λ has converged, but u is only approximate where |∇u| is below {slope:.2g} λ^(1/p)"
        return replace(self._eigenpair(best.branch, solution), message=note if slope > NEGLIGIBLE_SLOPE else None)

    def _accurate(self, branch: Branch, tolerance: Tolerance) -> Eigenpair:
        accurate = self.options.quadrature == "accurate"
        return self._eigenpair(branch, branch.integrate_accurately(tolerance) if accurate else branch.solution)

    def _eigenpair(self, branch: Branch, solution: Solution) -> Eigenpair:
        steps = sum(each.steps for each in self.states)
        return branch.discretisation.eigenpair(solution, branch.state.points, self.options.quadrature, steps)
