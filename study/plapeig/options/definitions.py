"""Every option, defined once. The command's flags and the keys of a domain's description are made from these.

Nothing here imports NumPy, so that --help answers at once.
"""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

from plapeig.errors import InputError
from plapeig.options import selectors, terms
from plapeig.options.kinds import Kind, Option, Options, choice, number, option, switch, whole

METHODS = ("newton", "paper")
RESCALINGS = ("none", "distance", "threshold")
LARGEST_P = 10_000
MOST_POINTS = 128
# The highest index at p = 2, and at any other p.
MOST_AT_TWO, MOST_ELSEWHERE = 1000, 20
SHAPE = "shape"
WEIGHTS = ("stiffness", "density")
MESH, PROBLEM, SOLVER, PAPER, OUTPUT = "mesh", "problem", "solver", "the paper's method", "output"

PathLike = str | os.PathLike[str]


def exponents(p: float | Iterable[float]) -> list[float]:
    """The distinct values of p, in increasing order."""
    try:
        values = sorted({float(value) for value in (p if isinstance(p, Iterable) and not isinstance(p, str) else [p])})
    except (TypeError, ValueError):
        raise InputError(f"p is {p!r}. Give a number, or a list of numbers.") from None
    if not values:
        raise InputError("no p was given. Give at least one.")
    for value in values:
        if not (1 <= value <= LARGEST_P or value == math.inf):
            raise InputError(f"p = {value:g} is out of range. Give p from 1 to {LARGEST_P}, or inf.")
    return values


def _selectors(specs: Any) -> tuple[str, ...]:
    if isinstance(specs, str | int) or selectors.are_vertices(specs):
        specs = [[specs] if isinstance(specs, int) else specs]
    found = [selectors.parse(selectors.as_text(spec)) for spec in list(() if specs is None else specs) or ["boundary"]]
    if len({kind == "none" for _, kind, _ in found}) > 1:
        raise InputError("--dirichlet none is the empty set, so it cannot go with another --dirichlet. Leave one out.")
    return tuple(kind if kind in ("boundary", "none") else text for text, kind, _ in found)


def _index(value: Any) -> int:
    if isinstance(value, bool) or value not in range(1, MOST_AT_TWO + 1):
        raise ValueError(f"Give a whole number from 1 to {MOST_AT_TWO}.")
    return int(value)


def _weight(flag: str) -> Kind:
    return Kind(partial(terms.weights, flag=flag), _TERMS, {"action": "append", "metavar": "W"})


def _plane(value: Any) -> Any:
    selectors.plane(value, "--keep A,B,C,D")
    return value


def _rule(value: Any) -> str | int:
    if str(value).isdecimal() and 2 <= int(value) <= MOST_POINTS:
        return int(value)
    if value not in ("accurate", "paper"):
        raise ValueError(f"Give accurate, paper, or 2 to {MOST_POINTS} points.")
    return value


_EXPONENTS = Kind(
    exponents,
    {"type": ["array", "number"], "minItems": 1, "items": {"type": "number"}},
    {"type": float, "nargs": "+", "action": "extend", "required": True, "metavar": "P"},
)
_SELECTORS = Kind(
    _selectors, {"type": ["string", "array"], "items": {"type": "string"}}, {"action": "append", "metavar": "SPEC"}
)
_PICKS = Kind(selectors.picks, _SELECTORS.schema, {"action": "append", "metavar": "PART"})
_HOLES = Kind(selectors.holes, _SELECTORS.schema, {"action": "append", "metavar": "NAME"})
_TERMS = {"type": ["string", "number", "array"], "items": {"type": ["string", "number"]}}
_ROBIN = Kind(terms.conditions, _TERMS, {"action": "append", "metavar": "BETA[:SPEC]"})
_INDEX = Kind(_index, {"type": "integer", "minimum": 1}, {"type": int, "metavar": "K"})
_PLANE = Kind(_plane, {"type": ["string", "array", "null"], "items": {"type": "number"}}, {"metavar": "A,B,C,D"})
_RULE = Kind(_rule, {"type": ["string", "integer"]}, {"metavar": "accurate|paper|N"})
_PETSC = Kind(lambda given: dict(given or {}), argument={"action": "append", "metavar": "OPTIONS"})
_FOLDER, _FILE = (Kind(argument={"metavar": name}) for name in ("DIR", "FILE.npz"))

_FORMS = ", ".join(selectors.FORMS.values())

P = Option("p", None, _EXPONENTS, f"Exponents, from 1 to {LARGEST_P}, or inf", SOLVER)


# fmt: off
@dataclass(frozen=True)
class MeshOptions(Options):
    refine: int | None = option(None, whole(0), "Uniform refinements. A file gets none by default", MESH,
        described=False)
    quads: bool = option(False, switch(True), "Split each triangle into three quadrilaterals, as the paper does", MESH)
    dirichlet: Sequence[str] = option(None, _SELECTORS, f"Where u = 0, repeatable: {_FORMS}. "
        "By default the boundary, or with --robin nothing. Any other boundary is natural (Neumann)", MESH)
    keep: str | Sequence[float] | None = option(None, _PLANE, "Keep the cells whose centre has Ax + By + Cz > D", MESH)
    weld: bool = option(True, switch(False), "Leave coincident vertices apart, as along a slit", MESH,
        spelling="--no-weld")
    size: float | None = option(None, number(1e-30, 1e30, "H"),
        "The cell size for an outline or CAD file, by default 1/30 of its extent, or less if it is thin", MESH)
    scale: float = option(1.0, number(1e-30, 1e30, "ALPHA"), "Multiply the coordinates by this, last of all", MESH)
    robin: Any = option((), _ROBIN,
        "Add β∫|u|^p over part of the boundary to the energy, repeatable. Without SPEC, wherever no other condition "
        "is given", PROBLEM)
    stiffness: Any = option((), _weight("--stiffness"),
        f"The weight a in ∫a|∇u|^p, repeatable: {terms.WEIGHT_FORMS}", PROBLEM)
    density: Any = option((), _weight("--density"), "The weight ρ in ∫ρ|u|^p, given in the same way", PROBLEM)
    pick: Sequence[str] = option((), _PICKS,
        "The part of a drawing or map to solve on, repeatable: layer:NAME, id:NAME or point:X,Y", MESH)
    fill: Sequence[str] = option((), _HOLES,
        "Make the hole with this tag a region of the domain, with the same tag, repeatable", MESH)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dirichlet is None:
            object.__setattr__(self, "dirichlet", ("none",) if self.robin else ("boundary",))

    @property
    def data(self) -> dict[str, tuple[tuple[Any, ...], str | None]]:
        """For a boundary value problem, each datum by name: how it is given, and the selector of its part."""
        return {}

    def as_json(self) -> dict[str, Any]:
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return values | {name: terms.described(values[name]) for name in WEIGHTS}


@dataclass(frozen=True)
class SolverOptions(Options):
    method: str = option("newton", choice(*METHODS), "The fast method, or the paper's Algorithms 1 and 2", SOLVER)
    quadrature: str | int = option("accurate", _RULE, "accurate: a finer rule moves λ by under 1e-6. paper: solve with "
        "2 points per direction and report with 3. N: N points for both, or degree 2N − 1 on a simplex", SOLVER)
    max_steps: int | None = option(None, whole(1),
        "Newton steps allowed at one p: by default 60, or 200 with --tol, or 2000 for the paper's method", SOLVER)
    petsc_options: Mapping[str, str | float | None] = option((), _PETSC,
        "PETSc options, as in --petsc '-snes_monitor'. So is whatever follows --, and PETSC_OPTIONS", SOLVER,
        spelling="--petsc", described=False)
    tol: float | None = option(None, number(1e-11, 1, "T"),
        "Adapt the mesh until the estimated relative error of λ is below T", SOLVER, described=False)
    max_dofs: int = option(200_000, whole(1), "The budget of unknowns for --tol", SOLVER, described=False)
    rescale: str = option("none", choice(*RESCALINGS),
        "Algorithm 1 as it is, α = 1/d_m, or that followed by Algorithm 2", PAPER)
    dp: float = option(1.0, number(1e-4), "The step δp", PAPER)
    eta: float = option(1e-5, number(0, 1), "The regularisation η", PAPER)
    c1: float = option(1e-3, number(0, 0.5), "The sufficient decrease c₁", PAPER)
    tau_minus: float = option(2.0, number(0), "The lower threshold τ₋", PAPER)
    tau_plus: float = option(20.0, number(0), "The upper threshold τ₊", PAPER)
    newton_tol: float = option(1e-7, number(0, 1), "The relative change in u", PAPER)
    cg_tol: float = option(1e-6, number(0, 1), "The relative residual of CG", PAPER)
    estimate: bool = option(True, switch(False), "Leave out mesh_error, the rough error of a fixed mesh", SOLVER,
        spelling="--no-estimate")
    index: int = option(1, _INDEX, f"Which eigenpair: up to {MOST_AT_TWO} at p = 2, and up to {MOST_ELSEWHERE} at any "
        "other p. Under Neumann conditions alone, 1 is the constant", PROBLEM)
    count: int | None = option(None, _INDEX, "All eigenpairs from 1 to K, in place of --index", PROBLEM,
        described=False)
    stop: str = option("pointwise", choice("pointwise", "printed", "early"),
        "At a requested p, also bound the change of u at each node; or use the printed test alone; or stop "
        "unconverged, as the paper's solves probably did", PAPER)
    certify: bool = option(False, switch(True), "With --tol T, prove an interval for the first eigenvalue, with "
        "high / low − 1 ≤ T. For polygons and polyhedral surfaces", SOLVER, described=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.count and self.index > 1:
            raise InputError("--count and --index cannot go together. Give one of them.")
        if self.tau_plus <= self.tau_minus:
            raise InputError(f"--tau-plus is {self.tau_plus!r}. Give a number above --tau-minus, {self.tau_minus:g}.")
        if self.stop == "early":
            if self.method != "paper" or self.quadrature not in ("accurate", "paper"):
                raise InputError("--stop early needs --method paper, and takes --quadrature paper. Give just those.")
            object.__setattr__(self, "quadrature", "paper")
        if self.certify and self.tol is None:
            raise InputError("--certify needs the relative width of the interval. Add --tol, such as --tol 1e-3.")
        if self.tol is not None and (self.method, self.quadrature) != ("newton", "accurate"):
            raise InputError("--tol chooses its own method and quadrature. Leave out --method and --quadrature.")


@dataclass(frozen=True)
class OutputOptions(Options):
    out: PathLike | None = option(None, _FOLDER,
        "Write eigenvalues.csv, eigenfunctions.vtu, contours.png, eigenvalues.png and results.npz", OUTPUT,
        described=False)
    store: PathLike | None = option(None, _FILE, "Write only the file that plapeig.load reopens", OUTPUT,
        described=False)
    checkpoint: PathLike | None = option(None, _FOLDER,
        "Where checkpoints are kept until the solve ends. The command's default is in ~/.cache/plapeig", OUTPUT,
        described=False)
    shape_gradient: bool = option(False, switch(True),
        "With --out, add the derivative of λ with respect to each vertex to the VTU file", OUTPUT, described=False)
    figure_format: str = option("png", choice("png", "pdf", "svg"), "Of the pictures that --out writes", OUTPUT,
        described=False)


@dataclass(frozen=True)
class ShapeOptions(Options):
    maximise: bool = option(False, switch(True), "Raise the eigenvalue instead of lowering it", SHAPE)
    polygon: bool = option(False, switch(True), "Move only the corners", SHAPE)
    fixed: Sequence[str] = option(None, _SELECTORS,
        "Boundary that stays, repeatable. SPEC is as for --dirichlet", SHAPE)
    tol: float | None = option(None, number(1e-8, 0.1, "T"),
        "The relative accuracy of the final λ: by default 1e-4, rising to 1e-3 between p = 10 and 50", SHAPE)
    max_iterations: int = option(400, whole(1), "The budget of the optimiser's steps", SHAPE)
    out: PathLike | None = option(None, _FOLDER,
        "Write outline.json, history.csv, shapes.png, shapes.gif and results.npz", OUTPUT)
    checkpoint: PathLike | None = option(None, _FOLDER, "Where the state is kept until the run ends", OUTPUT)
# fmt: on


OPTIONS = (*MeshOptions.table(), P, *SolverOptions.table(), *OutputOptions.table())
# `optimise` makes meshes of its own, and chooses its own method.
_POSING = ("dirichlet", "keep", "weld", "size", "pick", "scale", "robin", *WEIGHTS, "index")
OPTIMISE_OPTIONS = (*(each for each in OPTIONS if each.name in _POSING), *ShapeOptions.table())
