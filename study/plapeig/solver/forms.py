"""The integrands of the eigenproblem, in the paper's notation. They are the same on any domain.

Every gradient is divided by `unit`. The paper's method sets it to 1. The default method sets it to λ^(1/p), which
leaves λ = 1 and keeps every power in range whatever the size of the domain.
"""

from ufl import grad, inner
from ufl.core.expr import Expr


def energy(u: Expr, p: Expr, unit: Expr) -> Expr:
    """|∇u|^p"""
    return (inner(grad(u), grad(u)) / unit**2) ** (p / 2)


def mass(u: Expr, p: Expr) -> Expr:
    """|u|^p"""
    return abs(u) ** p


def residual(u: Expr, v: Expr, p: Expr, λ: Expr, η: Expr, unit: Expr) -> Expr:
    """γ ∇u·∇v − λ |u|^(p−2) u v, where γ = (η² + |∇u|²)^((p−2)/2). This is the paper's −b."""
    Du, Dv = grad(u) / unit, grad(v) / unit
    γ = (η**2 + inner(Du, Du)) ** ((p - 2) / 2)
    return γ * inner(Du, Dv) - λ * abs(u) ** (p - 2) * u * v


def stiffness(u: Expr, w: Expr, v: Expr, p: Expr, η: Expr, unit: Expr) -> Expr:
    """K: γ ∇v·(I + (p − 2) ∇u ⊗ ∇u / (η² + |∇u|²)) ∇w"""
    Du, Dw, Dv = grad(u) / unit, grad(w) / unit, grad(v) / unit
    square = η**2 + inner(Du, Du)
    γ = square ** ((p - 2) / 2)
    return γ * inner(Dw, Dv) + γ * (p - 2) / square * inner(Du, Dw) * inner(Du, Dv)


def linear_stiffness(w: Expr, v: Expr, unit: Expr) -> Expr:
    """K for p = 2"""
    return inner(grad(w), grad(v)) / unit**2


def weighted_mass(u: Expr, w: Expr, v: Expr, p: Expr) -> Expr:
    """M: (p − 1) |u|^(p−2) w v"""
    return (p - 1) * abs(u) ** (p - 2) * w * v


def excess_energy(w: Expr, u: Expr, p: Expr, η: Expr, unit: Expr) -> Expr:
    """|∇w|^p less its linearisation about u. It is never negative, and is zero where ∇w = ∇u."""
    return energy(w, p, unit) - energy(u, p, unit) - p * residual(u, w - u, p, 0, η, unit)
