"""`plapeig.solve`."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Never

from plapeig import certifiable, parallel
from plapeig.errors import InputError
from plapeig.geometry.domain import Domain
from plapeig.geometry.mesh.memory import check_memory, memory_available
from plapeig.geometry.prepare import check_solvable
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
from plapeig.results.eigenpair import Distance
from plapeig.running import Task, allowed_error, caveats, check_names, prepared, run, together
from plapeig.running import as_source as as_source

if TYPE_CHECKING:
    from mpi4py import MPI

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
    dirichlet: Any = MeshOptions.dirichlet,
    keep: str | Sequence[float] | None = MeshOptions.keep,
    weld: bool = MeshOptions.weld,
    size: float | None = MeshOptions.size,
    pick: str | Sequence[str] = MeshOptions.pick,
    fill: str | Sequence[str] = MeshOptions.fill,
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
    certify: bool = SolverOptions.certify,
    out: PathLike | None = OutputOptions.out,
    store: PathLike | None = OutputOptions.store,
    checkpoint: PathLike | None = OutputOptions.checkpoint,
    shape_gradient: bool = OutputOptions.shape_gradient,
    figure_format: str = OutputOptions.figure_format,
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
    :param dirichlet: Where u = 0: a selector, an array of the numbers of your own vertices, a mask of them, or a list
        of these. By default the boundary, or with `robin` nothing. Any other boundary is natural (Neumann).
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
    if options.certify:
        certifiable.check_request(values, options)
    return values, shaping, options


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

    if options.certify:
        certifiable.check_domain(domain, values)
        from plapeig.solver.certify.driver import solve_certified as solve_problem
    else:
        from plapeig.solver.driver import solve_problem

    def check(domain: Domain, values: list[float]) -> None:
        check_solvable(domain, options.tol is not None, highest, zero_allowed=bool(lowest))
        _check_supported(replace(problem, domain=domain), values, options)

    warnings = partial(caveats, options=options, quantity="eigenvalue")
    return Task(
        problem, solve_problem, Results, warnings, check, for_writing={"shape_gradient": bool(given["shape_gradient"])}
    )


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


def distance(domain: Any, options: MeshOptions) -> Distance:
    """The geodesic distance to the Dirichlet set, by the paper's ADMM iteration."""
    if options.robin or options.stiffness or options.density:
        raise InputError("the distance does not support --robin, --stiffness or --density. Leave them out.")
    level = prepared(domain, options, adaptive=False).finest

    from plapeig.solver.distance import distance_on

    values, iterations = distance_on(level)
    return Distance(level.mesh, values, level.constrained, iterations)
