"""`plapeig.solve`, and the steps of it that the command shares."""

import logging
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Never

import numpy as np

from plapeig import parallel, provenance
from plapeig.errors import InputError, nearest
from plapeig.files import check_writable
from plapeig.geometry.domain import Domain
from plapeig.geometry.domain.adaptive_start import adaptive_start
from plapeig.geometry.domain.contacts import by_contacts
from plapeig.geometry.formats.objects import from_object
from plapeig.geometry.formats.outlines.outline import Polygon
from plapeig.geometry.mesh.memory import check_memory, memory_available
from plapeig.geometry.mesh.raw import from_arrays
from plapeig.geometry.prepare import Source, check_solvable, prepare
from plapeig.options import (
    MOST_ELSEWHERE,
    OPTIONS,
    WEIGHTS,
    MeshOptions,
    OutputOptions,
    PathLike,
    SolverOptions,
    exponents,
)
from plapeig.options.kinds import documented
from plapeig.options.terms import robin_parts
from plapeig.output import Results, no_gradient
from plapeig.problem import Problem
from plapeig.progress import progress_bar
from plapeig.results.collection import Collection
from plapeig.results.eigenpair import Distance, for_json

if TYPE_CHECKING:
    from mpi4py import MPI

log = logging.getLogger("plapeig")

# A larger `mesh_error` gets a warning, since not even the first digit is sure.
ROUGH = 0.1
# At p = 1, each corner of a cell takes the memory of so many triangles at another p.
DUAL_SIZE = 2
# For each value of each eigenfunction, counting the Krylov basis and the copies.
SPECTRUM_BYTES = 48


@documented(OPTIONS)
def solve(
    domain: Any,
    p: float | Sequence[float],
    *,
    refine: int | None = MeshOptions.refine,
    quads: bool = MeshOptions.quads,
    dirichlet: str | Sequence[str] | None = MeshOptions.dirichlet,
    keep: str | Sequence[float] | None = MeshOptions.keep,
    weld: bool = MeshOptions.weld,
    size: float | None = MeshOptions.size,
    pick: str | Sequence[str] = MeshOptions.pick,
    scale: float = MeshOptions.scale,
    robin: float | str | Sequence[float | str] = MeshOptions.robin,
    stiffness: Any = MeshOptions.stiffness,
    density: Any = MeshOptions.density,
    index: int = SolverOptions.index,
    count: int | None = SolverOptions.count,
    method: str = SolverOptions.method,
    quadrature: str | int = SolverOptions.quadrature,
    max_steps: int | None = SolverOptions.max_steps,
    petsc_options: Mapping[str, str | float | None] | None = None,
    tol: float | None = SolverOptions.tol,
    max_dofs: int = SolverOptions.max_dofs,
    rescale: str = SolverOptions.rescale,
    dp: float = SolverOptions.dp,
    eta: float = SolverOptions.eta,
    c1: float = SolverOptions.c1,
    tau_minus: float = SolverOptions.tau_minus,
    tau_plus: float = SolverOptions.tau_plus,
    newton_tol: float = SolverOptions.newton_tol,
    cg_tol: float = SolverOptions.cg_tol,
    stop: str = SolverOptions.stop,
    estimate: bool = SolverOptions.estimate,
    out: PathLike | None = OutputOptions.out,
    store: PathLike | None = OutputOptions.store,
    checkpoint: PathLike | None = OutputOptions.checkpoint,
    shape_gradient: bool = OutputOptions.shape_gradient,
    progress: bool = False,
    comm: "MPI.Comm | None" = None,
    **misspelt: Never,
) -> Results:
    """Compute eigenpairs of −Δ_p u = λ|u|^(p−2) u for each p. One that fails is logged as a warning, and has no values.

    The keywords are the options of `plapeig solve`. One that is repeatable there takes a list.

    :param domain: The name of a built-in domain, or the path of a mesh, outline or CAD file. Or a `Polygon`, a list of
        its points, or a mesh or shape of Firedrake, Shapely, trimesh, PyVista, meshio or Netgen. Or a tuple
        `(vertices, cells)`, with the cells' shape as a third entry if that is in doubt, such as `"tetrahedron"`.
    :param p: One exponent or several, from 1 to 10,000, or `math.inf`.
    :param weld: If false, leave coincident vertices apart, as along a slit.
    :param stiffness: The weight a in ∫a|∇u|^p: a number, `"VALUE:tag:NAME"`, `"array:NAME"`, an array with an entry for
        each cell or vertex, or a function of points of shape (n, 3) or of x, y and z.
    :param petsc_options: A mapping, such as `{"snes_monitor": None}`.
    :param estimate: If false, leave out `mesh_error`.
    :param checkpoint: A folder for checkpoints, which are kept until the solve ends. By default there are none.
    :param progress: Show a progress bar.
    :param comm: The MPI ranks that make this same call. By default all, or those of a Firedrake mesh.
    :raises InputError: For bad input, before any solve.
    """
    given = dict(locals())
    started = time.perf_counter()
    with together(domain, comm):
        values, shaping, options = parallel.together(lambda: checked(given))
        return run(given, started, values, shaping, options, lambda: _task(given, values, shaping, options))


@dataclass(frozen=True)
class Task:
    """A problem, the function that solves it for all p, the class of its results, and what to warn of in those.

    `check` raises `InputError` if the problem has no solution on a domain, at some exponents. `for_writing` has the
    keywords of the results' `write`.
    """

    problem: Problem
    solve: Callable[..., tuple[list[Any], int]]
    results: Any
    caveats: Callable[[Any], Iterator[str]]
    check: Callable[[Domain, list[float]], None] = lambda domain, exponents: None
    for_writing: Mapping[str, Any] = field(default_factory=dict)


@contextmanager
def together(domain: Any, comm: "MPI.Comm | None") -> Iterator[None]:
    with parallel.using(domain.comm if comm is None and hasattr(domain, "topology_dm") else comm):
        parallel.meet()
        yield


def check_names(function: str, given: dict[str, Any]) -> None:
    for name in given["misspelt"]:
        raise InputError(f"{function}() has no option {name!r}. Did you mean {nearest(name, given)!r}?")


def checked(given: dict[str, Any]) -> tuple[list[float], MeshOptions, SolverOptions]:
    """The keywords of `solve`, as far as they can be checked without a domain."""
    check_names("solve", given)
    values = exponents(given["p"])
    options = SolverOptions.of(given)
    if options.method == "paper" and (values[0] < 2 or values[-1] == math.inf):
        raise InputError("--method paper is for finite p from 2 on. Leave it out for any other p.")
    highest = options.count or options.index
    flag = "--count" if options.count else "--index"
    if highest > MOST_ELSEWHERE and values != [2]:
        raise InputError(
            f"{flag} is {highest}, and away from p = 2 it may be {MOST_ELSEWHERE} at most. Lower it, or give --p 2."
        )
    shaping = MeshOptions.of(given)
    extras = [f"--{name}" for name in WEIGHTS if getattr(shaping, name)]
    if any(robin_parts(spec)[0] for spec in shaping.robin):
        extras.insert(0, "--robin")
    if highest > 1:
        extras.append(f"{flag} {highest}")
    _check_extras(extras, values, options)
    return values, shaping, options


def run(
    given: dict[str, Any],
    started: float,
    values: list[float],
    shaping: MeshOptions,
    options: SolverOptions,
    pose: Callable[[], Task],
) -> Any:
    """Check where the results go, pose the problem, solve it with checkpoints, and write."""
    out = _as_path(given.get("out"))
    store = _as_path(given.get("store"))
    checkpoint = _as_path(given.get("checkpoint"))
    places = {"out": out, "store": store, "checkpoint": checkpoint}
    parameters = {"p": list(map(for_json, values)), **shaping.as_json(), **asdict(options)}
    parallel.agree({name: repr(value) for name, value in (parameters | places).items()})
    if out is not None:
        parallel.on_first(partial(check_writable, out, True))
    if store is not None:
        parallel.on_first(partial(check_writable, store, False))
    task = pose()
    problem = task.problem

    groups = by_contacts(problem.domain, values)
    for seen, exponents_seen in groups:
        if seen is not problem.domain:
            _check_apart(task, seen, exponents_seen)
    from plapeig.solver import checkpoint as checkpoints

    folder = None if checkpoint is None else checkpoints.folder_for(checkpoint, problem, values, options)
    with _progress_bar(values, given["progress"]) as report:
        pairs, bodies = _solved_in_groups(task, groups, options, folder, report)
    problem = replace(problem, domain=groups[0][0])
    comm = parallel.world()
    ranks = comm.size if comm else 1
    record = parallel.on_first(lambda: provenance.record(parameters, time.perf_counter() - started, ranks))
    results = task.results.of(problem, pairs, bodies, record)
    for caveat in task.caveats(results):
        log.warning("%s", caveat)
    if store is not None:
        parallel.on_first(lambda: results.save(store))
    if out is not None:
        parallel.on_first(lambda: results.write(out, **task.for_writing))
    checkpoints.discard(folder)
    return results


def _as_path(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path)


def _check_apart(task: Task, domain: Domain, values: list[float]) -> None:
    try:
        task.check(domain, values)
    except InputError as error:
        apart = f"At p = {values[0]:g}, parts that only touch are separate bodies."
        raise InputError(f"{domain.name}: {error} {apart}") from None


def _solved_in_groups(
    task: Task,
    groups: list[tuple[Domain, list[float]]],
    options: SolverOptions,
    folder: Path | None,
    report: Callable[[float, int], None],
) -> tuple[list[Any], int]:
    """The entries, all on the vertices of the first group's domain, and its number of bodies."""
    (apart, values), *others = groups
    entries, bodies = task.solve(replace(task.problem, domain=apart), values, options, folder, report)
    done = len(values)
    for number, (joined, values) in enumerate(others):

        def report_further(p: float, finished: int, done: int = done) -> None:
            report(p, done + finished)

        own_folder = folder and folder / f"joined-{number}"
        found, _ = task.solve(replace(task.problem, domain=joined), values, options, own_folder, report_further)
        origin = np.empty(len(apart.finest.mesh.vertices), dtype=int)
        origin[apart.finest.mesh.cells] = joined.finest.mesh.cells
        for entry in found:
            renumbered = {} if entry.values is None else {entry.VALUES: entry.values[origin]}
            entries.append(replace(entry, **renumbered))
        done += len(values)
    return entries, bodies


def _task(given: dict[str, Any], values: list[float], shaping: MeshOptions, options: SolverOptions) -> Task:
    highest = options.count or options.index
    lowest = 1 if options.count else None
    domain = prepared(given["domain"], shaping, allowed_error(values, options), highest, zero_allowed=bool(lowest))
    if domain.finest.data:
        raise InputError(f"{domain.name} was prepared for a boundary value problem. Give the file that it came from.")
    problem = Problem.posed(domain, highest, lowest)
    _check_supported(problem, values, options)
    if given["shape_gradient"]:
        obstacle = no_gradient(problem, values, options) if given["out"] else "it needs --out."
        if obstacle:
            raise InputError(f"--shape-gradient cannot be used here: {obstacle}")

    from plapeig.solver.driver import solve_problem

    def check(domain: Domain, values: list[float]) -> None:
        check_solvable(domain, options.tol is not None, highest, zero_allowed=bool(lowest))
        _check_supported(replace(problem, domain=domain), values, options)

    warnings = partial(caveats, options=options, quantity="eigenvalue")
    return Task(problem, solve_problem, Results, warnings, check, {"shape_gradient": bool(given["shape_gradient"])})


def allowed_error(values: list[float], options: SolverOptions) -> float:
    """The relative error in a curved geometry that is harmless to the tolerance."""
    return (options.tol or 0) / (5 * max([2, *(p for p in values if p < math.inf)]))


def _check_extras(extras: list[str], values: list[float], options: SolverOptions) -> None:
    if extras and options.method == "paper":
        raise InputError(f"--method paper does not support {' or '.join(extras)}. Leave --method out.")
    if extras and (limits := [p for p in values if p in (1, math.inf)]):
        raise InputError(f"--p {limits[0]:g} does not support {' or '.join(extras)}. Give a p between 1 and inf.")


def _check_supported(problem: Problem, values: list[float], options: SolverOptions) -> None:
    _check_extras(problem.extras, values, options)
    if values[0] < 2 or problem.index > 1 or options.tol or options.method == "paper":
        mesh = problem.domain.finest.mesh
        remedy = "Use a coarser mesh, since this solve needs a factor of its matrix."
        check_memory(mesh.shape, len(mesh.cells), remedy, factorised=True)
    if problem.index > 2:
        size = len(problem.domain.finest.mesh.vertices)
        if SPECTRUM_BYTES * problem.index * size > memory_available():
            raise InputError(
                f"{problem.index} eigenfunctions on {size:,} vertices would not fit in memory. Ask for fewer."
            )
    if problem.lowest and problem.index == 1 and problem.domain.unconstrained_bodies() and {1, math.inf} & {*values}:
        raise InputError("p = 1 and inf need a Dirichlet set on each body. Give one with --dirichlet.")
    if values[0] == 1 and problem.domain.finest.mesh.dimension == 2:
        check_memory("triangle", DUAL_SIZE * problem.domain.finest.mesh.cells.size, "Use a coarser mesh at p = 1.")
    if values[0] == 1 and problem.domain.finest.mesh.dimension == 3:
        raise InputError("--p 1 is for planar domains and surfaces. In a volume, p = 1.01 comes within a few percent.")


def caveats(results: Collection, options: SolverOptions, quantity: str) -> Iterator[str]:
    yield from dict.fromkeys(
        each.message for each in results if each.message and not each.message.startswith("not attempted")
    )
    if any(pair.index > 2 and pair.p != 2 for pair in results):
        yield (
            "away from p = 2, eigenpair k is the one of Morse index k − 1 that is continued from p = 2. Other "
            "eigenvalues can lie below it, and it is not proved to be the k-th min-max value."
        )
    if rough := dict.fromkeys(f"{pair.p:g}" for pair in results if (pair.mesh_error or 0) > ROUGH):
        yield (
            f"at p = {', '.join(rough)} the mesh's {quantity} is probably more than {100 * ROUGH:g} % from the "
            "domain's. Give --tol, such as --tol 1e-2, to adapt the mesh."
        )
    if options.tol is not None and results.problem and results.problem.domain.approximated:
        yield f"--tol does not cover {results.problem.domain.approximated}, which it takes as first meshed."


def distance(domain: Any, options: MeshOptions) -> Distance:
    """The geodesic distance to the Dirichlet set, by the paper's ADMM iteration."""
    if options.robin or options.stiffness or options.density:
        raise InputError("the distance does not support --robin, --stiffness or --density. Leave them out.")
    level = prepared(domain, options, adaptive=False).finest

    from plapeig.solver.distance import distance_on

    values, iterations = distance_on(level)
    return Distance(level.mesh, values, level.constrained, iterations)


def prepared(
    given: Any,
    options: MeshOptions,
    adaptive: float,
    index: int = 1,
    zero_allowed: bool = False,
    check: Callable[[Domain], Domain] = lambda domain: domain,
) -> Domain:
    source = parallel.together(lambda: as_source(given))
    domain = parallel.together(lambda: check(prepare(source, options, adaptive, index, zero_allowed)))
    if (comm := parallel.world()) and len(set(comm.allgather(domain.digest()))) > 1:
        raise InputError(
            f"the domain is not the same on every rank. Put a file where all can read it. {parallel.SEPARATELY}"
        )
    if domain.repairs:
        log.info("repaired: %s", domain.repairs)
    if domain.unit:
        whose = "the file's own, the" if domain.scale == 1 else "now"
        log.info("the unit of length is %s %s", whose, domain.unit)
    for remark in domain.remarks:
        log.warning("%s: %s", domain.name, remark)
    return adaptive_start(domain) if adaptive else domain


def as_source(domain: Any) -> Source:
    if isinstance(domain, str | os.PathLike | Polygon | Domain):
        return domain
    if hasattr(domain, "topology_dm"):
        from plapeig.solver.backend.arrays import from_firedrake

        return from_firedrake(domain)
    if (converted := from_object(domain)) is not None:
        return converted
    match domain:
        case [vertices, cells]:
            return from_arrays(vertices, cells)
        case [vertices, cells, str(shape)]:
            return from_arrays(vertices, cells, shape)
    if hasattr(domain, "__len__"):
        return Polygon(domain)
    raise InputError(
        f"a {type(domain).__module__}.{type(domain).__name__} is not a domain. Give a name, a path, (vertices, "
        "cells), a plapeig.Polygon, or a mesh or shape of Firedrake, Shapely, trimesh, PyVista, meshio or Netgen."
    )


@contextmanager
def _progress_bar(values: list[float], shown: bool) -> Iterator[Callable[[float, int], None]]:
    """The bar runs in log p, up to the largest that is finite. A log gets a line for each finished p."""
    total = math.log(max([2, *(p for p in values if p < math.inf)]))
    logged = 0
    with progress_bar(shown) as show:

        def report(p: float, finished: int) -> None:
            nonlocal logged
            line = f"finished p = {values[finished - 1]:g} ({finished} of {len(values)})" if finished > logged else None
            show(math.log(p) / total, f"p = {p:.4g}, {finished} of {len(values)} done", line)
            logged = finished

        yield report
