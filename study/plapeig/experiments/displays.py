"""What an experiment says of its tables and figures."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from plapeig.errors import InputError
from plapeig.experiments.document import Tree, check_known, listed, mapping, plain, written
from plapeig.experiments.rows import with_fluxes

# The experiment's other files have these names.
_TAKEN = ("results", "verdicts", "report")
Names = tuple[str, ...]


@dataclass(frozen=True)
class Display:
    """`where` keeps the rows that have one of the given values in each of some columns."""

    caption: str = ""
    where: dict[str, list[Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Table(Display):
    rows: Names = ()
    columns: Names = ()
    value: Names = ()


@dataclass(frozen=True)
class Curves(Display):
    """`log` names the axes that are logarithmic. Without it, the values decide."""

    x: str = ""
    y: str = ""
    curves: Names = ()
    log: Names | None = None


@dataclass(frozen=True)
class Sheet(Display):
    rows: Names = ()
    columns: Names = ()


@dataclass(frozen=True)
class Columns:
    """Of results.csv: `all` of them, the `keys` that tell rows apart, and the `values` that are shown by default."""

    all: Sequence[str]
    keys: Sequence[str]
    values: Names

    def table(self, tree: Tree) -> Table:
        given = mapping(tree, "it", "{rows: NAME, columns: NAME, value: NAME}")
        check_known(given, ["rows", "columns", "value", "caption", "where"])
        rows, columns, value = (self._names(given, key) for key in ("rows", "columns", "value"))
        return Table(*self._shared(given), rows, columns, value or self.values)

    def figure(self, tree: Tree) -> Curves | Sheet:
        given = mapping(tree, "it", "{x: NAME, y: NAME, curves: NAME} or {show: u, rows: NAME, columns: NAME}")
        if "show" in given:
            check_known(given, ["show", "rows", "columns", "caption", "where"])
            check_known([written(given["show"])], ["u"], "show", "field")
            return Sheet(*self._shared(given), self._names(given, "rows"), self._names(given, "columns"))
        check_known(given, ["x", "y", "curves", "log", "caption", "where", "show"])
        x, y = (self._names(given, key) for key in ("x", "y"))
        if len(x) != 1 or len(y) != 1:
            raise InputError("give one column each for 'x' and 'y', or give 'show: u'.")
        log = tuple(map(written, listed(given["log"]))) if "log" in given else None
        check_known(log or (), ["x", "y"], "log", "axis")
        return Curves(*self._shared(given), x[0], y[0], self._names(given, "curves"), log)

    def usual_table(self) -> Table:
        across = len(self.values) == 1 and len(self.keys) > 1 and "p" in self.keys
        return Table(columns=("p",) if across else (), value=self.values)

    def usual_figure(self, y: str) -> Curves:
        return Curves(x=next(iter(self.keys), "p"), y=y)

    def _names(self, given: dict[str, Tree], key: str) -> Names:
        names = tuple(map(written, listed(given.get(key, []))))
        check_known(names, with_fluxes(self.all, names), key, "column")
        return names

    def _shared(self, given: dict[str, Tree]) -> tuple[str, dict[str, list[Any]]]:
        where = mapping(given.get("where", {}), "where", "{NAME: VALUE}")
        check_known(where, self.all, "where", "column")
        caption = written(given["caption"]) if "caption" in given else ""
        return caption, {name: plain(listed(values)) for name, values in where.items()}


def check_names(names: Iterable[str], place: str) -> None:
    for name in names:
        if name.lower() in _TAKEN or not re.fullmatch(r"\w[\w .+-]*", name):
            raise InputError(f"{place}: '{name}' cannot be the name of its file. Use another, of letters and digits.")
