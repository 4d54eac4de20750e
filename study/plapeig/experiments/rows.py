"""The rows of an experiment's results, and their arrangement in a table or a sheet."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from plapeig.experiments.document import Scalar, number_in
from plapeig.results.entry import FLUX_THROUGH


@dataclass(frozen=True, eq=False)
class Row:
    """One case and index: what was `varied`, the `fields` of `--json`, and the `folder` of the case's files."""

    varied: dict[str, Scalar]
    fields: dict[str, Any]
    folder: Path

    @property
    def converged(self) -> bool:
        return bool(self.fields["converged"])

    @property
    def place(self) -> str:
        names = [*self.varied, *(["index"] if self.fields.get("index", 1) > 1 and "index" not in self.varied else [])]
        return ", ".join(f"{name} = {self.key(name).text}" for name in names)

    def key(self, column: str) -> Scalar:
        """A column that labels the row."""
        if column in self.varied:
            return self.varied[column]
        value = self.result(column) if column != "index" else self.fields.get("index", 1)
        text = f"{value:.6g}" if isinstance(value, float) else "" if value is None else str(value)
        return Scalar(text, value)

    def result(self, column: str) -> Any:
        """None in a row that did not converge, whatever its best value was."""
        if column in self.varied:
            return self.varied[column].value
        return self.fields.get(column) if self.converged or column in ("converged", "message") else None

    def has(self, column: str, wanted: Any) -> bool:
        """By value or by text."""
        key = self.key(column)
        number = number_in(wanted) if isinstance(wanted, str) else None
        return wanted in (key.text, key.value) or (number is not None and number == key.value)


def with_fluxes(columns: Sequence[str], names: Iterable[str]) -> list[str]:
    """With those of the names that are fluxes, if the columns are a Poisson problem's. Only a solve finds its tags."""
    fluxes = [name for name in names if name.startswith(FLUX_THROUGH) and "peak_flux" in columns]
    return list(dict.fromkeys([*columns, *fluxes]))


Heading = tuple[Scalar, ...]


@dataclass(frozen=True)
class Layout:
    """Rows, by their values in the columns that run `down` and `across`."""

    down: Sequence[str]
    across: Sequence[str]
    rows: Sequence[Row]

    @staticmethod
    def of(rows: Sequence[Row], down: Sequence[str], across: Sequence[str], keys: Sequence[str]) -> "Layout":
        """Any of the `keys` that is needed to tell two rows apart runs down too."""
        placed = [*down, *across]
        further: list[str] = []
        for key in reversed([key for key in keys if key not in placed]):
            others = [name for name in dict.fromkeys([*placed, *keys]) if name != key]
            if len(_headings(rows, [*others, key])) > len(_headings(rows, others)):
                further.insert(0, key)
            else:
                keys = [name for name in keys if name != key]
        return Layout([*further, *down], across, rows)

    @property
    def lines(self) -> list[Heading]:
        return _headings(self.rows, self.down)

    @property
    def columns(self) -> list[Heading]:
        return _headings(self.rows, self.across)

    def cells(self) -> list[list[Row | None]]:
        found = {_texts(row, [*self.down, *self.across]): row for row in self.rows}
        columns = self.columns
        return [[found.get(tuple(key.text for key in line + column)) for column in columns] for line in self.lines]


def _texts(row: Row, names: Iterable[str]) -> tuple[str, ...]:
    return tuple(row.key(name).text for name in names)


def _headings(rows: Sequence[Row], names: Sequence[str]) -> list[Heading]:
    """Sorted by the first name, then the second. Each has its values in the order in which they first appear."""
    found = {_texts(row, names): tuple(map(row.key, names)) for row in rows}
    orders = [list(dict.fromkeys(texts[number] for texts in found)) for number in range(len(names))]
    return [found[texts] for texts in sorted(found, key=lambda texts: list(map(list.index, orders, texts)))]


def chosen(rows: Sequence[Row], where: dict[str, list[Any]]) -> list[Row]:
    return [row for row in rows if all(any(row.has(name, each) for each in values) for name, values in where.items())]
