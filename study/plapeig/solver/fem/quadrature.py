"""Quadrature. |∇u|^p is no polynomial, so Gauss rules are refined until doubling the points leaves λ as it is."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from plapeig.errors import ConvergenceError, RoundOffError
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.fem.energy import Energy
from plapeig.solver.fem.forms import Forms
from plapeig.solver.fem.load import LoadedEnergy
from plapeig.solver.fem.quotient import Quotient
from plapeig.solver.fem.space import Space
from plapeig.solver.state import BranchState, Solution

# Few rules, since each has its own kernels to compile.
LADDER = (2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256)
_LAST_ON_LADDER = {"interval": 256, "quadrilateral": 256, "triangle": 128, "tetrahedron": 32}
# Doubling the points moves λ by less than this, so that any finer rule moves it by less than 1e-6.
AGREEMENT = 4e-7
# A mesh's eigenvalue is promised to about this.
MOST_ROUND_OFF = 1e-6


class Discretisation:
    """A space, which is built when first needed, and its integrals under each rule, by number of points."""

    def __init__(self, make_space: Callable[[], Space], forms: Forms) -> None:
        self._make_space = make_space
        self.forms = forms
        self._integrals: dict[int, Energy] = {}

    @cached_property
    def space(self) -> Space:
        return self._make_space()

    def __getitem__(self, points: int) -> Any:
        """A `Quotient`, or for a boundary value problem a `LoadedEnergy`."""
        if points not in self._integrals:
            kind = LoadedEnergy if self.forms.loads else Quotient
            self._integrals[points] = kind(self.space, points, self.forms)
        return self._integrals[points]

    def root(self, solution: Solution, points: int) -> float:
        """The solution's `root` under this rule."""
        self.space.assign(solution.u)
        return self[points].root(solution.p, solution.root)

    def integrate_accurately(
        self, state: BranchState, correct: Callable[[Solution], Solution], agreement: float = AGREEMENT
    ) -> Solution:
        """Raise the state's number of points, and solve again, until a finer rule agrees on its last solution."""
        while True:
            solution = state.history[-1]
            points = next(n for n, change in self.disagreements(solution, state.points) if change <= agreement)
            if points == state.points:
                return solution
            state.points = points
            state.add(correct(solution))

    def best_rule(self, solution: Solution, points: int, agreement: float = AGREEMENT) -> tuple[int, float]:
        """The first from `points` on that meets the agreement, or else the last, and its disagreement."""
        with suppress(ConvergenceError):
            for best in self.disagreements(solution, points):
                if best[1] <= agreement:
                    break
        return best

    def eigenpair(self, solution: Solution, points: int, quadrature: str | int, steps: int) -> Eigenpair:
        """A converged solution on a fixed mesh, as it is reported."""
        reported = reported_rule(quadrature, points)
        root = float(solution.root if reported == points else self.root(solution, reported))
        bound = quadrature == "accurate"
        if solution.round_off > MOST_ROUND_OFF:
            raise RoundOffError(f"round-off leaves λ in doubt by {solution.round_off:.0e} of itself")
        pair = Eigenpair(solution.p, True, steps, root, solution.u, quadrature_points=points, upper_bound=bound)
        return replace(pair, mesh_error=solution.round_off or None)

    def disagreements(self, solution: Solution, points: int) -> Iterator[tuple[int, float]]:
        """Each rule from `points` on, and how far doubling it moves log λ. Raises when the rules run out.

        The last rule but one is compared with the last, since Gauss rules that fine converge in a single step.
        """
        ladder = [n for n in LADDER if points <= n <= _LAST_ON_LADDER[self.space.mesh.ufl_cell().cellname]]
        root = cache(partial(self.root, solution))
        for coarse in ladder[:-1]:
            fine = min(doubled(coarse), ladder[-1])
            yield coarse, solution.p * abs(np.log(root(coarse) / root(fine)))
        remedy = "Raise --refine." if self.forms.loads else "Raise --refine, or choose a rule with --quadrature N."
        raise ConvergenceError(solution.p, "no quadrature rule is accurate enough on cells this large", remedy)


def doubled(points: int) -> int:
    """The first rule with at least twice as many, or else the last."""
    return next((finer for finer in LADDER if finer >= 2 * points), LADDER[-1])


def first_rule(quadrature: str | int) -> int:
    """The points to solve with. The accurate rule grows from here as p does."""
    return {"paper": 2, "accurate": 3}[quadrature] if isinstance(quadrature, str) else quadrature


def reported_rule(quadrature: str | int, solved_with: int) -> int:
    return 3 if quadrature == "paper" else solved_with
