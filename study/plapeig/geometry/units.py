"""Units of length, by the names that files give them."""

import math

_METRES = {
    "nanometre": 1e-9,
    "micrometre": 1e-6,
    "millimetre": 1e-3,
    "centimetre": 1e-2,
    "decimetre": 0.1,
    "metre": 1.0,
    "kilometre": 1e3,
    "inch": 0.0254,
    "foot": 0.3048,
}


def after_scaling(unit: str, factor: float) -> str:
    """The unit in which the coordinates give the same lengths once they have been multiplied by the factor."""
    metres = _METRES.get(unit, math.nan) / factor
    names = (name for name, length in _METRES.items() if math.isclose(length, metres, rel_tol=1e-9))
    return next(names, f"{1 / factor:.9g} × {unit}")
