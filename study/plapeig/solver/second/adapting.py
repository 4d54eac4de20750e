"""The second eigenpair to a requested accuracy. Each candidate gets meshes of its own, until it is out of the race."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from plapeig.geometry.adaptive_start import chart_of
from plapeig.geometry.nearby import Nearby
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.adaptive.adapted import FEWEST_POINTS, Adapted, for_eigenvalue
from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.adaptive.estimate import Cycle
from plapeig.solver.adaptive.loop import DEGREE, SCOUTING_DROP, Adaptation, Outcome
from plapeig.solver.second.rooms import sketches
from plapeig.solver.second.search import Search
from plapeig.solver.second.stage import SaddleStage

# A candidate has lost once it is this many times its estimated error above the least.
DECISIVE = 3.0
# The candidates are found with λ to this accuracy, which tells most apart.
FINDING = 1e-4


class SecondAdaptation(Adaptation):
    _contested = False

    def _is_posed(self, p: float) -> bool:
        return True

    def _candidates(self, mesh: AdaptiveMesh, p: float) -> list[Adapted]:
        stage, linear = self._stage_on(mesh, DEGREE, FEWEST_POINTS, method=SaddleStage), mesh.space(1)
        places = mesh.in_space(mesh.node_parameters(linear.V)[1])
        level, chart = mesh.level, chart_of(self.domain)
        level = replace(level, mesh=replace(level.mesh, vertices=chart(level.mesh.vertices))) if chart else level
        nearest = Nearby(level.mesh.vertices).nearest(places, range(1, 2))[1][:, 0]

        def sketched(p: float) -> list[np.ndarray]:
            return [mesh.prolong(mesh, linear, u[nearest], stage.space.V) for u in sketches(self.problem, level, p)]

        search = Search(stage, sketched, self._progress)
        tracks = search.candidates(p, for_eigenvalue(FINDING, p), [])
        self._count(stage)
        return [Adapted(mesh, search.branch(track, p)) for track in tracks]

    def _each(self, candidates: list[Adapted], task: Callable[[Adapted], Outcome], slack: float) -> list[Outcome]:
        outcomes = sorted(map(task, candidates), key=lambda outcome: outcome[0].solution.root)
        least = outcomes[0][0].solution

        def may_win(current: Adapted, cycles: list[Cycle]) -> bool:
            error = DECISIVE * min(cycles[-1]["error_estimate"], 10 * SCOUTING_DROP) * (2 if slack else 1)
            return bool(np.log(current.solution.root / least.root) <= slack + error / least.p)

        return [outcome for outcome in outcomes if may_win(*outcome[:2])]

    def _result(self, current: Adapted, cycles: list[Cycle], shortfall: str | None) -> Eigenpair:
        stage = current.stage
        assert isinstance(stage, SaddleStage)
        tolerance = replace(for_eigenvalue(cycles[-1]["error_estimate"], current.solution.p), proof_gap=0.0)
        stage.track.add(stage.correct(current.solution, tolerance))
        morse_index, pair = stage.morse_index, super()._result(current, cycles, shortfall)
        return replace(pair, upper_bound=bool(pair.upper_bound) and pair.p == 2, morse_index=morse_index)
