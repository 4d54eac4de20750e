"""The second eigenpair on fixed meshes: candidates from a coarse level, compared by grid sequencing on the finest."""

from dataclasses import replace
from functools import partial
from itertools import zip_longest

import numpy as np

from plapeig.errors import ConvergenceError
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.continuation.branch import Branch
from plapeig.solver.continuation.sequencing import GridSequence, discretised, to_finest
from plapeig.solver.fem.modes import lowest_modes
from plapeig.solver.fem.quadrature import AGREEMENT, first_rule
from plapeig.solver.newton.convergence import PROVEN, Tolerance
from plapeig.solver.newton.saddle import FLAT
from plapeig.solver.saddles.bounds import initial_guesses
from plapeig.solver.saddles.branches import SADDLE, start_from
from plapeig.solver.saddles.search import MOST_BRANCHES, Search
from plapeig.solver.state import BranchState, Progress, Solution, StepFailure

# A coarser mesh than this ranks the candidates poorly.
FEWEST_TO_RANK = 600
# An ascent is limited in each step, so a saddle takes more of them than a minimum.
MAX_SADDLE_STEPS = 150
# A candidate whose root is this much above the least cannot win on a finer mesh, or under a finer rule.
OUT_OF_REACH = 1.03
SEARCHING = Tolerance(step=np.inf, coefficient_change=np.inf, decrease=1e-7, regularisation=1e-5)
# The last that works is kept. λ can converge where u does not, as behind a neck or along a flat valley.
FINISHING = (*(Tolerance(np.inf, np.inf, δ / 10, δ, definite_at=FLAT) for δ in (1e-4, 1e-5, 1e-7, 1e-9)), PROVEN)
# |u|^p has a kink along the nodal line, so Gauss rules converge slowly. λ is stationary, so u may come from a rule
# that is only this accurate, and its quotient from a finer one.
FOR_SOLVING = 3e-5
SADDLE_REMEDY = "Refine the mesh, raise --max-steps, or ask for a p nearer 2."


class SecondOnMesh:
    """Ask for increasing values of p. `states` is all that a checkpoint needs: each level's, then each candidate's."""

    def __init__(self, problem: Problem, options: SolverOptions, progress: Progress) -> None:
        self.levels, discretisations = discretised(problem, FEWEST_TO_RANK)
        self.options = replace(options, max_steps=options.max_steps or MAX_SADDLE_STEPS)
        points = first_rule(options.quadrature)
        self._branches = [Branch(each, self.options, BranchState(points), SADDLE) for each in discretisations]
        self._search = Search(self._branches[0], partial(initial_guesses, problem, self.levels[0]), progress)
        self.states = [*(each.state for each in self._branches), *(BranchState(points) for _ in range(MOST_BRANCHES))]

    def solve(self, p: float) -> Eigenpair:
        finest = self._branches[-1]
        try:
            if p == 2:
                mode = lowest_modes(finest.discretisation, finest.state.points, 2)[1]
                return _eigenpair(finest, replace(mode, morse_index=1))
            return self._least(p)
        except StepFailure as failure:
            raise ConvergenceError(p, str(failure), SADDLE_REMEDY) from None

    def _least(self, p: float) -> Eigenpair:
        coarsest, *finer = self._branches
        saved = self.states[len(self.levels) :]
        earlier = [replace(state, history=[*state.history]) for state in saved if state.history]
        found = self._search.candidates(p, SEARCHING, earlier)
        for state, new in zip_longest(saved, found):
            vars(state).update(vars(new) if new else {"history": []})
        candidates = [
            GridSequence(self.levels, [coarsest.fork(state), *(each.fork() for each in finer)], self._search.progress)
            for state in found
        ]
        best, *others = to_finest(candidates, SEARCHING, restart=start_from, within=OUT_OF_REACH)
        pair = finished(self._branches[-1], best)
        # The search's rule and regularisation may have cost the least of them this much.
        doubt = 3 * abs(np.log((pair.root or 0) / best.root)) + 3 * SEARCHING.regularisation / p
        for other in others:
            if np.log(other.root / best.root) < doubt:
                pair = min(pair, finished(self._branches[-1], other), key=lambda each: each.root or 0)
        return replace(pair, newton_steps=sum(state.steps for state in self.states))


def finished(finest: Branch, solution: Solution) -> Eigenpair:
    """A saddle, under the tightest tolerance that it meets."""
    accurate = finest.options.quadrature == "accurate"
    tolerances = FINISHING[1:] if solution.p > 2 else FINISHING
    reached = None
    with finest.fork() as branch:
        for tolerance in tolerances:
            try:
                found = branch.state.add(branch.correct(solution, tolerance, rough=solution.p < 2 and not reached))
                solution = branch.integrate_accurately(tolerance, FOR_SOLVING) if accurate else found
                reached = tolerance
            except StepFailure:
                if not reached:
                    raise
                # The kink on the nodal line has made the quotient too rough, and a tighter tolerance is no cure.
                if solution.p < 2:
                    break
    error = reached.regularisation if reached else 0
    if accurate:
        branch.state.points, change = branch.discretisation.best_rule(solution, branch.state.points)
        if change > AGREEMENT:
            error = max(error, change)
    note = f"at p = {solution.p:g} λ has converged to about {error:.0e}, "
    note += "but u is only approximate where it hardly counts"
    return replace(_eigenpair(branch, solution), message=note if error else None)


def _eigenpair(branch: Branch, solution: Solution) -> Eigenpair:
    solution = branch.with_own_root(solution)
    quadrature = branch.options.quadrature
    pair = branch.discretisation.eigenpair(solution, branch.state.points, quadrature, branch.account.steps)
    # Only at p = 2 does the min–max principle carry over to a subspace's saddle.
    return replace(pair, upper_bound=bool(pair.upper_bound) and solution.p == 2, morse_index=solution.morse_index)
