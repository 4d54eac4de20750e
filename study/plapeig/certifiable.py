"""What `--certify` refuses, before any solve."""

from typing import Never

import numpy as np

from plapeig.errors import InputError
from plapeig.geometry.domain import Domain
from plapeig.geometry.domain.adaptive_start import chart_of
from plapeig.geometry.domain.contacts import by_contacts
from plapeig.options import SolverOptions
from plapeig.results.certificate import LARGEST_P, LEAST_P, obstacle


def _refuse(what: str) -> Never:
    raise InputError(
        f"--certify does not cover {what}. It is for the first eigenvalue, at p from {LEAST_P} to {LARGEST_P}, on "
        "polygons and polyhedral surfaces. Leave it out for an estimated error."
    )


def check_request(exponents: list[float], options: SolverOptions) -> None:
    if (options.count or options.index) > 1:
        _refuse("higher eigenpairs, which --index and --count ask for")
    for p in exponents:
        if not LEAST_P <= p <= LARGEST_P:
            _refuse(f"p = {p:g}")


def check_domain(domain: Domain, exponents: list[float]) -> None:
    level = domain.finest
    if level.mesh.dimension == 2 and (chart_of(domain) or domain.builtin == "half-torus"):
        _refuse(f"curves, warped cells or gaps that were closed, which {domain.name} has")
    if found := obstacle(level):
        _refuse(found)
    if domain.approximated or not domain.conforming:
        _refuse(f"a domain that its mesh only approximates, as with {domain.approximated or 'curves or closed gaps'}")
    if domain.unconstrained_bodies():
        _refuse("a body with no Dirichlet or Robin condition, whose eigenvalue is 0")
    (apart, _), *others = by_contacts(domain, exponents)
    if others and np.count_nonzero(~apart.finest.constrained) > np.count_nonzero(~level.constrained):
        _refuse("parts that touch at a free point, at values of p on both sides of 2 in one run")
