"""The spelling of Robin conditions and of weights. Nothing is ever evaluated as code."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

from plapeig.errors import InputError
from plapeig.options import selectors

WEIGHT_FORMS = "VALUE, VALUE:tag:NAME or array:NAME"
# The flags whose numbers may have any sign.
SIGNED = ("--source", "--value", "--flux")


def _number(text: Any) -> float:
    try:
        return math.nan if isinstance(text, bool) else float(str(text).replace("\u2212", "-"))
    except ValueError:
        return math.nan


def robin_parts(spec: Any) -> tuple[float, str]:
    """β, and the selector of its part of the boundary."""
    number, colon, where = str(spec).partition(":")
    if not 0 <= (β := _number(number)) < math.inf:
        cause = "β is negative" if β < 0 else "it does not start with a finite number"
        raise InputError(f"--robin is {spec!r}: {cause}. Write BETA or BETA:SPEC, with BETA at least 0.")
    text, kind, _ = selectors.parse(where if colon else "boundary")
    if kind == "none":
        raise InputError(f"--robin {spec} names no part of the boundary. Leave it out.")
    return β, text


def conditions(given: Any) -> tuple[str, ...]:
    specs = () if given is None else given if isinstance(given, list | tuple) else [given]
    return tuple(map(_spelt_out, specs))


def _spelt_out(spec: Any) -> str:
    """One without a part of its own stays so, since it gives way to a flux."""
    β, where = robin_parts(spec)
    return f"{β!r}:{where}" if ":" in str(spec) else repr(β)


def weight_parts(spec: Any, flag: str = "") -> tuple[Any, str | None]:
    """A number, an array, a function or the name of an array, and the tag that it is confined to."""
    if not isinstance(spec, str | Real):
        return spec, None
    first, _, rest = (part.strip() for part in str(spec).partition(":"))
    if first.lower() == "array" and rest:
        return rest, None
    kind, _, label = (part.strip() for part in rest.partition(":"))
    if (math.isnan(value := _number(first)) and first.lower() != "nan") or (
        rest and (kind.lower() != "tag" or not label)
    ):
        raise InputError(f"{flag} is {spec!r}. Write {WEIGHT_FORMS}. A formula can be given in Python, as a function.")
    if flag.startswith(SIGNED) and not math.isfinite(value):
        raise InputError(f"{flag} is {value:g}. Give a finite number.")
    if not 0 < value < math.inf and not flag.startswith(SIGNED):
        place = f"in tag:{label}" if label else "on the whole domain"
        raise InputError(f"{flag} is {value:g} {place}. A weight must be positive and finite.")
    return value, label or None


def weights(given: Any, flag: str) -> tuple[Any, ...]:
    """A list of several plain numbers is one array, and any other list has several weights."""
    is_array = isinstance(given, list | tuple) and len(given) > 1 and all(isinstance(each, Real) for each in given)
    specs = () if given is None else given if isinstance(given, list | tuple) and not is_array else [given]
    found = tuple(spec if isinstance(spec, str | Real) or callable(spec) else _array(spec, flag) for spec in specs)
    if any(callable(weight_parts(spec, flag)[0]) for spec in found) and len(found) > 1:
        raise InputError(f"a function for {flag} cannot be combined with other values. Give it alone.")
    return found


def _array(values: Any, flag: str) -> Any:
    import numpy as np

    try:
        array = np.asarray(values)
        if array.dtype.kind in "iuf" and array.squeeze().ndim <= 1:
            return array.astype(float).ravel() if array.ndim else float(array)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{flag} is a {type(values).__name__}. Give {WEIGHT_FORMS}, an array of numbers or a function.")


def described(specs: Sequence[Any]) -> list[str]:
    """For the record of a solve. The values themselves are stored with the mesh."""
    return [
        "a function" if callable(spec) else str(spec) if isinstance(spec, str | Real) else f"{len(spec)} values"
        for spec in specs
    ]
