"""The spelling of planes and of selectors."""

import math
from collections.abc import Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

from plapeig.errors import InputError, nearest

FORMS = {
    "boundary": "boundary",
    "none": "none",
    "tag": "tag:NAME_OR_NUMBER",
    "not": "not:SPEC",
    "vertex": "vertex:N",
    "point": "point:X,Y[,Z]",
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


def vertices(text: str) -> tuple[list[int], int | None]:
    """From `3,4,7`, or from `3,4,7 of 100`, which is how a mask is written: the numbers, and the mask's length."""
    listed, _, length = text.partition(" of ")
    words = listed.split(",")
    if not all(word.strip().isdecimal() for word in (*words, length or "0")):
        raise InputError(f"'vertex:{text[:40]}' names no vertex. Write vertex:N, with a whole number from 0 on.")
    return list(map(int, words)), int(length) if length else None


def are_vertices(given: Any) -> bool:
    """Whether it is an array or a list of vertex numbers, or a mask."""
    if isinstance(given, list | tuple | range):
        # NumPy's booleans are no numbers, and this module does not import it at first.
        return bool(given) and all(isinstance(each, Real) or type(each).__name__ == "bool" for each in given)
    return hasattr(given, "dtype") and given.dtype.kind in "biuf"


def as_text(spec: Any) -> str:
    """A selector, which Python may give as vertices."""
    if not are_vertices(spec):
        return str(spec)
    import numpy as np

    array = np.atleast_1d(np.squeeze(spec))
    if array.ndim > 1 or array.dtype.kind == "f":
        raise InputError("a part is given as an array. Give one row of whole vertex numbers, or a mask of booleans.")
    is_mask = array.dtype == bool
    chosen = np.flatnonzero(array) if is_mask else array
    if not len(chosen):
        raise InputError("a part is given as an array that picks no vertex. Choose at least one.")
    return f"vertex:{','.join(map(str, chosen))}" + (f" of {len(array)}" if is_mask else "")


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
    elif kind == "point":
        values = numbers(rest, 2 if rest.count(",") == 1 else 3, FORMS[kind])
    elif kind == "ball":
        values = numbers(rest, 4, FORMS[kind])
    elif kind == "vertex":
        vertices(rest)
    elif kind == "not" and parse(rest)[1] in ("none", "boundary", "not"):
        raise InputError(f"{text!r} names no part to leave out. Write, for example, not:tag:inlet.")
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


def holes(names: str | Sequence[str] | None) -> tuple[str, ...]:
    """Their tags, with or without `tag:`."""
    given = names if isinstance(names, list | tuple) else [] if names is None else [names]
    return tuple(str(name).strip().removeprefix("tag:") for name in given)
