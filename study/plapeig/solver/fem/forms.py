"""The integrands of the Rayleigh quotient ∫|∇u|^p / ∫|u|^p and of its derivatives. They are the same on any domain.

The weak form of −Δ_p u = λ|u|^(p−2) u is ∫γ ∇u·∇v = λ ∫|u|^(p−2) u v, with γ = |∇u|^(p−2). K and M are the derivatives
of its two integrals. In the energy, u is divided by `unit`. The paper's method sets that to 1. The default method sets
it to λ^(1/p), which leaves λ = 1 and keeps every power in range whatever the size of the domain.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

from ufl import Form, FunctionSpace, Measure, ds, dx, exp, grad, inner, ln
from ufl.core.expr import Expr

from plapeig.problem import Problem, Term
from plapeig.solver.fem.coefficients import Coefficient, listed_measure

# Guards 0 · ∞ where u = 0, below p = 2.
NEGLIGIBLE_VALUE = 1e-200


def power(x: Expr, a: Expr) -> Expr:
    """xᵃ for x ≥ 0. Powers are much of the cost of assembly, and these two calls take a third less time than one."""
    return exp(a * ln(x + 1e-300)) if isinstance(a, Expr) else x**a


def energy(u: Expr, p: Expr, unit: Expr) -> Expr:
    """|∇u|^p"""
    return power(inner(grad(u), grad(u)) / unit**2, p / 2)


def mass(u: Expr, p: Expr) -> Expr:
    """|u|^p"""
    return power(abs(u), p)


def flux(u: Expr, v: Expr, p: Expr, η: Expr, unit: Expr) -> Expr:
    """γ ∇u·∇v, where γ = (η² + |∇u|²)^((p−2)/2)"""
    Du = grad(u) / unit
    Dv = grad(v) / unit
    return power(η**2 + inner(Du, Du), (p - 2) / 2) * inner(Du, Dv)


def mass_derivative(u: Expr, v: Expr, p: Expr, λ: Expr) -> Expr:
    """λ |u|^(p−2) u v"""
    return λ * power(abs(u) + NEGLIGIBLE_VALUE, p - 2) * u * v


def stiffness(u: Expr, w: Expr, v: Expr, p: Expr, η: Expr, unit: Expr) -> Expr:
    """K: γ ∇v·(I + (p − 2) ∇u ⊗ ∇u / (η² + |∇u|²)) ∇w"""
    Du = grad(u) / unit
    Dw = grad(w) / unit
    Dv = grad(v) / unit
    square = η**2 + inner(Du, Du)
    γ = power(square, (p - 2) / 2)
    return γ * inner(Dw, Dv) + γ * (p - 2) / square * inner(Du, Dw) * inner(Du, Dv)


def linear_stiffness(w: Expr, v: Expr, unit: Expr) -> Expr:
    """K for p = 2"""
    return inner(grad(w), grad(v)) / unit**2


def weighted_mass(u: Expr, w: Expr, v: Expr, p: Expr) -> Expr:
    """M: (p − 1) |u|^(p−2) w v"""
    return (p - 1) * power(abs(u), p - 2) * w * v


@dataclass(frozen=True)
class State:
    """Where the forms are evaluated. `weight` is the p-th root of one term's coefficient."""

    u: Expr
    p: Expr
    η: Expr
    unit: Expr
    dx: Measure = dx
    coefficients: Mapping[str, Coefficient] = field(default_factory=dict)
    weight: Expr = 1

    @property
    def local_unit(self) -> Expr:
        """A weight under the integral is a unit that varies from place to place."""
        return self.unit / self.weight

    def scaled(self, w: Expr) -> Expr:
        return w * self.weight / self.unit

    def integral(self, term: Term, integrand: Callable[["State"], Expr]) -> Form:
        at = replace(self, weight=self.coefficients[term.weight].root(self.p)) if term.weight else self
        return integrand(at) * self.measure(term)

    def measure(self, term: Term) -> Measure:
        boundary = ds(self.dx.ufl_domain(), degree=self.dx.metadata().get("quadrature_degree"))
        return self.dx if term.over == "domain" else boundary


@dataclass(frozen=True)
class Integrand:
    """A term, and its first two derivatives over p. The first comes multiplied by a coefficient.

    `linear` is the second at p = 2, with the weights as they are at the state's p.
    """

    value: Callable[[State], Expr]
    first: Callable[[State, Expr, Expr], Expr]
    second: Callable[[State, Expr, Expr], Expr]
    linear: Callable[[State, Expr, Expr], Expr]

    def excess(self, at: State, w: Expr) -> Expr:
        """The term at w less its linearisation about u. It is never negative, and is zero where the two agree."""
        return self.value(replace(at, u=w)) - self.value(at) - self.first(at, w - at.u, at.p)


INTEGRANDS = {
    "gradient": Integrand(
        lambda at: energy(at.u, at.p, at.local_unit),
        lambda at, v, c: c * flux(at.u, v, at.p, at.η, at.local_unit),
        lambda at, w, v: stiffness(at.u, w, v, at.p, at.η, at.local_unit),
        lambda at, w, v: linear_stiffness(w, v, at.local_unit),
    ),
    "value": Integrand(
        lambda at: mass(at.scaled(at.u), at.p),
        lambda at, v, c: mass_derivative(at.scaled(at.u), at.scaled(v), at.p, c),
        lambda at, w, v: weighted_mass(at.scaled(at.u), at.scaled(w), at.scaled(v), at.p),
        lambda at, w, v: at.scaled(w) * at.scaled(v),
    ),
}


@dataclass(frozen=True)
class Forms:
    """The sums of a problem's terms."""

    above: tuple[Term, ...] = Problem.energy
    below: tuple[Term, ...] = Problem.mass
    loads: tuple[Term, ...] = field(default=(), kw_only=True)

    def measure(self, V: FunctionSpace, points: int) -> Measure:
        return listed_measure(V, points)

    @staticmethod
    def of(problem: Problem) -> "Forms":
        return Forms(problem.energy, problem.mass, loads=problem.load)

    def integrand(self, term: Term, in_energy: bool) -> Integrand:
        return INTEGRANDS[term.of]

    def _of_energy(self, at: State, part: Callable[[Integrand, State], Expr]) -> Form:
        return sum(at.integral(term, partial(part, self.integrand(term, True))) for term in self.above)

    def _of_mass(self, at: State, part: Callable[[Integrand, State], Expr]) -> Form:
        at = replace(at, unit=1)
        return sum(at.integral(term, partial(part, self.integrand(term, False))) for term in self.below)

    def energy(self, at: State) -> Form:
        return self._of_energy(at, lambda term, at: term.value(at))

    def mass(self, at: State) -> Form:
        return self._of_mass(at, lambda term, at: term.value(at))

    def load(self, at: State, v: Expr, kind: str = "load") -> Form:
        """∫f v + ∫H v, or the same for the sinks. It is 0 if there is no such term."""
        terms = (term for term in self.loads if term.of == kind)
        return sum(at.coefficients[str(term.weight)].values * v * at.measure(term) for term in terms)

    def without_robin(self) -> "Forms":
        return replace(self, above=tuple(term for term in self.above if term.of == "gradient"))

    def mass_derivative(self, at: State, v: Expr, λ: Expr) -> Form:
        return self._of_mass(at, lambda term, at: term.first(at, v, λ))

    def energy_derivative(self, at: State, v: Expr) -> Form:
        """∫γ ∇u·∇v"""
        return self._of_energy(at, lambda term, at: term.first(at, v, 1))

    def residual(self, at: State, v: Expr, λ: Expr) -> Form:
        """∫γ ∇u·∇v − λ ∫|u|^(p−2) u v, which is the paper's −b."""
        return self.energy_derivative(at, v) + self.mass_derivative(at, v, -λ)

    def stiffness(self, at: State, w: Expr, v: Expr) -> Form:
        """K"""
        return self._of_energy(at, lambda term, at: term.second(at, w, v))

    def matrices(self, at: State, w: Expr, v: Expr, factor: Expr = 1) -> tuple[Form, Form]:
        """K, and M times a factor."""
        M = self._of_mass(at, lambda term, at: factor * term.second(at, w, v))
        return self.stiffness(at, w, v), M

    def linear(self, at: State, w: Expr, v: Expr, factor: Expr = 1) -> Form:
        """K at p = 2, times a factor."""
        return self._of_energy(at, lambda term, at: factor * term.linear(at, w, v))

    def excess(self, at: State, w: Expr) -> Form:
        return self._of_energy(at, lambda term, at: term.excess(at, w))
