"""The second eigenpair to a requested accuracy. Each candidate has its own meshes, until it cannot be the least."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from plapeig.geometry.domain.adaptive_start import chart_of
from plapeig.geometry.mesh.nearby import Nearby
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.adaptive.adapted import Adapted, for_eigenvalue
from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.adaptive.estimate import Cycle
from plapeig.solver.adaptive.loop import PRELIMINARY_DROP, Adaptation, Outcome
from plapeig.solver.saddles.bounds import initial_guesses
from plapeig.solver.saddles.branches import SADDLE
from plapeig.solver.saddles.search import Search

# A candidate has lost once it is this many times its estimated error above the least.
DECISIVE = 3.0
# The candidates are found with λ to this accuracy, which tells most apart.
FINDING = 1e-4


class SecondAdaptation(Adaptation):
    method, _maxima_compete = SADDLE, False

    def _is_posed(self, p: float) -> bool:
        return True

    def _candidates(self, mesh: AdaptiveMesh, p: float) -> list[Adapted]:
        branch, linear = self._first_branch(mesh), mesh.space(1)
        places = mesh.in_space(mesh.node_parameters(linear.V)[1])
        level, chart = mesh.level, chart_of(self.domain)
        level = replace(level, mesh=replace(level.mesh, vertices=chart(level.mesh.vertices))) if chart else level
        nearest = Nearby(level.mesh.vertices).nearest(places, range(1, 2))[1][:, 0]

        def guesses(p: float) -> list[np.ndarray]:
            return [
                mesh.prolong(mesh, linear, u[nearest], branch.space.V) for u in initial_guesses(self.problem, level, p)
            ]

        search = Search(branch, guesses, self._progress)
        states = search.candidates(p, for_eigenvalue(FINDING, p), [])
        return [Adapted(mesh, branch.fork(state)) for state in states]

    def _each(self, candidates: list[Adapted], task: Callable[[Adapted], Outcome], slack: float) -> list[Outcome]:
        outcomes = sorted(map(task, candidates), key=lambda outcome: outcome[0].solution.root)
        least = outcomes[0][0].solution

        def may_win(current: Adapted, cycles: list[Cycle]) -> bool:
            error = DECISIVE * min(cycles[-1]["error_estimate"], 10 * PRELIMINARY_DROP) * (2 if slack else 1)
            return bool(np.log(current.solution.root / least.root) <= slack + error / least.p)

        return [outcome for outcome in outcomes if may_win(*outcome[:2])]

    def _result(self, current: Adapted, cycles: list[Cycle], shortfall: str | None) -> Eigenpair:
        branch = current.branch
        tolerance = replace(for_eigenvalue(cycles[-1]["error_estimate"], current.solution.p), definite_at=0.0)
        branch.state.add(branch.correct(current.solution, tolerance))
        morse_index, pair = branch.morse_index, super()._result(current, cycles, shortfall)
        return replace(pair, upper_bound=bool(pair.upper_bound) and pair.p == 2, morse_index=morse_index)
