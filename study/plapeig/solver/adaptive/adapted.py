"""One mesh of an adaptive sequence, and the solve on it, which needs only λ to converge."""

from dataclasses import dataclass, replace

import numpy as np

from plapeig.options import SolverOptions
from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.continuation.branch import MINIMUM, Branch, Method
from plapeig.solver.fem.forms import Forms
from plapeig.solver.fem.quadrature import LADDER, Discretisation
from plapeig.solver.fem.shape_derivative import ShapeDerivative
from plapeig.solver.newton.convergence import Tolerance
from plapeig.solver.state import BranchState, Solution

# Exact at p = 2 in degrees 3 and 4, which thus share their rule.
FEWEST_POINTS = 6
# No solve is looser than this in log λ, since it is the guess for the next.
LARGEST_ERROR = 0.01
# More than on a fixed mesh, since a peak may have to cross many small cells.
MAX_ADAPTIVE_STEPS = 200
# A smaller share of source is lost in round-off.
LEAST_SOURCE = 1e-14
# Two rules that differ by more than this in log λ mean that |∇u|^p has a spike between the points of the coarser.
HIDDEN_SPIKE = 0.1
# The share of the error that the quadrature may have.
FOR_RULE = 0.05
# Across a nodal line the rules converge slowly. λ is stationary, and is reported under a finer rule anyway.
FOR_RULE_ON_NODAL_LINE = 0.25


def fewest_points(degree: int) -> int:
    """Exact at p = 2 on flat cells, also for the next degree."""
    return max(FEWEST_POINTS, next(points for points in LADDER if points >= degree + 2))


def for_eigenvalue(error: float, p: float = 2, with_source: bool = False) -> Tolerance:
    """While the mesh changes only λ has to converge, to far below its error.

    The regularisation usually moves λ by under error/50. But it rewards a u that gathers at one place on a long ridge,
    and can pay about p times its size in log λ for that.

    A source term keeps a peak in every lobe, and raises λ by less than its share. The regularisation must then be too
    small to flatten those peaks.
    """
    error = min(error, LARGEST_ERROR)
    if with_source:
        ε = max(error / 5, LEAST_SOURCE)
        return Tolerance(np.inf, np.inf, error / 5000, ε / (4 * p), ε, definite_at=max(p * ε, 1e-6))
    return Tolerance(np.inf, np.inf, decrease=error / 1000, regularisation=error * min(0.2, 2 / p))


def branch_on(mesh: AdaptiveMesh, degree: int, points: int, like: Branch) -> Branch:
    """With the forms, options and method of another branch, in whose account its steps count."""
    discretisation = Discretisation(lambda: mesh.space(degree), like.discretisation.forms)
    return Branch(discretisation, like.options, BranchState(points), like.method, like.account)


def first_branch(
    mesh: AdaptiveMesh,
    degree: int,
    forms: Forms,
    options: SolverOptions,
    method: Method = MINIMUM,
    account: BranchState | None = None,
) -> Branch:
    options = replace(options, max_steps=options.max_steps or MAX_ADAPTIVE_STEPS)
    discretisation = Discretisation(lambda: mesh.space(degree), forms)
    return Branch(discretisation, options, BranchState(fewest_points(degree)), method, account)


@dataclass(frozen=True, eq=False)
class Adapted:
    """`inherited` is the solution on the mesh before. The built-in domains have one lobe, and need no source term."""

    mesh: AdaptiveMesh
    branch: Branch
    inherited: Solution | None = None
    with_source: bool = False

    @property
    def solution(self) -> Solution:
        return self.branch.solution

    @property
    def degree(self) -> int:
        return self.branch.space.V.ufl_element().degree()

    @property
    def p(self) -> float:
        return self.latest.p

    @property
    def latest(self) -> Solution:
        """The solution, or the guess if there is none yet."""
        return self.inherited if self.inherited and not self.branch.state.history else self.solution

    def raised_to(self, richer: Branch) -> Solution:
        """The solution, in another space on the same mesh."""
        return replace(
            self.solution, u=self.mesh.prolong(self.mesh, self.branch.space, self.solution.u, richer.space.V)
        )

    def shape_derivative(self) -> ShapeDerivative:
        functions = [name for name, weight in self.mesh.level.weights.items() if weight.function]
        return ShapeDerivative(self.branch.integrals, functions)

    def on(self, finer: AdaptiveMesh) -> "Adapted":
        """The same problem on a refinement of the mesh, with one rule less, and not yet solved."""
        old = self.branch
        points = max(fewest_points(self.degree), LADDER[LADDER.index(old.state.points) - 1])
        branch = branch_on(finer, self.degree, points, old)
        u = finer.prolong(self.mesh, old.space, self.solution.u, branch.space.V)
        old.release()
        return replace(self, mesh=finer, branch=branch, inherited=replace(self.solution, u=u))

    def tolerance(self, error: float, p: float) -> Tolerance:
        return for_eigenvalue(error, p, self.with_source)

    def solve(self, error: float, expected: float = 0.0) -> Solution:
        """Raise the rule a step at a time, until one of twice the points moves log λ by a small part of `error`.

        If the mesh is `expected` to have a larger error, a part of that is enough.
        """
        branch = self.branch
        state = self.branch.state
        share = FOR_RULE_ON_NODAL_LINE if branch.method.changes_sign else FOR_RULE
        guess = None if state.history else self.inherited
        while True:
            if guess is not None:
                tolerance = self.tolerance(error, guess.p)
                state.add(branch.correct(guess, tolerance, rough=guess is self.inherited))
            guess = self.solution
            _, disagreement = next(branch.discretisation.disagreements(guess, state.points))
            if disagreement <= share * max(error, expected):
                return guess
            state.points = LADDER[LADDER.index(state.points) + 1]
            if disagreement > HIDDEN_SPIKE and self.inherited and self.inherited.p == guess.p:
                guess = self.inherited
