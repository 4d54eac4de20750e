"""What the two methods share on one space: the start at p = 2, the march in p, and the choice of quadrature."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache

from firedrake.petsc import PETSc

from plapeig.options import SolverOptions
from plapeig.solver.convergence import FINAL as FINAL
from plapeig.solver.convergence import Tolerance
from plapeig.solver.forms import Forms
from plapeig.solver.linear import linear_eigenfunction
from plapeig.solver.quadrature import AGREEMENT, Rules
from plapeig.solver.space import Space
from plapeig.solver.state import Solution, Track

Progress = Callable[[float], None]


class StepFailure(Exception):
    """The iteration at one p failed. The message says why."""


def describe(reason: int, steps: int) -> str:
    """Why SNES stopped, in words."""
    reasons = PETSc.SNES.ConvergedReason
    if reason > 0:
        return "an option made PETSc stop before the test of convergence was met"
    return {
        reasons.DIVERGED_MAX_IT: f"u was still changing after {steps} Newton steps",
        reasons.DIVERGED_LINE_SEARCH: "the line search found no decrease of the Rayleigh quotient",
        reasons.DIVERGED_LINEAR_SOLVE: "the linear solver failed",
    }.get(reason, "the quotient or its residual left the range of a double")


class Stage(ABC):
    """One method on one space, which is built when first needed. A `patient` one shortens a stride that fails."""

    patient = True

    def __init__(self, make_space: Callable[[], Space], options: SolverOptions, track: Track, forms: Forms) -> None:
        self._make_space, self.options, self.track, self.forms = make_space, options, track, forms
        self._rules = cache(lambda: Rules(make_space(), forms))

    @property
    def rules(self) -> Rules:
        return self._rules()

    @property
    def space(self) -> Space:
        return self.rules.space

    @abstractmethod
    def correct(self, guess: Solution, tolerance: Tolerance, rough: bool = False) -> Solution:
        """Iterate at the guess's p. A `rough` guess comes from another space. Raises `StepFailure`."""

    @abstractmethod
    def advance(self, p: float, tolerance: Tolerance) -> None:
        """Add one solution to the track, at p or on the way to it. Raises `StepFailure`."""

    def following(self, track: Track, method: "type[Stage] | None" = None) -> "Stage":
        """On the same space with another track, and by default with the same method."""
        other = (method or type(self))(self._make_space, self.options, track, self.forms)
        other._rules = self._rules
        return other

    def release(self) -> None:  # noqa: B027
        """Free what only `correct` needs."""

    def root(self, solution: Solution, points: int) -> float:
        """The solution's root under another rule."""
        self.space.assign(solution.u)
        return self.rules[points].root(solution.p, solution.root)

    def start(self, goal: float, tolerance: Tolerance) -> Solution:
        """The solution at p = 2, for a march that is to meet the tolerance at `goal`."""
        root = linear_eigenfunction(self.space, self.forms, self.track.points, self.options.petsc_options)
        start = Solution(2.0, self.space.values(), root)
        return self.correct(start, tolerance, rough=True) if tolerance.load else start

    def march(self, p: float, tolerance: Tolerance, progress: Progress) -> Solution:
        if not self.track.history:
            self.track.add(self.start(p, tolerance))
        while self.track.history[-1].p < p:
            self.advance(p, tolerance)
            progress(self.track.history[-1].p)
        return self.track.history[-1]

    def integrate_accurately(self, tolerance: Tolerance, agreement: float = AGREEMENT) -> Solution:
        """Raise the number of points, and solve again, until a finer rule agrees."""
        while True:
            solution = self.track.history[-1]
            self.space.assign(solution.u)
            points = self.rules.sufficient(self.track.points, solution.p, solution.root, agreement)
            if points == self.track.points:
                return solution
            self.track.points = points
            self.track.add(self.correct(solution, tolerance))
