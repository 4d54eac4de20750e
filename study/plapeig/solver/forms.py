"""The integrands of the eigenproblem, in the paper's notation. They are the same on any domain.

In the energy, u is divided by `unit`. The paper's method sets it to 1. The default method sets it to λ^(1/p), which
leaves λ = 1 and keeps every power in range whatever the size of the domain.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from ufl import grad, inner
from ufl.core.expr import Expr

from plapeig.problem import Problem, Term


def energy(u: Expr, p: Expr, unit: Expr) -> Expr:
    """|∇u|^p"""
    return (inner(grad(u), grad(u)) / unit**2) ** (p / 2)


def mass(u: Expr, p: Expr) -> Expr:
    """|u|^p"""
    return abs(u) ** p


def flux(u: Expr, v: Expr, p: Expr, η: Expr, unit: Expr) -> Expr:
    """γ ∇u·∇v, where γ = (η² + |∇u|²)^((p−2)/2)"""
    Du, Dv = grad(u) / unit, grad(v) / unit
    return (η**2 + inner(Du, Du)) ** ((p - 2) / 2) * inner(Du, Dv)


def source(u: Expr, v: Expr, p: Expr, λ: Expr) -> Expr:
    """λ |u|^(p−2) u v"""
    return λ * abs(u) ** (p - 2) * u * v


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
    return energy(w, p, unit) - energy(u, p, unit) - p * flux(u, w - u, p, η, unit)


@dataclass(frozen=True)
class State:
    """Where the forms are evaluated."""

    u: Expr
    p: Expr
    η: Expr
    unit: Expr


@dataclass(frozen=True)
class Integrand:
    """A term, and its first two derivatives over p. The first comes multiplied by a coefficient."""

    value: Callable[[State], Expr]
    first: Callable[[State, Expr, Expr], Expr]
    second: Callable[[State, Expr, Expr], Expr]


INTEGRANDS = {
    "gradient": Integrand(
        lambda at: energy(at.u, at.p, at.unit),
        lambda at, v, c: c * flux(at.u, v, at.p, at.η, at.unit),
        lambda at, w, v: stiffness(at.u, w, v, at.p, at.η, at.unit),
    ),
    "value": Integrand(
        lambda at: mass(at.u / at.unit, at.p),
        lambda at, v, c: source(at.u / at.unit, v / at.unit, at.p, c),
        lambda at, w, v: weighted_mass(at.u / at.unit, w / at.unit, v / at.unit, at.p),
    ),
}


@dataclass(frozen=True)
class Forms:
    """The sums of a problem's terms. The rest of the solver knows no single term."""

    above: tuple[Term, ...] = Problem.energy
    below: tuple[Term, ...] = Problem.mass

    @staticmethod
    def of(problem: Problem) -> "Forms":
        return Forms(problem.energy, problem.mass)

    def energy(self, at: State) -> Expr:
        return sum(INTEGRANDS[term.of].value(at) for term in self.above)

    def mass(self, at: State) -> Expr:
        return sum(INTEGRANDS[term.of].value(replace(at, unit=1)) for term in self.below)

    def source(self, at: State, v: Expr, λ: Expr) -> Expr:
        return sum(INTEGRANDS[term.of].first(replace(at, unit=1), v, λ) for term in self.below)

    def residual(self, at: State, v: Expr, λ: Expr) -> Expr:
        """The paper's −b."""
        return sum(INTEGRANDS[term.of].first(at, v, 1) for term in self.above) - self.source(at, v, λ)

    def matrices(self, at: State, w: Expr, v: Expr) -> tuple[Expr, Expr]:
        """K and M."""
        K = sum(INTEGRANDS[term.of].second(at, w, v) for term in self.above)
        return K, sum(INTEGRANDS[term.of].second(replace(at, unit=1), w, v) for term in self.below)
