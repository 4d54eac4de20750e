"""The energy ∫(η² + |∇u|²)^(p/2) for p < 2, and the primal–dual form of its Hessian."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from ufl import FunctionSpace, Jacobian, Measure, dot, dx, grad, inner, max_value, sign, sqrt
from ufl.core.expr import Expr
from ufl.domain import extract_unique_domain

from plapeig.problem import Term
from plapeig.solver.fem.forms import INTEGRANDS, Forms, Integrand, State


def slope(u: Expr, at: State) -> Expr:
    """√(η² + |∇u|²)"""
    return sqrt(at.η**2 + inner(grad(u), grad(u)) / at.local_unit**2)


def next_direction(n: Expr, before: Expr, at: State) -> Expr:
    """Newton's step for n √(η² + |∇u|²) = ∇u, as u goes from `before` to `at.u`, clipped to the unit ball."""
    Du = grad(before) / at.local_unit
    step = grad(at.u - before) / at.local_unit
    size = slope(before, at)
    n = (Du + step - n * inner(Du, step) / size) / size
    return n / max_value(1, sqrt(inner(n, n)))


def softened(u: Expr, square: Expr, p: Expr) -> Expr:
    """(p − 1) |u|^(p−2), with `square` added to u². That loses a little of its integral, so no descent is feigned."""
    return (p - 1) * (square + u**2) ** (p / 2 - 1)


def averaged(u: Expr, square: Expr, p: Expr) -> Expr:
    """The mean of the same over u ± √square. That keeps its integral, and so the sign of a slight curvature."""
    above, below = (sign(each) * abs(each) ** (p - 1) for each in (u + sqrt(square), u - sqrt(square)))
    return (above - below) / (2 * sqrt(square))


MassCoefficient = Callable[[Expr, Expr, Expr], Expr]


@dataclass(frozen=True)
class SmoothedForms(Forms):
    """`n` is the flux's direction. As an unknown of its own, it keeps the step sound where ∇u turns or vanishes.

    For |u|^p in the energy, the sign of the `previous` iterate does the same. `thickness` is the domain's size over
    its boundary's, with which the smoothing costs as much on the one as on the other.
    """

    n: Expr = None
    previous: Expr = None
    thickness: Expr = 1
    nodal_width: Expr = 0
    mass_coefficient: MassCoefficient = softened

    def measure(self, V: FunctionSpace, points: int) -> Measure:
        """n lives at the points of Firedrake's own rule."""
        return dx(domain=V.mesh(), degree=2 * points - 1)

    def integrand(self, term: Term, in_energy: bool) -> Integrand:
        plain = INTEGRANDS[term.of]
        if term.of == "gradient":
            return replace(plain, value=lambda at: slope(at.u, at) ** at.p, second=self._stiffness)
        if term.of != "value":
            return plain
        if not in_energy:
            return replace(plain, second=self._mass)

        def size(u: Expr, at: State) -> Expr:
            thickness = self.thickness if term.over == "boundary" else 1
            return sqrt(at.η**2 * thickness ** (2 / at.p) + at.scaled(u) ** 2)

        def second(at: State, w: Expr, v: Expr) -> Expr:
            turning = at.scaled(self.previous) / size(self.previous, at) * at.scaled(at.u) / size(at.u, at)
            return size(at.u, at) ** (at.p - 2) * (1 + (at.p - 2) * turning) * at.scaled(w) * at.scaled(v)

        return replace(
            plain,
            value=lambda at: size(at.u, at) ** at.p,
            first=lambda at, v, c: c * size(at.u, at) ** (at.p - 2) * at.scaled(at.u) * at.scaled(v),
            second=second,
        )

    def _mass(self, at: State, w: Expr, v: Expr) -> Expr:
        """(p − 1) |u|^(p−2) w v. A Gauss point that lies on a nodal line would feign a direction of descent.

        So the coefficient is smoothed by the change of u over the `nodal_width`, which is a fraction of the cell.
        """
        change = self.nodal_width * dot(grad(at.u), Jacobian(extract_unique_domain(at.u)))
        square = at.η**2 + at.scaled(1) ** 2 * inner(change, change)
        return self.mass_coefficient(at.scaled(at.u), square, at.p) * at.scaled(w) * at.scaled(v)

    def _stiffness(self, at: State, w: Expr, v: Expr) -> Expr:
        """The symmetric part of γ (I + (p − 2) n ⊗ ∇u/|∇u|)."""
        Du, Dw, Dv = (grad(each) / at.local_unit for each in (at.u, w, v))
        size = slope(at.u, at)
        p = at.p
        n = self.n
        turning = (inner(n, Dv) * inner(Du, Dw) + inner(n, Dw) * inner(Du, Dv)) / (2 * size)
        return size ** (p - 2) * (inner(Dw, Dv) + (p - 2) * turning)
