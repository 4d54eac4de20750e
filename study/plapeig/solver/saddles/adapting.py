"""The second eigenpair to a requested accuracy. Each candidate has its own meshes, until it cannot be the least."""

from dataclasses import replace
from functools import partial

import numpy as np

from plapeig.errors import ConvergenceError
from plapeig.geometry.domain.adaptive_start import chart_of
from plapeig.geometry.mesh.nearby import Nearby
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.adaptive.adapted import FEWEST_POINTS, Adapted, branch_on, first_branch, for_eigenvalue
from plapeig.solver.adaptive.modes import ModeAdaptation
from plapeig.solver.adaptive.refinement import PRELIMINARY_DROP, Outcome, Refinement, Task, adapting_at, stages_to
from plapeig.solver.adaptive.reporting import best_eigenfunction, eigenpair
from plapeig.solver.adaptive.start import Start
from plapeig.solver.fem.forms import Forms
from plapeig.solver.fem.quadrature import first_rule
from plapeig.solver.saddles.bounds import initial_guesses
from plapeig.solver.saddles.branches import SADDLE
from plapeig.solver.saddles.search import Search
from plapeig.solver.saddles.symmetry import without_images
from plapeig.solver.state import BranchState, Progress, StepFailure

# A candidate has lost once it is this many times its estimated error above the least.
DECISIVE = 3.0
# The candidates are found with λ to this accuracy, which tells most apart.
FINDING = 1e-4
# With fewer vertices that are not Dirichlet, linear elements cannot tell the candidates apart.
FEWEST_FOR_LINEAR = 150


def contend(tol: float, candidates: list[Adapted], task: Task, slack: float) -> list[Outcome]:
    """A candidate that fails ends the solve only if it was ahead of all that succeed."""
    outcomes: list[Outcome] = []
    failures: list[tuple[float, Exception]] = []
    lead = np.inf
    for candidate in sorted(candidates, key=lambda each: each.latest.root):
        before = candidate.latest
        try:
            outcomes.append(task(candidate))
            lead = min(lead, before.root)
        except (StepFailure, ConvergenceError) as error:
            failures.append((before.root * np.exp(tol / 2 / before.p), error))
    for root, failure in failures:
        if root < lead:
            raise failure
    least, *others = sorted(outcomes, key=lambda outcome: outcome.last.solution.root)

    def may_win(outcome: Outcome) -> bool:
        """By enough to matter."""
        solution = outcome.last.solution
        error = DECISIVE * min(outcome.cycles[-1].estimate.total, 10 * PRELIMINARY_DROP)
        if slack:
            error *= 2
        margin = slack + (error - tol / 2) / solution.p
        return bool(np.log(solution.root / least.last.solution.root) <= margin)

    return [least, *filter(may_win, others)]


class SecondAdaptation:
    def __init__(self, problem: Problem, options: SolverOptions, progress: Progress) -> None:
        self.problem = problem
        self.options = options
        self.states = [BranchState(FEWEST_POINTS)]
        self._progress = progress

    def solve(self, p: float) -> Eigenpair:
        if p == 2:
            (pair,) = ModeAdaptation(self.problem, self.options, [2]).solve()
            return replace(pair, newton_steps=self.states[0].steps)
        level = self.problem.domain.finest
        with adapting_at(p):
            outcome, shortfall = self._adapted(p, shows_peak=True)
            solution = outcome.last.solution
            pair = eigenpair(outcome, [solution], level, best_eigenfunction(p, level), shortfall)
        return replace(pair, upper_bound=False, morse_index=solution.morse_index)

    def on_own_mesh(self, p: float) -> Adapted:
        with adapting_at(p):
            outcome, _ = self._adapted(p, shows_peak=False)
        return outcome.last

    def _adapted(self, p: float, shows_peak: bool) -> tuple[Outcome, str | None]:
        domain = self.problem.domain
        start = Start.of(domain, p, self.options, plain=True)
        within_tol = partial(contend, self.options.tol or 0.0)
        refinement = Refinement(start, self.options, self._progress, domain.coarse, shows_peak, contend=within_tol)
        first, *later = stages_to(p)
        candidates = without_images(self._candidates(start, first), refinement.tol)
        outcome = refinement.to_tolerance(refinement.through(later, candidates))
        # A last solve shows the Morse index.
        branch = outcome.last.branch
        tolerance = replace(for_eigenvalue(outcome.cycles[-1].estimate.total, p), definite_at=0.0)
        branch.state.add(branch.correct(branch.solution, tolerance))
        return outcome, refinement.shortfall(outcome)

    def _candidates(self, start: Start, p: float) -> list[Adapted]:
        """They are sought with linear elements, at a tenth of the cost, unless the mesh is too coarse for those."""
        mesh = start.mesh
        level = mesh.level
        cubic = first_branch(mesh, start.degree, Forms.of(self.problem), self.options, SADDLE, self.states[0])
        linear = branch_on(mesh, 1, first_rule("accurate"), cubic)
        is_fine = np.count_nonzero(~level.constrained) >= FEWEST_FOR_LINEAR
        searching = linear if is_fine and p != 2 else cubic
        if chart := chart_of(self.problem.domain):
            level = replace(level, mesh=replace(level.mesh, vertices=chart(level.mesh.vertices)))
        places = mesh.in_space(mesh.node_parameters(linear.space.V)[1])
        nearest = Nearby(level.mesh.vertices).nearest(places, range(1, 2))[1][:, 0]

        def guesses(p: float) -> list[np.ndarray]:
            found = initial_guesses(self.problem, level, p)
            return [mesh.prolong(mesh, linear.space, u[nearest], searching.space.V) for u in found]

        states = Search(searching, guesses, self._progress).candidates(p, for_eigenvalue(FINDING, p), [])
        candidates = [Adapted(mesh, searching.fork(state)) for state in states]
        if searching is cubic:
            return candidates
        return [Adapted(mesh, cubic.fork(), candidate.raised_to(cubic)) for candidate in candidates]
