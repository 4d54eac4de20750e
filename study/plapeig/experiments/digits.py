"""The error of each column, and the digits that it supports."""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from plapeig.experiments.rows import Row
from plapeig.results.entry import FLUX_THROUGH

# Without an estimate, a value is the mesh's, which is right to about this.
OF_A_MESH = 1e-6
# No estimate is below the round-off of a double by much.
LEAST_ERROR = 1e-13
# Numbers from the first power of ten to below the second are written without an exponent.
PLAIN = range(-3, 6)
_OF_U = ("maximum", "minimum", "integral")


@dataclass(frozen=True)
class Number:
    """`digits` times ten to the `exponent`. If it is `rough`, not even the first digit is supported."""

    digits: str
    exponent: int | None = None
    rough: bool = False


def relative_error(row: Row, column: str) -> float | None:
    """None for a column that has no error, or whose error is not estimated."""
    prefix = next((each for each in ("initial_", "final_") if column.startswith(each)), "")
    name = column.removeprefix(prefix)
    if name in ("peak_flux", "peak_gradient"):
        error = row.result("peak_error")
        return error and error / (1 if name == "peak_flux" else row.result("p") - 1)
    error = row.result(f"{prefix}error_estimate") or row.result("mesh_error")
    if not error:
        return None
    if name in ("eigenvalue", "energy", "functional"):
        return error
    if name == "root":
        p = row.result("p")
        return error if p == math.inf else math.expm1(math.log1p(error) / p)
    # The estimate is for the energy, and u is only as good as its square root.
    return math.sqrt(error) if name in _OF_U or name.startswith(FLUX_THROUGH) else None


def absolute_error(row: Row, column: str) -> float | None:
    if column.startswith("log10_"):
        error = relative_error(row, column.removeprefix("log10_"))
        return error and math.log10(1 + error)
    error, value = relative_error(row, column), row.result(column)
    if error is None or value is None:
        return None
    size = max(abs(row.result("maximum")), abs(row.result("minimum"))) if column in _OF_U[:2] else abs(value)
    return error * size


def supported(row: Row, column: str) -> Number | None:
    """A column's value, down to the last digit whose unit is no less than its error. None if it is no real number."""
    value: Any = row.result(column)
    if value is None and (logarithm := row.result(f"log10_{column}")) is not None:
        # It does not fit a double.
        large = Decimal(10) ** Decimal(logarithm)
        return rounded(large, large * Decimal(relative_error(row, column) or OF_A_MESH))
    if not isinstance(value, float) or not math.isfinite(value):
        return None
    if column.endswith("_rate"):
        return Number(f"{value:.2f}")
    if column.endswith(("_error", "error_estimate")) and value:
        digits, _, exponent = f"{value:.1e}".partition("e")
        return Number(digits, int(exponent))
    error = absolute_error(row, column) or OF_A_MESH * abs(value)
    return rounded(Decimal(value), Decimal(max(error, LEAST_ERROR * abs(value))))


def rounded(value: Decimal, error: Decimal) -> Number:
    if not value:
        return Number("0")
    last = math.ceil(error.log10())
    rough = last > value.adjusted()
    last = min(last, value.adjusted())
    value = value.quantize(Decimal(1).scaleb(last))
    if last <= 0 and value.adjusted() in PLAIN:
        return Number(f"{value:f}", rough=rough)
    return Number(f"{value.scaleb(-value.adjusted()):f}", value.adjusted(), rough)
