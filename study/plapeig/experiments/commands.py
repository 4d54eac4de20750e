"""What an experiment needs to know of `solve`, `poisson` and `optimise`. Their keys come from `options/`."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from plapeig import api, boundary_value
from plapeig.optimisation import api as optimisation
from plapeig.options import OPTIMISE_OPTIONS, OPTIONS
from plapeig.options.kinds import Option
from plapeig.options.poisson import POISSON_OPTIONS
from plapeig.results.collection import RESULTS_FILE, Collection
from plapeig.results.eigenpair import Eigenpair
from plapeig.results.entry import flattened
from plapeig.results.poisson import PoissonSolution

Row = dict[str, Any]

# The workflow chooses these itself.
_PLACES = ("out", "store", "checkpoint", "figure_format")
_MEASURES = ("measure", "boundary_measure")
_OF_THE_MESH = ("cells", "dofs", "bodies", "repairs", "unit", *_MEASURES)
_OF_A_SHAPE = ("eigenvalue", "root", "error_estimate", "area")


@dataclass(frozen=True)
class Command:
    """`check` raises `InputError` for bad keywords. `run` takes a domain, the keywords and a folder for its files.

    Its rows have the `columns`, of which the `quantity` is the one that errors are estimated for.
    """

    name: str
    table: tuple[Option, ...]
    check: Callable[[dict[str, Any]], object]
    run: Callable[[Any, dict[str, Any], Path], list[Row]]
    columns: tuple[str, ...]
    quantity: str = "eigenvalue"

    @property
    def options(self) -> dict[str, Option]:
        return {option.name: option for option in self.table if option.name not in ("p", *_PLACES)}


def _columns(entry: Any) -> tuple[str, ...]:
    shown = [item.name for item in fields(entry) if item.repr and item.name != "fluxes"]
    return tuple(dict.fromkeys([*entry.ALWAYS, *shown, *_OF_THE_MESH]))


def _rows(results: Collection) -> list[Row]:
    summary = results.summary()
    of_the_mesh = {name: summary[name] for name in _OF_THE_MESH}
    # Under uniform refinement the cells shrink in proportion to this.
    spacing = len(results.mesh.cells) ** (-1 / results.mesh.dimension)
    return [of_the_mesh | flattened(entry) | {"spacing": spacing} for entry in summary[results.KEY]]


def _solve(domain: Any, keywords: dict[str, Any], folder: Path) -> list[Row]:
    out = folder if keywords.get("shape_gradient") else None
    return _rows(api.solve(domain, **keywords, out=out, store=folder / RESULTS_FILE))


def _poisson(domain: Any, keywords: dict[str, Any], folder: Path) -> list[Row]:
    return _rows(boundary_value.poisson(domain, **keywords, store=folder / RESULTS_FILE))


def _optimise(domain: Any, keywords: dict[str, Any], folder: Path) -> list[Row]:
    summary = optimisation.optimise(domain, **keywords, out=folder).summary()
    row = {name: summary[name] for name in ("p", "converged", "iterations", "message", *_MEASURES)} | summary["final"]
    return [row | {f"{end}_{name}": summary[end][name] for end in ("initial", "final") for name in _OF_A_SHAPE}]


_OF_AN_OPTIMUM = (
    "p",
    *_OF_A_SHAPE,
    "converged",
    "iterations",
    "message",
    *_MEASURES,
    *(f"{end}_{name}" for end in ("initial", "final") for name in _OF_A_SHAPE),
)
COMMANDS = {
    "solve": Command("solve", OPTIONS, api.checked, _solve, (*_columns(Eigenpair), "eigenvalue_interval")),
    "poisson": Command(
        "poisson", POISSON_OPTIONS, boundary_value.checked, _poisson, _columns(PoissonSolution), quantity="energy"
    ),
    "optimise": Command("optimise", OPTIMISE_OPTIONS, optimisation.checked, _optimise, _OF_AN_OPTIMUM),
}
