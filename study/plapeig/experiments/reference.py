"""Published values, and a verdict on each."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from plapeig.errors import InputError, nearest
from plapeig.experiments.digits import absolute_error
from plapeig.experiments.document import check_known, number_in
from plapeig.experiments.rows import Row, with_fluxes
from plapeig.experiments.verdicts import Finding, allowance, judged
from plapeig.geometry.formats.text import decode

_SEPARATORS = (",", ";", "\t")
# Columns that are only for the reader. Any other could be a misspelt key, so it is refused.
_REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments", "")
# A comment starts with #, and so does a spreadsheet's error, such as #N/A.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")


@dataclass(frozen=True)
class Published:
    """The value of a `column` in the rows that have these `keys`. Without a `tolerance`, its digits decide."""

    keys: dict[str, str]
    column: str
    printed: str
    tolerance: float | None


def read_reference(path: Path, varied: Sequence[str], columns: Sequence[str]) -> list[Published]:
    text = decode(path.read_bytes())
    columns = with_fluxes(columns, (cell.strip(' "') for cell in re.split("[,;\t\r\n]", text)))
    keys = {*varied, "index"}
    values = [name for name in columns if name not in keys]
    tolerances = ["tolerance", "tol", *(f"{name}_tolerance" for name in values)]
    known = [*sorted(keys), *values, *tolerances, *_REMARKS]
    header, lines = _header_and_lines(text, values, known)
    check_known(header, known, kind="column")
    found = []
    for number, cells in lines:
        if any(cells[len(header) :]):
            raise InputError(f"line {number} has more cells than the header. Put quotes around a cell with a comma.")
        row = {name: cell for name, cell in zip(header, cells, strict=False) if cell}
        chosen = {name: _with_point(row[name]) for name in row if name in keys}
        for column in (name for name in values if name in row):
            own = [name for name in (f"{column}_tolerance", "tolerance", "tol") if name in row.keys() - keys]
            tolerance = float(_numeral(row[own[0]], number)) if own else None
            found.append(Published(chosen, column, _numeral(row[column], number), tolerance))
    if not found:
        raise InputError("it has no values under its header.")
    return found


def _header_and_lines(
    text: str, values: Sequence[str], known: Sequence[str]
) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The header is the first line that names a column of results, and shows which separator the file has."""
    lines = text.split("\n")
    in_any_case = {name.lower(): name for name in known}
    for number, line in enumerate(lines, 1):
        for separator in _SEPARATORS:
            header = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
            header = [cell if cell in known else in_any_case.get(cell.lower(), cell) for cell in header]
            if len(header) > 1 and set(header) & set(values):
                rows = csv.reader(lines[number:], delimiter=separator, skipinitialspace=True)
                cells = ([cell.strip() for cell in row] for row in rows)
                numbered = enumerate(cells, number + 1)
                return header, [(place, row) for place, row in numbered if any(row) and not _COMMENT.match(row[0])]
    raise InputError(f"no line names the columns. Start with one such as 'p,{nearest('eigenvalue', values)}'.")


def _with_point(text: str) -> str:
    """A number with a decimal comma gets a point."""
    return text.replace(",", ".") if number_in(text.replace(",", ".")) is not None else text


def _numeral(text: str, line: int) -> str:
    if number_in(numeral := _with_point(text)) in (None, math.inf):
        raise InputError(f"line {line} has '{text}' where a number belongs.")
    return numeral


def verdicts(reference: Sequence[Published], rows: Sequence[Row]) -> Iterator[Finding]:
    """One for each row that a published value is for."""
    for published in reference:
        allowed, test = allowance(published.printed, published.tolerance)
        matches = [row for row in rows if all(row.has(key, text) for key, text in published.keys.items())]
        if not matches:
            place = ", ".join(f"{key} = {text}" for key, text in published.keys.items())
            yield judged(f"{place}: {published.column}", published.printed, "no such case", None, test)
        for row in matches:
            claim, value = f"{row.place}: {published.column}", _number(row.result(published.column))
            if value is None:
                yield judged(claim, published.printed, "no value" if row.converged else "failed", None, test)
                continue
            difference = abs(value - float(published.printed))
            # The error of a fixed mesh is no excuse, since the published value may be for that very mesh.
            doubt = absolute_error(row, published.column) if row.result("error_estimate") else None
            if doubt and allowed < difference <= allowed + doubt:
                yield judged(claim, published.printed, f"{value:.10g}", None, f"{test}, which is below our own error")
            else:
                yield judged(claim, published.printed, f"{value:.10g}", difference <= allowed, test)


def _number(value: Any) -> float | None:
    return value if isinstance(value, int | float) else None
