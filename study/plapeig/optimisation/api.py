"""`plapeig.optimise`."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Never

import numpy as np

from plapeig import parallel
from plapeig.api import solve
from plapeig.checkpoints import discard
from plapeig.errors import InputError
from plapeig.files import check_writable
from plapeig.geometry import prepare
from plapeig.geometry.conditions.selectors import Selector
from plapeig.geometry.domain.level import Level
from plapeig.geometry.mesh import Region
from plapeig.geometry.mesh.topology import boundary, connected_cells
from plapeig.optimisation.checkpoint import Checkpoint
from plapeig.optimisation.descent import Course, Goal, descend
from plapeig.optimisation.optimum import Optimum, Solved
from plapeig.optimisation.shape import Shape
from plapeig.options import OPTIMISE_OPTIONS, MeshOptions, PathLike, ShapeOptions, SolverOptions, exponents
from plapeig.options.kinds import documented
from plapeig.progress import progress_bar
from plapeig.running import as_source, check_names

log = logging.getLogger("plapeig")

# The meshes on the way, and the solve of the start, are this many times less accurate than the final solve.
ROUGHER = 10
MOST_CORNERS = 2000


@documented(OPTIMISE_OPTIONS)
def optimise(
    domain: Any,
    p: float,
    *,
    maximise: bool = ShapeOptions.maximise,
    polygon: bool = ShapeOptions.polygon,
    fixed: str | Sequence[str] | None = ShapeOptions.fixed,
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
    tol: float | None = ShapeOptions.tol,
    max_iterations: int = ShapeOptions.max_iterations,
    out: PathLike | None = ShapeOptions.out,
    checkpoint: PathLike | None = ShapeOptions.checkpoint,
    progress: bool = False,
    **misspelt: Never,
) -> Optimum:
    """Move the boundary of a planar domain, at constant area, to minimise the eigenvalue at p.

    A run that finds no optimum logs why, and returns its best valid shape with `converged` false.

    :param domain: As for `solve`, but one body in a coordinate plane.
    :param p: One finite exponent above 1.
    :param index: 1 or 2.
    :param weld: As for `solve`.
    :param checkpoint: As for `solve`.
    :param progress: Show a progress bar.
    :raises InputError: For bad input.
    """
    p, shaping, options, index = checked(dict(locals()))
    source = as_source(domain)
    if out is not None:
        parallel.on_first(partial(check_writable, Path(out), True))
    try:
        level, start = _posed(source, shaping, options, index)
    except InputError as error:
        raise InputError(f"{prepare.name_of(source)}: {error}") from None
    tol = options.tol or 1e-4 * float(np.clip(p / 10, 1, 5)) ** (1 / np.log10(5))
    goal = Goal(p, index, level.weights, options, start.area, min(0.02, ROUGHER * tol))
    saved = Checkpoint(None if checkpoint is None else Path(checkpoint), goal, start)
    course = saved.resumed()
    # A thin domain has a large Dirichlet eigenvalue, and a small Neumann one.
    if start.free.all() and options.maximise == bool(level.dirichlet_or_robin.any()):
        way = "up without bound" if options.maximise else "down to 0"
        course.ending = f"there is no optimum: ever thinner shapes take λ {way}. Keep some boundary with --fixed"
    with _progress_bar(goal, progress) as report:
        descend(goal, start, course, report, partial(saved.save, course))
        optimum = _concluded(goal, start, course, tol)
    if optimum.message:
        log.warning("%s.", optimum.message.rstrip("."))
    if out is not None:
        parallel.on_first(lambda: optimum.write(out))
    discard(saved.store.folder)
    return optimum


def checked(given: dict[str, Any]) -> tuple[float, MeshOptions, ShapeOptions, int]:
    """The keywords of `optimise`, as far as they can be checked without a domain. The last is the index."""
    check_names("optimise", given)
    options, index = ShapeOptions.of(given), SolverOptions(index=given.get("index", 1)).index
    p, *others = exponents(given["p"])
    if others or not 1 < p < np.inf:
        raise InputError("optimise takes one finite p above 1. Give one such as --p 3.")
    if index > 2:
        raise InputError("optimise does not support an --index above 2, whose optima are multiple. Use shape_gradient.")
    return p, MeshOptions.of(given), options, index


def _posed(source: prepare.Source, shaping: MeshOptions, options: ShapeOptions, index: int) -> tuple[Level, Shape]:
    if isinstance(source, prepare.Domain) or prepare.is_prepared(source):
        raise InputError("a prepared mesh has lost its tags. Give the file that it came from.")
    clean = prepare.cut(source, shaping)
    mesh = clean.mesh
    if mesh.dimension != 2 or len(mesh.axes) != 2:
        kind = ("an interval", "a surface", "a volume")[mesh.dimension - 1]
        raise InputError(
            f"optimise is for domains in a coordinate plane, and this is {kind}. Use shape_gradient there."
        )
    if connected_cells(mesh.cells).max() > 0:
        raise InputError("optimise moves one body, and this has several. Choose one with --keep.")
    domain = prepare.refined(source, clean, shaping, index)
    prepare.check_solvable(domain, adaptive=True, index=index)
    for name, weight in domain.finest.weights.items():
        if np.ptp(weight.values) and not weight.function:
            raise InputError(
                f"optimise does not support --{name} by tag or array. Give a constant, or a function in Python."
            )
        if weight.function and (mesh.vertices[:, 2] != 0).any():
            raise InputError(
                f"optimise supports a function for --{name} only in the plane z = 0. Move the domain there."
            )
    regions, rim = [], boundary(mesh).mask(len(mesh.vertices))
    for selector in Selector.all_of(options.fixed or ()):
        regions.append(selector.on(clean))
        if not (regions[-1].mask(len(rim)) & rim).any():
            listed = f" The tags are {', '.join(map(str, clean.tags))}." * bool(clean.tags)
            raise InputError(f"--fixed {selector.text} picks none of the boundary. Choose another part.{listed}")
    level = domain.finest.scaled(shaping.scale)
    shape = Shape.of(level, Region.union(regions))
    if not shape.is_valid:
        raise InputError("its boundary touches or crosses itself, so it cannot be moved. Open the slit, or weld it.")
    if not (shape.free.any() if options.polygon else shape.resampled(shape.radius).free.any()):
        raise InputError("--fixed leaves nothing to move. Fix less of the boundary.")
    if options.polygon and shape.free.sum() > MOST_CORNERS:
        raise InputError(
            f"it has {shape.free.sum():,} corners, and --polygon takes {MOST_CORNERS:,}. Leave --polygon out."
        )
    return level, shape


def _concluded(goal: Goal, start: Shape, course: Course, tol: float) -> Optimum:
    """Both ends are solved afresh, so that no distorted mesh can flatter them."""

    def solved(shape: Shape, tol: float) -> Solved:
        return Solved(shape, solve(goal.domain(shape), goal.p, tol=tol, index=goal.index))

    sign, message = -1 if goal.options.maximise else 1, course.ending or None
    if len(course.iterates) < 2:
        initial = final = solved(start, tol)
    else:
        best = course.iterates[-1] if not message else min(course.iterates, key=lambda each: sign * each.logarithm)
        initial, final = solved(start, goal.tol), solved(best.shape, tol)
    (before,), (after,) = initial.results, final.results
    if before.root and after.root and sign * goal.p * np.log(after.root / before.root) > goal.tol + tol:
        final, message = (
            initial,
            message or "the optimiser stalled: a fresh solve finds its last shape no better than the first",
        )
    message = message or (None if after.converged else after.message)
    return Optimum(goal.p, initial, final, message is None, message, course.iterates)


@contextmanager
def _progress_bar(goal: Goal, shown: bool) -> Iterator[Callable[[Course], None]]:
    """The bar fills as the gain of a step falls towards the tolerance. A log gets a line for each mesh."""
    done, meshes = 0.0, -1
    with progress_bar(shown) as show:

        def report(course: Course) -> None:
            nonlocal done, meshes
            before, last = course.iterates[-2:]
            text = f"step {len(course.iterates) - 1}: λ = {np.exp(last.logarithm):.6g}"
            done = max(done, np.log(abs(last.logarithm - before.logarithm) + 1e-300) / np.log(goal.tol / 300))
            show(done, text, text if course.meshes > meshes else None)
            meshes = course.meshes

        yield report
