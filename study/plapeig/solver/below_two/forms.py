"""The energy smoothed by η, and its primal–dual linearisation."""

from dataclasses import dataclass

from ufl import grad, inner, max_value, sqrt
from ufl.core.expr import Expr

from plapeig.solver.forms import Forms, State

# Guards 0 · ∞ where u = 0. It is far below any η, so that a room with a minute u still feels its own source.
NEGLIGIBLE_VALUE = 1e-100


def slope(u: Expr, at: State) -> Expr:
    """√(η² + |∇u|²)"""
    return sqrt(at.η**2 + inner(grad(u), grad(u)) / at.unit**2)


def next_direction(n: Expr, before: Expr, at: State) -> Expr:
    """Newton's step for n √(η² + |∇u|²) = ∇u, as u goes from `before` to `at.u`, clipped to the unit ball."""
    Du, step, size = grad(before) / at.unit, grad(at.u - before) / at.unit, slope(before, at)
    n = (Du + step - n * inner(Du, step) / size) / size
    return n / max_value(1, sqrt(inner(n, n)))


@dataclass(frozen=True)
class SmoothedForms(Forms):
    """`n` is the flux's direction. As an unknown of its own, it keeps the step sound where ∇u turns or vanishes."""

    n: Expr = None

    def energy(self, at: State) -> Expr:
        return slope(at.u, at) ** at.p

    def source(self, at: State, v: Expr, λ: Expr) -> Expr:
        return λ * (NEGLIGIBLE_VALUE**2 + at.u**2) ** (at.p / 2 - 1) * at.u * v

    def matrices(self, at: State, w: Expr, v: Expr) -> tuple[Expr, Expr]:
        """K has the symmetric part of γ (I + (p − 2) n ⊗ ∇u/|∇u|)."""
        Du, Dw, Dv = (grad(each) / at.unit for each in (at.u, w, v))
        size, p, n = slope(at.u, at), at.p, self.n
        turning = (inner(n, Dv) * inner(Du, Dw) + inner(n, Dw) * inner(Du, Dv)) / (2 * size)
        K = size ** (p - 2) * (inner(Dw, Dv) + (p - 2) * turning)
        return K, (p - 1) * (at.η**2 + at.u**2) ** (p / 2 - 1) * w * v
