"""What is solved."""

import hashlib
import json
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

from plapeig.geometry.domain import Domain


@dataclass(frozen=True)
class Term:
    """One integral: ∫|∇u|^p, ∫|u|^p, or the load ∫u. solver/fem/forms.py has its integrand and derivatives.

    `weight` names a coefficient under the integral, which the domain's levels hold. A `sink` is a load of whatever
    size balances the others.
    """

    of: Literal["gradient", "value", "load", "sink"]
    weight: str | None = None
    over: Literal["domain", "boundary"] = "domain"


ROBIN = Term("value", "robin", "boundary")
_PARTS = ("energy", "mass", "load")


@dataclass(frozen=True, eq=False)
class Problem:
    """For each p, critical value number `index` of Σ energy / Σ mass, with u = 0 on the domain's Dirichlet set.

    With a `lowest` index, it is all from that one to `index`. A boundary value problem has no mass, and
    minimises Σ energy / p − Σ load.
    """

    domain: Domain
    energy: tuple[Term, ...] = (Term("gradient"),)
    mass: tuple[Term, ...] = (Term("value"),)
    index: int = 1
    lowest: int | None = None
    load: tuple[Term, ...] = ()

    @staticmethod
    def posed(domain: Domain, index: int = 1, lowest: int | None = None) -> "Problem":
        """With the terms that the domain's conditions and weights call for."""
        a, ρ = (name if name in domain.finest.weights else None for name in ("stiffness", "density"))
        robin = [ROBIN] if domain.finest.robin else []
        return Problem(domain, (Term("gradient", a), *robin), (Term("value", ρ),), index, lowest)

    @staticmethod
    def loaded(domain: Domain) -> "Problem":
        """The boundary value problem for the domain's data."""
        flux = [Term("load", "flux", "boundary")] if domain.finest.named("flux") else []
        return replace(Problem.posed(domain), mass=(), load=(Term("load", "source"), *flux))

    @property
    def indices(self) -> list[int]:
        return list(range(self.lowest or self.index, self.index + 1))

    @property
    def extras(self) -> list[str]:
        """The flags that make it more than the first eigenpair of the plain quotient."""
        flags = [f"--{term.weight}" for term in (*self.energy, *self.mass) if term.weight]
        if self.index > 1:
            flags.append(f"--count {self.index}" if self.lowest else f"--index {self.index}")
        return flags

    def on(self, **changes: Any) -> "Problem":
        """The same problem, with other values for these fields of its domain."""
        return replace(self, domain=replace(self.domain, **changes))

    def on_finest(self) -> "Problem":
        return self.on(levels=[replace(self.domain.finest, prolongation=None)], coarse=False)

    def description(self) -> dict[str, Any]:
        """All but the meshes, as JSON."""
        terms = {part: [asdict(term) for term in getattr(self, part)] for part in _PARTS}
        geometry = {name: getattr(self.domain, name) for name in ("builtin", "conforming", "scale", "unit", "measures")}
        return terms | {"index": self.index, "lowest": self.lowest, "geometry": geometry}

    @staticmethod
    def described(domain: Domain, description: dict[str, Any]) -> "Problem":
        energy, mass, load = (tuple(Term(**term) for term in description.get(part, ())) for part in _PARTS)
        return Problem(domain, energy, mass, description["index"], description.get("lowest"), load).on(
            **description["geometry"]
        )

    def digest(self) -> str:
        return hashlib.sha256(json.dumps([self.domain.digest(), self.description()]).encode()).hexdigest()
