"""The steps that `solve` and `poisson` share: prepare the domain, solve with checkpoints, warn and write."""

import logging
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from plapeig import parallel, progress, provenance
from plapeig.errors import InputError, nearest
from plapeig.files import check_writable
from plapeig.geometry.domain import Domain
from plapeig.geometry.domain.adaptive_start import adaptive_start
from plapeig.geometry.domain.contacts import by_contacts
from plapeig.geometry.formats.objects import from_object
from plapeig.geometry.formats.outlines.outline import Polygon
from plapeig.geometry.mesh.raw import from_arrays
from plapeig.geometry.prepare import Source, prepare
from plapeig.options import (
    MeshOptions,
    OutputOptions,
    PathLike,
    SolverOptions,
)
from plapeig.problem import Problem
from plapeig.progress import progress_bar
from plapeig.results.collection import Collection
from plapeig.results.eigenpair import for_json

if TYPE_CHECKING:
    from mpi4py import MPI

log = logging.getLogger("plapeig")

# A larger `mesh_error` gets a warning, since not even the first digit is sure.
ROUGH = 0.1


@dataclass(frozen=True)
class Task:
    """A problem, the function that solves it for all p, the class of its results, and what to warn of in those.

    `check` raises `InputError` if the problem has no solution on a domain, at some exponents. `for_writing` has the
    keywords of the results' `write`. `completed` adds to them what needs no solver.
    """

    problem: Problem
    solve: Callable[..., tuple[list[Any], int]]
    results: Any
    caveats: Callable[[Any], Iterator[str]]
    check: Callable[[Domain, list[float]], None] = lambda domain, exponents: None
    completed: Callable[[Any], Any] = lambda results: results
    for_writing: Mapping[str, Any] = field(default_factory=dict)


@contextmanager
def together(domain: Any, comm: "MPI.Comm | None") -> Iterator[None]:
    with parallel.using(domain.comm if comm is None and hasattr(domain, "topology_dm") else comm):
        parallel.meet()
        yield


def check_names(function: str, given: dict[str, Any]) -> None:
    for name in given["misspelt"]:
        raise InputError(f"{function}() has no option {name!r}. Did you mean {nearest(name, given)!r}?")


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
    figure_format = OutputOptions(figure_format=given["figure_format"]).figure_format
    places = {"out": out, "store": store, "checkpoint": checkpoint}
    parameters = {"p": list(map(for_json, values)), **shaping.as_json(), **asdict(options)}
    parallel.agree({name: repr(value) for name, value in (parameters | places).items()})
    if out is not None:
        parallel.on_first(partial(check_writable, out, True))
    if store is not None:
        parallel.on_first(partial(check_writable, store, False))
    with progress.shown(given["progress"]):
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
    results = task.completed(task.results.of(problem, pairs, bodies, record))
    for caveat in task.caveats(results):
        log.warning("%s", caveat)
    if store is not None:
        parallel.on_first(lambda: results.save(store))
    if out is not None:
        parallel.on_first(lambda: results.write(out, figure_format=figure_format, **task.for_writing))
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
    for number, (joined, values) in enumerate(others):
        own_folder = folder and folder / f"joined-{number}"
        found, _ = task.solve(replace(task.problem, domain=joined), values, options, own_folder, report)
        origin = np.empty(len(apart.finest.mesh.vertices), dtype=int)
        origin[apart.finest.mesh.cells] = joined.finest.mesh.cells
        for entry in found:
            renumbered = {} if entry.values is None else {entry.VALUES: entry.values[origin]}
            entries.append(replace(entry, **renumbered))
    return entries, bodies


def allowed_error(values: list[float], options: SolverOptions) -> float:
    """The relative error in a curved geometry that is harmless to the tolerance."""
    return (options.tol or 0) / (5 * max([2, *(p for p in values if p < math.inf)]))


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
    """The bar runs in log p, up to the largest that is finite."""
    total = math.log(max([2, *(p for p in values if p < math.inf)]))
    with progress_bar(shown) as show:
        yield lambda p, _: show(math.log(p) / total, "", None)
