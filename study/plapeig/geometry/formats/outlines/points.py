"""Tables of points, as people, pandas, R and spreadsheets save them."""

import re
from dataclasses import dataclass

import numpy as np

_AXES = (r"x|lon|long|lng|longitude|east|easting", r"y|lat|latitude|north|northing", r"z")


@dataclass(frozen=True)
class _Line:
    number: int
    text: str
    words: list[str]

    @property
    def complaint(self) -> str:
        return f"line {self.number} should hold two finite numbers, x and y, but reads {self.text[:60]!r}"

    @property
    def values(self) -> list[float]:
        return [_number(word) for word in self.words]


def read_rings(text: str) -> list[np.ndarray]:
    lines = [
        _Line(number, line, words) for number, line in enumerate(text.split("\n"), 1) if any(words := _fields(line))
    ]
    titles = next((at for at, line in enumerate(lines) if not _is_title(line)), len(lines))
    holes = [
        at for at, line in enumerate(lines) if "hole" in line.words and np.isnan(line.values).all() and at > titles
    ]
    rows = [line for at, line in enumerate(lines) if at >= titles and at not in holes]
    # Unless told otherwise, pandas names the columns 0 and 1.
    if len(rows) > 1 and _numbers_the_columns(rows[0], rows[1:]):
        titles, rows = titles + 1, rows[1:]
    if not rows:
        raise ValueError("it has no line with two numbers, x and y")
    width = max(len(row.words) for row in rows)
    table = np.array([row.values + [np.nan] * (width - len(row.words)) for row in rows])
    columns = _named_columns(lines[:titles], rows) or _plain_columns(table, rows)
    for row, point in zip(rows, table[:, columns], strict=True):
        if not np.isfinite(point[:2]).all():
            raise ValueError(row.complaint)
    if len(columns) == 3 and np.ptp(np.nan_to_num(table[:, columns[2]])) > 0:
        raise ValueError("its z column is not constant, so the outline does not lie in the plane")
    return np.split(table[:, columns[:2]], [at - titles - before for before, at in enumerate(holes)])


def _fields(full_line: str) -> list[str]:
    # A spreadsheet's #N/A is a missing value, and no comment.
    line = re.sub(r'"(-?\d+),(\d+(?:[eE][-+]?\d+)?)"', r"\1.\2", full_line)
    line = re.sub(r"[\"'()\[\]]|#(?![A-Z/0]{3,}).*", "", line).strip(" ").lower()
    # With any other separator, a comma is a decimal mark.
    if re.search(r"[;|]|\S *\t|\t *\S.*\t", line) and not re.search(r",\s*\t", line):
        words = re.split(r"[;|\t]" if ";" in line or "|" in line else r"\t", line.replace(";\t", ";"))
    else:
        words = line.split(",") if _has_commas(line.strip()) else line.split()
    words = [word.strip() for word in words]
    while words and not words[-1]:
        words.pop()
    return words


def _has_commas(line: str) -> bool:
    """Whether commas separate the fields, unlike in '1,5 2,5'."""
    return "," in line and not re.fullmatch(r"[-+.,\de]*\d(\s+[-+\d][-+.,\de]*)+", line)


def _number(word: str) -> float:
    try:
        return float(word.replace(",", "."))
    except ValueError:
        return np.nan


def _is_title(line: _Line) -> bool:
    """A line without numbers, or prose that happens to have some."""
    missing = np.isnan(line.values)
    filled = [word for word in line.words if word]
    return bool(missing.all() or (len(filled) > 3 and np.isnan([_number(word) for word in filled[:2]]).all()))


def _numbers_the_columns(first: _Line, others: list[_Line]) -> bool:
    if first.words not in (["0", "1"], ["0", "1", "2"], ["", "0", "1"], ["", "0", "1", "2"]):
        return False
    if not first.words[0]:
        return bool(others[0].words[0])
    # Among whole numbers it is a point like any other.
    return all(re.search(r"[.,e]", word) for line in others for word in line.words)


def _named_columns(titles: list[_Line], rows: list[_Line]) -> list[int]:
    for header in reversed(titles):
        names = [set(re.split(r"[^a-z]+", word)) | {word} for word in header.words]
        found = [
            [at for at, name in enumerate(names) if any(re.fullmatch(axis, part) for part in name)] for axis in _AXES
        ]
        if found[0] and found[1] and found[0][0] != found[1][0]:
            # R's write.table gives the column of row names no title.
            shift = _counts(rows) and all(len(row.words) == len(names) + 1 for row in rows)
            exact = [[at for at in places if header.words[at] in "xyz"] or places for places in found]
            return [
                places[0] + shift
                for places in exact
                if places and places[0] + shift < max(len(row.words) for row in rows)
            ]
    if titles and not titles[-1].words[0] and _counts(rows) and max(len(row.words) for row in rows) < 3:
        raise ValueError("its first column is an index, which leaves only one for x and y")
    return []


def _counts(rows: list[_Line]) -> bool:
    """Whether the first column numbers the rows, from 0 or from 1."""
    return any(all(row.words[0] == str(at) for at, row in enumerate(rows, first)) for first in (0, 1))


def _plain_columns(table: np.ndarray, rows: list[_Line]) -> list[int]:
    """Without names: x and y, perhaps after a column of labels or a count, and perhaps before a constant z."""
    columns = np.flatnonzero(~np.isnan(table).all(axis=0)).tolist()
    steps = np.diff(table[:, columns[0]])
    counts = table[0, columns[0]] in (0, 1) and (steps == 1).mean() > 0.5 and not (table[:, columns[0]] % 1).any()
    flat = len(columns) > 2 and np.ptp(np.nan_to_num(table[:, columns[-1]])) == 0
    columns = columns[1:] if counts and len(columns) == 3 + flat else columns
    if len(columns) != 2 + flat:
        raise ValueError(
            f"{rows[int(np.argmax(np.isfinite(table).sum(axis=1) != 2))].complaint}. A header can name them"
        )
    return columns
