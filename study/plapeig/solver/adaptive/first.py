"""The first eigenpair to a requested accuracy."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from plapeig.errors import ConvergenceError
from plapeig.geometry.distance.maxima import DistanceMaxima
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.adaptive.adapted import FEWEST_POINTS, Adapted, first_branch, for_eigenvalue
from plapeig.solver.adaptive.cycle import not_met
from plapeig.solver.adaptive.modes import ModeAdaptation
from plapeig.solver.adaptive.refinement import Outcome, Refinement, adapting_at, stages_to
from plapeig.solver.adaptive.reporting import as_solved, best_eigenfunction, eigenpair
from plapeig.solver.adaptive.start import Start
from plapeig.solver.fem.forms import Forms
from plapeig.solver.state import BranchState, Progress, Solution, StepFailure

# Where places nearly tie for the peak, u would creep from one to another for far longer than this.
STEPS_TO_REMOVE_SOURCE = 60
TOO_THIN = (
    "the Dirichlet set is too thin to constrain u at this p, so λ tends to 0 under refinement. Give a ball or a curve "
    "to --dirichlet instead, or raise p."
)


class Adaptation:
    """Each p has a sequence of meshes of its own. They are not checkpointed, so the one state only counts steps."""

    def __init__(self, problem: Problem, options: SolverOptions, progress: Progress) -> None:
        self.problem = problem
        self.options = options
        self.states = [BranchState(FEWEST_POINTS)]
        self._level = problem.domain.finest
        self._progress = progress

    def solve(self, p: float) -> Eigenpair:
        if p == 2 and self._is_posed(p):
            (pair,) = ModeAdaptation(self.problem, self.options, [1]).solve()
            return replace(pair, newton_steps=self.states[0].steps)
        with adapting_at(p):
            refinement, current = self._approach(p, on_own_mesh=False)
            if self._is_posed(p):
                outcome = refinement.to_tolerance([current])
                return self.eigenpair(outcome, refinement.shortfall(outcome))
            solution = current.branch.correct(current.solution, for_eigenvalue(1e-8, p))
            eigenfunction = best_eigenfunction(p, self._level, self._maxima_compete)
            message = not_met(p, refinement.tol, TOO_THIN)
            return eigenpair(Outcome(current, [], False), [solution], self._level, eigenfunction, message)

    def to_tolerance(self, p: float) -> Outcome:
        """By Newton's method in the usual degree, at p = 2 too. Raises `StepFailure`."""
        refinement, current = self._approach(p, on_own_mesh=False)
        return refinement.to_tolerance([current])

    def on_own_mesh(self, p: float) -> Adapted:
        with adapting_at(p):
            refinement, current = self._approach(p, on_own_mesh=True)
            if not self._is_posed(p):
                raise ConvergenceError(p, not_met(p, refinement.tol, TOO_THIN), "")
            return refinement.to_tolerance([current]).last

    @cached_property
    def _maxima_compete(self) -> bool:
        return not self.problem.domain.has_one_maximum and DistanceMaxima.of(self._level).compete

    def _is_posed(self, p: float) -> bool:
        return bool(self._level.with_capacity(p) or self._level.robin)

    def _approach(self, p: float, on_own_mesh: bool) -> tuple[Refinement, Adapted]:
        """A rough solution at p, and how to go on from it."""
        domain = self.problem.domain
        start = Start.of(domain, p, self.options, ridges=self._maxima_compete, plain=on_own_mesh)
        refinement = Refinement(start, self.options, self._progress, domain.coarse, shows_peak=not on_own_mesh)
        branch = first_branch(start.mesh, start.degree, Forms.of(self.problem), self.options, account=self.states[0])
        first, *later = stages_to(p)
        current = Adapted(start.mesh, branch, with_source=first >= 2 and not domain.has_one_maximum)
        refinement.march(current, first)
        (current,) = refinement.through(later, [current])
        return refinement, current

    def eigenpair(self, outcome: Outcome, shortfall: str | None) -> Eigenpair:
        current = outcome.last
        solutions = [current.solution]
        p = current.solution.p
        if current.with_source:
            try:
                solutions.append(self._without_source(current, outcome.cycles[-1].drop))
            except StepFailure:
                # The estimate includes the source term, so λ stands.
                note = f"at p = {p:g} several places nearly tie for the peak, so u is only approximate"
                return eigenpair(outcome, solutions, self._level, as_solved, shortfall or note)
        eigenfunction = best_eigenfunction(p, self._level, self._maxima_compete)
        return eigenpair(outcome, solutions, self._level, eigenfunction, shortfall)

    def _without_source(self, current: Adapted, error: float) -> Solution:
        """A regularisation of the same size takes its place, and flattens the lobes that lose."""
        last = for_eigenvalue(error, current.solution.p, with_source=True)
        tolerance = replace(last, step=1e-3, regularisation=last.source_share, source_share=0.0, definite_at=np.inf)
        max_steps = self.options.max_steps or STEPS_TO_REMOVE_SOURCE
        return current.branch.correct(current.solution, tolerance, max_steps=max_steps)
