"""What each eigenpair must pass before it is reported, by a route other than the one that found it."""

from functools import cached_property

import numpy as np

from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.fem.forms import Forms
from plapeig.solver.fem.quadrature import Discretisation, reported_rule
from plapeig.solver.fem.space import Space
from plapeig.solver.state import Solution

# In log λ. Round-off is far smaller, and a Dirichlet vertex that was missed costs far more.
SAME_QUOTIENT = 1e-7
# The paper's method converges less tightly than the default one, and regularises.
SAME_BRANCH = 1e-4
_OUR_FAULT = "That is a fault in plapeig, so please report it."


def withheld(pair: Eigenpair, reason: str) -> Eigenpair:
    return Eigenpair(
        pair.p,
        False,
        pair.newton_steps,
        message=f"the result at p = {pair.p:g} is withheld: {reason}",
        index=pair.index,
    )


class WholeMesh:
    """Checks an eigenpair that was found on one piece against the problem as it was posed."""

    def __init__(self, problem: Problem, options: SolverOptions) -> None:
        self.level = problem.domain.finest
        self.forms = Forms.of(problem)
        self.options = options

    @cached_property
    def _discretisation(self) -> Discretisation:
        return Discretisation(lambda: Space.linear(self.level), self.forms)

    def checked(self, pair: Eigenpair, in_pieces: bool) -> Eigenpair:
        if (u := pair.eigenfunction) is None or not pair.root:
            return pair
        fixed = self.options.tol is None and 1 < pair.p < np.inf
        constrained = self.level.dirichlet if fixed else self.level.with_capacity(max(pair.p, 1.5))
        if not np.isfinite(u).all() or u[constrained.mask(len(u))].any():
            return withheld(pair, f"u does not vanish on the Dirichlet set. {_OUR_FAULT}")
        if fixed and in_pieces:
            points = reported_rule(self.options.quadrature, pair.quadrature_points or 0)
            root = self._discretisation.root(Solution(pair.p, u, pair.root), points)
            if not pair.p * abs(np.log(root / pair.root)) <= SAME_QUOTIENT:
                return withheld(pair, f"λ is not the quotient of u on the whole mesh. {_OUR_FAULT}")
        return pair


def against_default_method(pair: Eigenpair, least: Eigenpair) -> Eigenpair:
    """The paper's method follows one branch from p = 2, and cannot tell when another has become the least."""
    if pair.root is None:
        return pair
    if least.root is None:
        return withheld(pair, f"the default method could not confirm that it is the least ({least.message})")
    if pair.p * np.log(pair.root / least.root) > SAME_BRANCH:
        return withheld(pair, "the paper's method followed a branch that is not the least. Use --method newton.")
    return pair
