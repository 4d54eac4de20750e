"""The options of the boundary value problem."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

from plapeig.errors import InputError
from plapeig.options import OPTIONS, OUTPUT, PROBLEM, SOLVER, MeshOptions, P, selectors, terms
from plapeig.options.kinds import Kind, Option, option


def _parts(given: Any, flag: str) -> tuple[tuple[Any, str | None], ...]:
    """Each datum, and the selector of its part of the boundary if it has one."""
    is_pair = isinstance(given, tuple) and len(given) == 2 and _selects(given[1])
    is_array = isinstance(given, list | tuple) and len(given) > 1 and all(isinstance(each, Real) for each in given)
    if isinstance(given, Mapping):
        given = [(datum, where) for where, datum in given.items()]
    specs = () if given is None else given if isinstance(given, list | tuple) and not (is_pair or is_array) else [given]
    found = []
    for spec in specs:
        datum, where = spec if isinstance(spec, tuple | list) and len(spec) == 2 and not is_array else (spec, None)
        where = None if where is None else selectors.as_text(where)
        if isinstance(datum, str) and where is None:
            words = datum.split(":", 2) if datum.strip().lower().startswith("array:") else ["", *datum.split(":", 1)]
            datum, where = ":".join(filter(None, words[:2])), words[2] if len(words) > 2 else None
        if where is not None and selectors.parse(where)[1] == "none":
            raise InputError(f"{flag} {spec} names no part of the boundary. Leave it out.")
        if where is None and flag == "--flux":
            raise InputError("--flux needs its part of the boundary. Write H:SPEC, such as 1:tag:inlet or 1:boundary.")
        found.append((terms.weights([datum], flag)[0], where and selectors.parse(where)[0]))
    return tuple(found)


def _selects(part: Any) -> bool:
    if isinstance(part, str):
        return part.partition(":")[0].strip().lower() in selectors.FORMS
    if hasattr(part, "dtype"):
        return part.ndim > 0 and part.dtype.kind in "biu"
    return selectors.are_vertices(part)


def _repeated(check: Any, flag: str, metavar: str) -> Kind:
    return Kind(partial(check, flag=flag), argument={"action": "append", "metavar": metavar})


@dataclass(frozen=True)
class PoissonOptions(MeshOptions):
    source: Any = option(
        (),
        _repeated(terms.weights, "--source", "F"),
        f"The source f, of any sign, repeatable: {terms.WEIGHT_FORMS}. It is 1 wherever none is given",
        PROBLEM,
    )
    value: Any = option(
        (),
        _repeated(_parts, "--value", "G[:SPEC]"),
        "u = G on that part, which joins the Dirichlet set, repeatable. Without SPEC, on all of that set. "
        "G is a number or array:NAME, and is 0 wherever none is given",
        PROBLEM,
    )
    flux: Any = option(
        (),
        _repeated(_parts, "--flux", "H:SPEC"),
        "a|∇u|^(p−2) ∂u/∂n = H on that part of the boundary, which leaves the Dirichlet set, repeatable",
        PROBLEM,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dirichlet == ("none",) and any(where is None for _, where in self.value):
            raise InputError("--value has no SPEC, and the Dirichlet set is empty. Write G:SPEC, such as 1:tag:inlet.")

    @property
    def data(self) -> dict[str, tuple[tuple[Any, ...], str | None]]:
        everywhere = [0.0, *(datum for datum, where in self.value if where is None)][-1]
        values = [(everywhere, None), *(each for each in self.value if each[1] is not None)]
        found = {f"value{n}": ((datum,), where) for n, (datum, where) in enumerate(values)}
        found |= {f"flux{n}": ((datum,), where) for n, (datum, where) in enumerate(self.flux)}
        return {"source": (self.source, None), **found}

    def as_json(self) -> dict[str, Any]:
        parts = {
            name: [[*terms.described([datum]), where] for datum, where in getattr(self, name)]
            for name in ("value", "flux")
        }
        return super().as_json() | parts | {"source": terms.described(self.source)}


_SHARED = {option.name: option for option in OPTIONS}
POISSON_OPTIONS = (
    *(each for each in PoissonOptions.table() if each.name != "density"),
    Option("p", None, P.kind, "Exponents above 1. It is meant for those from 1.1 to 1000", SOLVER),
    Option(
        "tol",
        None,
        _SHARED["tol"].kind,
        "Adapt the mesh until the estimated relative error of the energy is below T",
        SOLVER,
    ),
    *(_SHARED[name] for name in ("max_dofs", "max_steps", "petsc_options", "estimate")),
    Option(
        "out", None, _SHARED["out"].kind, "Write solutions.csv, solutions.vtu, solutions.png and results.npz", OUTPUT
    ),
    *(_SHARED[name] for name in ("store", "checkpoint", "figure_format")),
)
