"""The spelling of planes and of selectors."""

import math
from collections.abc import Sequence
from contextlib import suppress

from plapeig.errors import InputError, nearest

FORMS = {
    "boundary": "boundary",
    "none": "none",
    "tag": "tag:NAME_OR_NUMBER",
    "point": "point:X,Y,Z",
    "ball": "ball:X,Y,Z,R",
    "plane": "plane:A,B,C,D",
}


def numbers(text: str | Sequence[float], count: int, form: str) -> tuple[float, ...]:
    try:
        words = text.replace("\u2212", "-").split(",") if isinstance(text, str) else text
        values = tuple(float(word) for word in words)
    except (TypeError, ValueError):
        values = ()
    if len(values) != count or not all(map(math.isfinite, values)):
        raise InputError(f"{text!r} is not {count} finite numbers. Write {form}, with commas between them.")
    return values


def plane(text: str | Sequence[float], form: str) -> tuple[float, ...]:
    """A, B, C, D, scaled so that (A, B, C) is a unit vector."""
    values = numbers(text, 4, form)
    if not (length := math.hypot(*values[:3])):
        raise InputError(f"{text!r} is not a plane. In {form}, make one of A, B and C non-zero.")
    return tuple(value / length for value in values)


def parse(text: str) -> tuple[str, str, tuple[float, ...]]:
    """A selector's text, kind and numbers."""
    kind, _, rest = str(text).strip().partition(":")
    kind = kind.strip().lower()
    if kind not in FORMS or (kind in ("boundary", "none")) == bool(rest.strip()):
        raise InputError(
            f"{text!r} is not a selector. Did you mean {FORMS[nearest(kind, FORMS)]}? "
            f"The choices are {', '.join(FORMS.values())}."
        )
    values: tuple[float, ...] = ()
    if kind == "plane":
        values = plane(rest, FORMS[kind])
    elif kind in ("point", "ball"):
        values = numbers(rest, 3 + (kind == "ball"), FORMS[kind])
    if kind == "ball" and values[3] < 0:
        raise InputError(f"{text!r} has a negative radius. Give a positive R in {FORMS[kind]}.")
    return str(text).strip(), kind, values


def picked(spec: str) -> tuple[str, str | tuple[float, ...]]:
    """A part of a drawing: its kind, and its name or a point inside it."""
    kind, _, value = (word.strip() for word in str(spec).partition(":"))
    if kind in ("layer", "id") and value:
        return kind, value
    with suppress(ValueError):
        if (
            kind == "point"
            and len(point := tuple(map(float, value.split(",")))) == 2
            and all(map(math.isfinite, point))
        ):
            return kind, point
    raise InputError(f"--pick is {spec!r}. Give layer:NAME, id:NAME or point:X,Y.")


def picks(specs: str | Sequence[str] | None) -> tuple[str, ...]:
    given = tuple(specs) if isinstance(specs, list | tuple) else () if specs is None else (str(specs),)
    for spec in given:
        picked(spec)
    return given
