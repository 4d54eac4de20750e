"""An experiment: one YAML file, read and checked. docs/experiments.md describes it."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

from plapeig.errors import InputError
from plapeig.experiments import document
from plapeig.experiments.cases import Case
from plapeig.experiments.commands import COMMANDS, Command
from plapeig.experiments.displays import Columns, Curves, Display, Sheet, Table, check_names
from plapeig.experiments.document import Tree, check_known, listed, mapping, plain, written
from plapeig.experiments.domains import existing
from plapeig.experiments.grid import cases_of
from plapeig.experiments.reference import Published, read_reference
from plapeig.geometry.domain.builtin import BUILTINS
from plapeig.geometry.mesh.memory import memory_needed
from plapeig.geometry.prepare import final_cells

D = TypeVar("D", bound=Display)
KEYS = ("title", "command", "domain", "vary", "p", "tables", "figures", "reference", "reduced", "mem_mb")
# Under either of these, the rows get errors and rates.
REFINING = ("refine", "size")
# Enough for the default budget of unknowns of an adaptive solve in the plane.
USUAL_MEMORY_MB = 2500


@dataclass(frozen=True, eq=False)
class Experiment:
    """`mem_mb` is what each case may take, if the user has said."""

    file: Path
    title: str
    command: Command
    cases: dict[str, Case]
    tables: dict[str, Table] = field(default_factory=dict)
    figures: dict[str, Curves | Sheet] = field(default_factory=dict)
    reference: list[Published] = field(default_factory=list)
    mem_mb: int | None = None
    is_reduced: bool = False

    @staticmethod
    def read(file: Path, reduced: bool = False) -> "Experiment":
        """Raises `InputError`, with the file and the key, for all that can be known to be wrong before a job."""
        try:
            given = document.read(file)
            whole = _of(file, given)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        if "reduced" not in given:
            return whole
        try:
            small = _of(file, _reduced(given))
        except InputError as error:
            raise InputError(f"{file}: reduced: {error}") from None
        return replace(small, is_reduced=True) if reduced else whole

    @property
    def varied(self) -> list[str]:
        """With p last."""
        return list(next(iter(self.cases.values())).varied)

    @property
    def refining(self) -> str | None:
        return next((key for key in REFINING if key in self.varied), None)

    @cached_property
    def columns(self) -> Columns:
        cases, quantity = self.cases.values(), self.command.quantity
        keys = [key for key in self.varied if key != "p" or len({case.p for case in cases}) > 1]
        if "index" not in keys and any((case.options.get("count") or 1) > 1 for case in cases):
            keys.append("index")
        errors = (f"{quantity}_error", f"{quantity}_rate") if self.refining else ()
        shown = "root" if any(case.p == math.inf for case in cases) else quantity
        return Columns(list(dict.fromkeys([*self.varied, *self.command.columns, *errors])), keys, (shown, *errors))

    @property
    def digest(self) -> str:
        """Of its cases, in their order."""
        return hashlib.sha256(repr([(name, case.digest) for name, case in self.cases.items()]).encode()).hexdigest()[
            :16
        ]

    def memory_mb(self, name: str) -> int:
        case, needed = self.cases[name], 0.0
        if isinstance(case.source.given, str):
            builtin = BUILTINS[case.source.given]
            refinements = case.options.get("refine") or builtin.default_refinement
            needed = memory_needed(*final_cells(builtin.coarse(), min(refinements, 20), quads=False)) / 1e6
        return self.mem_mb or math.ceil(max(USUAL_MEMORY_MB, needed))


def _of(file: Path, given: dict[str, Tree]) -> Experiment:
    name = written(given["command"]) if "command" in given else "solve"
    check_known([name], COMMANDS, "command", "command")
    command = COMMANDS[name]
    for key in given.keys() - {*KEYS, *command.options}:
        if others := [other.name for other in COMMANDS.values() if key in other.options]:
            raise InputError(f"'{key}' is no option of {name}. Did you mean 'command: {others[0]}'?")
    check_known(given, [*KEYS, *command.options])
    cases = cases_of(given, command, file.parent)
    title = written(given["title"]) if "title" in given else file.stem
    experiment = Experiment(file, " ".join(title.split()), command, {case.name: case for case in cases})
    if len({name.lower() for name in experiment.cases}) < len(cases):
        raise InputError("vary: two cases would have one name. Make the values differ by more than capitals.")
    columns = experiment.columns
    refined = experiment.refining and Curves(x="cells", y=f"{command.quantity}_error")
    usual_figure = refined or columns.usual_figure("root" if "root" in columns.all else command.quantity)
    tables = _displays(given, "tables", columns.table, {"table": columns.usual_table()})
    figures: dict[str, Curves | Sheet] = {"figure": usual_figure}
    figures = _displays(given, "figures", columns.figure, figures)
    reference = []
    if "reference" in given:
        path = _under("reference", lambda: existing(written(given["reference"]), file.parent))
        reference = _under(f"reference: {path}", lambda: read_reference(path, experiment.varied, columns.all))
    return replace(experiment, tables=tables, figures=figures, reference=reference, mem_mb=_memory(given))


def _under(place: str, task: Callable[[], Any]) -> Any:
    try:
        return task()
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _displays(given: dict[str, Tree], key: str, parse: Callable[[Tree], D], usual: dict[str, D]) -> dict[str, D]:
    if key not in given:
        return usual
    trees = mapping(given[key], key, "a mapping from names to their keys")
    check_names(trees, key)
    return {name: _under(f"{key}.{name}", partial(parse, tree)) for name, tree in trees.items()}


def _memory(given: dict[str, Tree]) -> int | None:
    megabytes = plain(given["mem_mb"]) if "mem_mb" in given else None
    if megabytes is not None and not (type(megabytes) is int and megabytes > 0):
        raise InputError(f"mem_mb is {megabytes}. Give a whole number of megabytes.")
    return megabytes


def _reduced(given: dict[str, Tree]) -> dict[str, Tree]:
    """Each key replaces that of the whole experiment, and so does each key of `vary`."""
    changes = mapping(given["reduced"], "it", "the keys that change, such as {tol: 1e-2}")
    vary, fewer = (mapping(each.get("vary", {}), "vary", "{NAME: [VALUE]}") for each in (given, changes))
    # A value by itself may stand for the one that is left of several.
    fewer = fewer | {key: changes[key] for key in changes.keys() & vary.keys() - {"domain"}}
    if isinstance(vary.get("domain"), dict) and not isinstance(fewer.get("domain", {}), dict):
        names = [written(each) for each in listed(fewer["domain"])]
        check_known(names, vary["domain"], "vary.domain", "domain")
        fewer["domain"] = {name: vary["domain"][name] for name in names}
    kept = {key: value for key, value in (given | changes).items() if key not in fewer}
    return kept | {"vary": vary | fewer}
