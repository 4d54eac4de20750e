"""The second eigenpair to a requested accuracy. Each candidate has its own meshes, until it cannot be the least."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from plapeig.errors import ConvergenceError
from plapeig.geometry.domain.adaptive_start import chart_of
from plapeig.geometry.mesh.nearby import Nearby
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.adaptive.adapted import Adapted, branch_on, for_eigenvalue
from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.adaptive.estimate import Cycle
from plapeig.solver.adaptive.loop import PRELIMINARY_DROP, Adaptation, Outcome
from plapeig.solver.fem.quadrature import first_rule
from plapeig.solver.saddles.bounds import initial_guesses
from plapeig.solver.saddles.branches import SADDLE
from plapeig.solver.saddles.search import Search
from plapeig.solver.state import StepFailure

# A candidate has lost once it is this many times its estimated error above the least.
DECISIVE = 3.0
# The candidates are found with λ to this accuracy, which tells most apart.
FINDING = 1e-4
# Of the vertices that are not Dirichlet.
FEWEST_FOR_LINEAR = 150


class SecondAdaptation(Adaptation):
    method, _maxima_compete = SADDLE, False

    def _is_posed(self, p: float) -> bool:
        return True

    def _candidates(self, mesh: AdaptiveMesh, p: float) -> list[Adapted]:
        """They are sought with linear elements, at a tenth of the cost, unless the mesh is too coarse for those."""
        cubic, level, chart = self._first_branch(mesh), mesh.level, chart_of(self.domain)
        linear = branch_on(mesh, 1, first_rule("accurate"), cubic)
        searching = linear if (~level.constrained).sum() >= FEWEST_FOR_LINEAR and p != 2 else cubic
        level = replace(level, mesh=replace(level.mesh, vertices=chart(level.mesh.vertices))) if chart else level
        places = mesh.in_space(mesh.node_parameters(linear.space.V)[1])
        nearest = Nearby(level.mesh.vertices).nearest(places, range(1, 2))[1][:, 0]

        def guesses(p: float) -> list[np.ndarray]:
            found = initial_guesses(self.problem, level, p)
            return [mesh.prolong(mesh, linear.space, u[nearest], searching.space.V) for u in found]

        states = Search(searching, guesses, self._progress).candidates(p, for_eigenvalue(FINDING, p), [])
        if searching is cubic:
            return [Adapted(mesh, cubic.fork(state)) for state in states]
        found = (state.history[-1] for state in states)
        raised = (replace(each, u=mesh.prolong(mesh, linear.space, each.u, cubic.space.V)) for each in found)
        return [Adapted(mesh, cubic.fork(), guess) for guess in raised]

    def _each(self, candidates: list[Adapted], task: Callable[[Adapted], Outcome], slack: float) -> list[Outcome]:
        """A candidate that fails ends the solve only if it was ahead of all that succeed."""
        outcomes, failure, lead = [], None, np.inf
        for candidate in sorted(candidates, key=lambda each: each.latest.root):
            root, p = candidate.latest.root, candidate.latest.p
            try:
                outcomes.append(task(candidate))
                lead = min(lead, root)
            except (StepFailure, ConvergenceError) as error:
                failure = failure or (root * np.exp(self.tol / 2 / p), error)
        if failure and failure[0] < lead:
            raise failure[1]
        least, *others = sorted(outcomes, key=lambda outcome: outcome[0].solution.root)

        def may_win(current: Adapted, cycles: list[Cycle]) -> bool:
            """By enough to matter."""
            error = DECISIVE * min(cycles[-1]["error_estimate"], 10 * PRELIMINARY_DROP) * (2 if slack else 1)
            margin = slack + (error - self.tol / 2) / current.solution.p
            return bool(np.log(current.solution.root / least[0].solution.root) <= margin)

        return [least, *(outcome for outcome in others if may_win(*outcome[:2]))]

    def _result(self, current: Adapted, cycles: list[Cycle], shortfall: str | None) -> Eigenpair:
        branch = current.branch
        tolerance = replace(for_eigenvalue(cycles[-1]["error_estimate"], current.solution.p), definite_at=0.0)
        branch.state.add(branch.correct(current.solution, tolerance))
        morse_index, pair = branch.morse_index, super()._result(current, cycles, shortfall)
        return replace(pair, upper_bound=bool(pair.upper_bound) and pair.p == 2, morse_index=morse_index)
