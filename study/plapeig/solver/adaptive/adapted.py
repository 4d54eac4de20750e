"""One mesh of a sequence, with Newton's method on it for λ alone."""

from dataclasses import dataclass, replace

import numpy as np

from plapeig.options import SolverOptions
from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.convergence import Tolerance
from plapeig.solver.forms import Forms
from plapeig.solver.newton import NewtonStage
from plapeig.solver.quadrature import LADDER
from plapeig.solver.slopes import Slopes
from plapeig.solver.state import Solution, Track

FEWEST_POINTS = 6
LARGEST_ERROR = 0.01
MAX_STEPS = 200
LEAST_LOAD = 1e-14
# Two rules that differ by more than this in log λ mean that |∇u|^p has a spike between the points of the coarser.
HIDDEN_SPIKE = 0.1


def for_eigenvalue(error: float, p: float = 2, loaded: bool = False) -> Tolerance:
    """While the mesh changes only λ has to converge, to far below its error.

    The floor usually moves λ by under error/50. But it rewards a u that gathers at one place on a long ridge, and
    can pay about p times its size in log λ for that.

    A load keeps a peak in every room, and raises λ by less than itself. The floor must then be too low to blunt those.
    """
    error = min(error, LARGEST_ERROR)
    if loaded:
        load = max(error / 5, LEAST_LOAD)
        return Tolerance(np.inf, np.inf, error / 5000, floor=load / (4 * p), load=load, proof_gap=max(p * load, 1e-6))
    return Tolerance(np.inf, np.inf, decrease=error / 1000, floor=error * min(0.2, 2 / p))


def stage_on(
    mesh: AdaptiveMesh,
    degree: int,
    points: int,
    options: SolverOptions,
    forms: Forms,
    method: type[NewtonStage] = NewtonStage,
) -> NewtonStage:
    options = replace(options, max_steps=options.max_steps or MAX_STEPS)
    return method(lambda: mesh.space(degree), options, Track(points), forms)


@dataclass(frozen=True, eq=False)
class Adapted:
    """`inherited` is the solution on the mesh before. The built-in domains have one room, and are not `loaded`."""

    mesh: AdaptiveMesh
    stage: NewtonStage
    inherited: Solution | None = None
    loaded: bool = False

    @property
    def solution(self) -> Solution:
        return self.stage.track.history[-1]

    def slopes(self) -> Slopes:
        functions = [name for name, weight in self.mesh.level.weights.items() if weight.function]
        return Slopes(self.stage.rules[self.stage.track.points], functions)

    def on(self, finer: AdaptiveMesh) -> "Adapted":
        """The same problem on a refinement of the mesh, with one rule less, and not yet solved."""
        old = self.stage
        points = max(FEWEST_POINTS, LADDER[LADDER.index(old.track.points) - 1])
        stage = stage_on(finer, old.space.V.ufl_element().degree(), points, old.options, old.forms, type(old))
        u = finer.prolong(self.mesh, old.space, self.solution.u, stage.space.V)
        old.release()
        return Adapted(finer, stage, replace(self.solution, u=u), self.loaded)

    def solve(self, error: float) -> Solution:
        """Raise the rule a step at a time, until one of twice the points moves log λ by a small part of `error`."""
        stage, track = self.stage, self.stage.track
        guess = None if track.history else self.inherited
        while True:
            if guess is not None:
                tolerance = for_eigenvalue(error, guess.p, self.loaded)
                track.add(stage.correct(guess, tolerance, rough=guess is self.inherited))
            guess = self.solution
            stage.space.assign(guess.u)
            _, disagreement = next(stage.rules.disagreements(track.points, guess.p, guess.root))
            if disagreement <= error / 20:
                return guess
            track.points = LADDER[LADDER.index(track.points) + 1]
            if disagreement > HIDDEN_SPIKE and self.inherited and self.inherited.p == guess.p:
                guess = self.inherited
