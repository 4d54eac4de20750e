"""The options of a solve, checked before Firedrake is imported."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from plapeig.errors import InputError, nearest

METHODS = ("newton", "paper")
RESCALINGS = ("none", "distance", "threshold")
LARGEST_P = 10_000
MOST_POINTS = 128


def exponents(p: float | Iterable[float]) -> list[float]:
    """The distinct values of p, in increasing order."""
    try:
        values = sorted({float(value) for value in ([p] if np.isscalar(p) else p)})  # type: ignore[union-attr, arg-type]
    except (TypeError, ValueError):
        raise InputError(f"p is {p!r}. Give a number, or a list of numbers.") from None
    if not values:
        raise InputError("no p was given. Give at least one.")
    for value in values:
        if not 2 <= value <= LARGEST_P:
            raise InputError(f"p = {value:g} is out of range. Give p from 2 to {LARGEST_P}.")
    return values


def _choose(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(
            f"--{name} is {value!r}. Did you mean {nearest(str(value), choices)}? Choose from {', '.join(choices)}."
        )


@dataclass(frozen=True)
class SolverOptions:
    """The options of `plapeig solve` that steer the solver. See docs/reference.md."""

    method: str = "newton"
    quadrature: str | int = "accurate"
    max_steps: int | None = None
    petsc_options: Mapping[str, str | float | None] = field(default_factory=dict)
    tol: float | None = None
    max_dofs: int = 200_000
    # The rest belong to the paper's method, and default to its values.
    rescale: str = "none"
    dp: float = 1.0
    eta: float = 1e-5
    c1: float = 1e-3
    tau_minus: float = 2.0
    tau_plus: float = 20.0
    newton_tol: float = 1e-7
    cg_tol: float = 1e-6

    def __post_init__(self) -> None:
        _choose("method", self.method, METHODS)
        _choose("rescale", self.rescale, RESCALINGS)
        if str(self.quadrature).isdecimal() and 2 <= int(self.quadrature) <= MOST_POINTS:
            object.__setattr__(self, "quadrature", int(self.quadrature))
        elif self.quadrature not in ("accurate", "paper"):
            raise InputError(
                f"--quadrature is {self.quadrature!r}. Give accurate, paper, or 2 to {MOST_POINTS} points."
            )
        for name, low, high in (
            ("dp", 1e-4, math.inf), ("eta", 0, 1), ("c1", 0, 0.5), ("tau_minus", 0, math.inf),
            ("tau_plus", self.tau_minus, math.inf), ("newton_tol", 0, 1), ("cg_tol", 0, 1), ("tol", 1e-11, 1),
        ):  # fmt: skip
            value = getattr(self, name)
            if not (isinstance(value, int | float | np.number) and low < value < high) and (name, value) != (
                "tol",
                None,
            ):
                raise InputError(
                    f"--{name.replace('_', '-')} is {value!r}. Give a number above {low:g} and below {high:g}."
                )
        for name in ("max_steps", "max_dofs"):
            value = getattr(self, name)
            if not (isinstance(value, int | np.integer) and value > 0) and (name, value) != ("max_steps", None):
                raise InputError(f"--{name.replace('_', '-')} is {value!r}. Give a positive whole number.")
        if self.tol is not None and (self.method, self.quadrature) != ("newton", "accurate"):
            raise InputError("--tol chooses its own method and quadrature. Leave out --method and --quadrature.")
