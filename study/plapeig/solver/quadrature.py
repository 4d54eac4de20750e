"""Which quadrature rule to solve with, and which to report with."""

from collections.abc import Iterator

import numpy as np

from plapeig.errors import ConvergenceError
from plapeig.solver.forms import Forms
from plapeig.solver.quotient import Quotient
from plapeig.solver.space import Space

# Few rules, since each has its own kernels to compile. Two places on is twice as many points.
LADDER = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
_LAST_ON_LADDER = {"interval": 256, "quadrilateral": 256, "triangle": 128, "tetrahedron": 32}
# Doubling the points moves λ by less than this, so that any finer rule moves it by less than 1e-6.
AGREEMENT = 4e-7


class Rules:
    """The quotients of one space, by number of points."""

    def __init__(self, space: Space, forms: Forms) -> None:
        self.space, self._forms = space, forms
        self._quotients: dict[int, Quotient] = {}

    def __getitem__(self, points: int) -> Quotient:
        if points not in self._quotients:
            self._quotients[points] = Quotient(self.space, points, self._forms)
        return self._quotients[points]

    def sufficient(self, points: int, p: float, root: float, agreement: float = AGREEMENT) -> int:
        """The first rule from `points` on that is accurate for the current u, whose root is near `root`."""
        return next(n for n, disagreement in self.disagreements(points, p, root) if disagreement <= agreement)

    def disagreements(self, points: int, p: float, root: float) -> Iterator[tuple[int, float]]:
        """Each rule from `points` on, and how far doubling it moves log λ. Raises when the rules run out.

        The last rule but one is compared with the last, since Gauss rules that fine converge in a single step.
        """
        ladder = [n for n in LADDER if points <= n <= _LAST_ON_LADDER[self.space.mesh.ufl_cell().cellname]]
        roots: dict[int, float] = {}
        for coarse, fine in zip(ladder[:-1], [*ladder[2:], ladder[-1]], strict=False):
            roots |= {n: self[n].root(p, root) for n in (coarse, fine) if n not in roots}
            yield coarse, p * abs(np.log(roots[coarse] / roots[fine]))
        remedy = "Raise --refine, or choose a rule with --quadrature N."
        raise ConvergenceError(p, "no quadrature rule is accurate enough on cells this large", remedy)


def first_rule(quadrature: str | int) -> int:
    """The points to solve with. The accurate rule grows from here as p does."""
    return {"paper": 2, "accurate": 3}[quadrature] if isinstance(quadrature, str) else quadrature


def reported_rule(quadrature: str | int, solved_with: int) -> int:
    return 3 if quadrature == "paper" else solved_with
