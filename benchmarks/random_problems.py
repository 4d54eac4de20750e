"""Random requests of every kind, judged by theorems: ./run python benchmarks/random_problems.py [--requests N]

Each request is solved as it is and in a few related forms, whose eigenvalues must be ordered or equal. The exit status
is 1 if a number is wrong, under 99 % converge, or under 95 % take less than a minute. See docs/robustness.md.
"""

import argparse
import logging
import multiprocessing
import signal
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from domains import domain
from numpy.random import Generator

import plapeig
from plapeig.geometry.domain import Domain
from plapeig.geometry.mesh import Mesh, Region
from plapeig.geometry.mesh.raw import from_arrays
from plapeig.geometry.mesh.topology import boundary
from plapeig.geometry.prepare import prepare
from plapeig.options import MeshOptions
from plapeig.parallel import prepare_process

# Each is drawn alone, and then several together.
FEATURES = ("second", "robin", "mixed", "weights", "tol", "limit")
EXPONENTS, TOLERANCE = (1.2, 1.5, 2, 3, 6, 20), 2e-2
# In log λ, on a fixed mesh, for each index. A saddle may lie anywhere along a direction that counts as flat.
SAME = {1: 1e-5, 2: 3e-4}
MINUTE, GIVE_UP = 60, 120


@dataclass(frozen=True)
class Request:
    mesh: Mesh
    p: float
    index: int = 1
    tol: float | None = None
    conditions: dict[str, Any] = field(default_factory=dict)

    def domain(self) -> Domain:
        arrays = from_arrays(self.mesh.vertices, self.mesh.cells, self.mesh.shape)
        return prepare(arrays, MeshOptions(**self.conditions), self.tol is not None, self.index)

    def changed(self, **conditions: Any) -> "Request":
        return replace(self, conditions=self.conditions | conditions)


def _bump(mesh: Mesh, random: Generator, height: float) -> Callable[[np.ndarray], np.ndarray]:
    """Between 1 and `height`."""
    centre, width = random.choice(mesh.vertices), mesh.extent * random.uniform(0.1, 0.3)
    return lambda points: height ** np.exp(-(((points - centre) / width) ** 2).sum(axis=1))


def draw(seed: int) -> tuple[str, Request]:
    random, (kind, mesh) = np.random.default_rng([2, seed]), domain(seed)
    turn = seed % (2 * len(FEATURES))
    features = {FEATURES[turn]} if turn < len(FEATURES) else {name for name in FEATURES[:-1] if random.random() < 0.5}
    request = Request(mesh, float(random.choice(EXPONENTS)), 1 + ("second" in features))
    if "limit" in features:
        features |= {name for name in ("mixed", "tol") if random.random() < 0.4}
        request = replace(request, p=1.0 if mesh.dimension < 3 and random.random() < 0.6 else np.inf)
    if "mixed" in features:
        x, y, z = random.choice(mesh.vertices[boundary(mesh).mask(len(mesh.vertices))])
        closed = request.index == 2 and "robin" not in features and random.random() < 0.5
        request = request.changed(dirichlet="none" if closed else f"ball:{x},{y},{z},{mesh.extent / 4}")
    if "robin" in features:
        request = request.changed(robin=10 ** random.uniform(-1, 1) * (5 / mesh.extent) ** (request.p - 1))
    if "weights" in features:
        weights = {name: _bump(mesh, random, 10 ** random.uniform(-2, 2)) for name in ("stiffness", "density")}
        request = request.changed(**weights)
    request = replace(request, tol=TOLERANCE if "tol" in features else None)
    return f"{kind}: {' '.join(sorted(features)) or 'plain'}", request


def _halves(whole: Domain) -> Iterator[Domain]:
    """Two disjoint subdomains, with u = 0 where they meet."""
    level = whole.finest
    centres = level.mesh.vertices[level.mesh.cells].mean(axis=1)
    left = (along := centres[:, np.ptp(centres, axis=0).argmax()]) < np.median(along)
    for cells in (left, ~left):
        part, vertices = level.restricted(np.flatnonzero(cells))
        shared = np.isin(vertices, level.mesh.cells[~cells])
        sides = Region({shape: rows[shared[rows].all(axis=1)] for shape, rows in boundary(part.mesh)})
        cut = Region.union([part.dirichlet, sides, Region({"point": np.flatnonzero(shared)[:, None]})])
        yield replace(whole, levels=[replace(part, dirichlet=cut)], vertex_of=np.arange(0))


def _related(request: Request, random: Generator) -> Iterator[tuple[str, Request, int]]:
    """Other requests, each with the sign that its λ less this one's must have, or 0 if they are equal."""
    mesh, order = request.mesh, random.permutation(len(request.mesh.vertices))
    renumbered = Mesh(mesh.vertices[order], random.permutation(np.argsort(order)[mesh.cells]), mesh.shape)
    yield "renumbered", replace(request, mesh=renumbered), 0
    if request.tol and request.p < np.inf:
        yield "a tenth of tol", replace(request, tol=request.tol / 10), 0
    if "robin" in request.conditions:
        yield "larger β", request.changed(robin=1.2 * request.conditions["robin"]), 1
    if "density" in request.conditions:
        name, sign = (("stiffness", 1), ("density", -1))[random.integers(2)]
        weight, factor = request.conditions[name], _bump(mesh, random, 1.3)
        yield f"larger {name}", request.changed(**{name: lambda points: weight(points) * factor(points)}), sign


def _give_up(*_: object) -> None:
    raise TimeoutError


def judge(seed: int) -> list[dict[str, Any]]:
    """One row for each solve. A positive `violation` is by how much log λ breaks a theorem, beyond its stated error."""
    logging.getLogger("plapeig").setLevel(logging.ERROR)
    (kind, request), rows = draw(seed), []
    signal.signal(signal.SIGPROF, _give_up)

    def solved(name: str, posed: Domain, index: int, tol: float | None) -> tuple[float, float]:
        """log λ, which is NaN after a failure, and its error. At p = ∞ it is the logarithm of the root."""
        started, value, error = time.process_time(), np.nan, np.nan
        signal.setitimer(signal.ITIMER_PROF, GIVE_UP)
        try:
            (pair,) = plapeig.solve(posed, request.p, index=index, tol=tol)
            message = pair.message
            if pair.converged and pair.root:
                value = np.log(pair.root) * (request.p if request.p < np.inf else 1)
                error = tol or (SAME[index] if 1 < request.p < np.inf else (pair.mesh_error or 0) + 1e-9)
        except Exception as failure:  # PETSc wraps the time limit in an error of its own.
            message = f"{type(failure).__name__}: {str(failure)[:80]}"
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
        row = {"seed": seed, "kind": kind, "p": request.p, "solve": name, "log_eigenvalue": value, "violation": np.nan}
        rows.append(row | {"seconds": time.process_time() - started, "failed": np.isnan(value), "message": message})
        return value, error

    value, error = solved("as drawn", whole := request.domain(), request.index, request.tol)
    if np.isnan(value):
        return rows
    for name, other, sign in _related(request, np.random.default_rng([3, seed])):
        theirs, their_error = solved(name, other.domain(), other.index, other.tol)
        rows[-1]["violation"] = (sign * (value - theirs) if sign else abs(value - theirs)) - max(error, their_error)
    # A half that lies wholly in the Dirichlet set has λ = ∞.
    halves = [
        solved("half", half, 1, request.tol) if half.finest.parts().max() >= 0 else (np.inf, 0)
        for half in _halves(whole)
    ]
    bounds = np.array([half + their_error for half, their_error in halves])
    rows[-1]["violation"] = value - error - (bounds.max() if request.index == 2 else bounds.min())
    return rows


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=48)
    parser.add_argument("--first", type=int, default=3000, help="The first seed")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--csv", type=Path, help="Write every row here")
    options, rows = parser.parse_args(), []
    prepare_process()
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        for judged in pool.map(judge, range(options.first, options.first + options.requests)):
            rows += judged
            faults = [row for row in judged if row["failed"] or row["violation"] > 0 or row["seconds"] > MINUTE]
            seconds = [round(row["seconds"]) for row in judged]
            print(*(judged[0][key] for key in ("seed", "kind", "p")), seconds, *faults, file=sys.stderr, flush=True)
    table = pd.DataFrame(rows)
    if options.csv:
        table.to_csv(options.csv, index=False)
    wrong, converged = (table["violation"] > 0).sum(), ~table["failed"]
    quick = converged & (table["seconds"] < MINUTE)
    print(f"{len(table)} solves: {wrong} wrong, {converged.mean():.1%} converged, {quick.mean():.1%} within a minute")
    return int(wrong > 0 or converged.mean() < 0.99 or quick.mean() < 0.95)


if __name__ == "__main__":
    sys.exit(main())
