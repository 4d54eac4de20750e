"""`plapeig.poisson`."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Never

import numpy as np

from plapeig import parallel
from plapeig.errors import InputError
from plapeig.geometry.conditions.data import check_posed
from plapeig.geometry.domain import Domain
from plapeig.geometry.domain.weight import Weight
from plapeig.geometry.mesh.memory import check_memory
from plapeig.options import OutputOptions, PathLike, SolverOptions, exponents
from plapeig.options.kinds import documented
from plapeig.options.poisson import POISSON_OPTIONS, PoissonOptions
from plapeig.output import Solutions
from plapeig.problem import Problem
from plapeig.results.peaks import with_peaks
from plapeig.running import Task, allowed_error, caveats, check_names, prepared, run, together

if TYPE_CHECKING:
    from mpi4py import MPI


@documented(POISSON_OPTIONS)
def poisson(
    domain: Any,
    p: float | Sequence[float],
    *,
    source: Any = PoissonOptions.source,
    value: Any = PoissonOptions.value,
    flux: Any = PoissonOptions.flux,
    refine: int | None = PoissonOptions.refine,
    quads: bool = PoissonOptions.quads,
    dirichlet: Any = PoissonOptions.dirichlet,
    keep: str | Sequence[float] | None = PoissonOptions.keep,
    weld: bool = PoissonOptions.weld,
    size: float | None = PoissonOptions.size,
    pick: str | Sequence[str] = PoissonOptions.pick,
    fill: str | Sequence[str] = PoissonOptions.fill,
    scale: float = PoissonOptions.scale,
    robin: float | str | Sequence[float | str] = PoissonOptions.robin,
    stiffness: Any = PoissonOptions.stiffness,
    tol: float | None = SolverOptions.tol,
    max_dofs: int = SolverOptions.max_dofs,
    max_steps: int | None = SolverOptions.max_steps,
    petsc_options: Mapping[str, str | float | None] | None = None,
    estimate: bool = SolverOptions.estimate,
    out: PathLike | None = OutputOptions.out,
    store: PathLike | None = OutputOptions.store,
    checkpoint: PathLike | None = OutputOptions.checkpoint,
    figure_format: str = OutputOptions.figure_format,
    progress: bool = False,
    comm: "MPI.Comm | None" = None,
    **misspelt: Never,
) -> Solutions:
    """Solve −div(a |∇u|^(p−2) ∇u) = f for each p. One that fails is logged as a warning, and has no values.

    `source` and `stiffness` may also be arrays, or functions of points of shape (n, 3). So may G and H in `value` and
    `flux`, alone or as a pair with their part, such as `(function, "tag:inlet")`. A list gives several parts.

    :param domain: As for `solve`.
    :param dirichlet: As for `solve`.
    :param weld: As for `solve`.
    :param checkpoint: As for `solve`.
    :param petsc_options: As for `solve`.
    :param estimate: As for `solve`.
    :param progress: Show a progress bar.
    :param comm: As for `solve`.
    :raises InputError: For bad input, and for a problem with no solution. That is before any solve.
    """
    given = dict(locals())
    started = time.perf_counter()
    with together(domain, comm):
        values, shaping, options = parallel.together(lambda: checked(given))
        return run(given, started, values, shaping, options, lambda: _task(given["domain"], values, shaping, options))


def checked(given: dict[str, Any]) -> tuple[list[float], PoissonOptions, SolverOptions]:
    """The keywords of `poisson`, as far as they can be checked without a domain."""
    check_names("poisson", given)
    values = exponents(given["p"])
    if values[-1] == math.inf:
        raise InputError("the limit p = ∞ is the distance to the Dirichlet set. Run 'plapeig distance' for that.")
    if values[0] == 1:
        raise InputError("at p = 1 the solution is in general 0 or does not exist. Give a p above 1, such as 1.1.")
    return values, PoissonOptions.of(given), SolverOptions.of(given)


def _task(source: Any, values: list[float], shaping: PoissonOptions, options: SolverOptions) -> Task:
    def check(domain: Domain) -> Domain:
        domain = domain if domain.finest.data else _with_unit_source(domain)
        check_posed(domain, values, adaptive=options.tol is not None)
        return domain

    domain = prepared(source, shaping, allowed_error(values, options), zero_allowed=True, check=check)
    if values[0] < 2 or options.tol:
        remedy = "Use a coarser mesh, since this solve needs a factor of its matrix."
        check_memory(domain.finest.mesh.shape, len(domain.finest.mesh.cells), remedy, factorised=True)

    from plapeig.solver.poisson.driver import solve_poisson

    warnings = partial(caveats, options=options, quantity="energy")
    check_apart = partial(check_posed, adaptive=options.tol is not None)
    return Task(Problem.loaded(domain), solve_poisson, Solutions, warnings, check_apart, with_peaks)


def _with_unit_source(domain: Domain) -> Domain:
    """For a mesh that was prepared for an eigenproblem."""
    levels = []
    for level in domain.levels:
        data = {
            name: Weight(np.full(level.mesh.cells.shape, size)) for name, size in (("source", 1.0), ("value0", 0.0))
        }
        levels.append(replace(level, data=data, parts_of_data={"value0": level.dirichlet}))
    return replace(domain, levels=levels)
