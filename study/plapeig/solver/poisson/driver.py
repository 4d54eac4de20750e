"""Every requested p on every body of a domain. Each body is solved by itself, since u may differ vastly in size."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from plapeig.geometry.conditions.data import cell_sizes, dirichlet_values, jump, loads
from plapeig.geometry.domain import Domain, Level, Piece
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.entry import BOUNDLESS
from plapeig.results.function import ElementFunction, Field
from plapeig.results.poisson import PoissonSolution
from plapeig.solver.backend.process import collective_entry_point
from plapeig.solver.checkpoint import Checkpoints
from plapeig.solver.driver import petsc_explained
from plapeig.solver.methods import MakeSolver, Report, announced, each_exponent
from plapeig.solver.poisson.adapting import PoissonAdaptation
from plapeig.solver.poisson.fixed import PoissonOnMesh
from plapeig.solver.poisson.fluxes import WHOLE, added
from plapeig.solver.poisson.weak_robin import UnderWeakRobin


@collective_entry_point
def solve_poisson(
    problem: Problem, exponents: list[float], options: SolverOptions, checkpoints: Path | None, report: Report
) -> tuple[list[PoissonSolution], int]:
    """The solutions, and the number of bodies."""
    bodies = list(problem.domain.each_body())
    where = jump(problem.domain.finest)
    solutions = []
    with petsc_explained(options):
        on_bodies = []
        for number, body in enumerate(bodies):
            saved = Checkpoints(checkpoints, number, PoissonSolution)
            on_bodies.append(_on_body(problem.on(levels=body.levels), exponents, options, saved, report))
        for parts in zip(*on_bodies, strict=True):
            solution = _joined(list(parts), bodies)
            if where and solution.p >= 2 and solution.u is not None:
                note = f"{where}, so from p = 2 on the energy grows without bound under refinement"
                solution = replace(solution, message=note, mesh_error=BOUNDLESS if options.estimate else None)
            solutions += announced([solution])
    return solutions, len(bodies)


def _on_body(
    problem: Problem, exponents: list[float], options: SolverOptions, saved: Checkpoints, report: Report
) -> Iterable[PoissonSolution]:
    level = problem.domain.finest
    values = dirichlet_values(level)[:, level.constrained]
    low = np.nanmin(values) if values.size else 0.0
    high = np.nanmax(values) if values.size else 0.0
    # Without a Robin term, a constant in the Dirichlet values only costs digits.
    offset = 0.0 if level.robin else float(low + (high - low) / 2)
    if low == high == offset and not loads(level).any() and not _varies_between_vertices(level, options):
        return [_constant(p, offset, problem.domain, options) for p in exponents]
    kind: MakeSolver[PoissonSolution]
    kind = partial(PoissonAdaptation, offset=offset) if options.tol else partial(PoissonOnMesh, offset=offset)
    if level.robin and not level.dirichlet:
        kind = partial(UnderWeakRobin, kind)
    lowered = problem.on(levels=[_lowered(each, offset) for each in problem.domain.levels])
    return each_exponent(kind, lowered, exponents, options, saved, report)


def _varies_between_vertices(level: Level, options: SolverOptions) -> bool:
    if level.data["source"].values.any():
        return True
    if not options.tol:
        return False
    starts = level.mesh.vertices[level.mesh.cells[:, 0]]
    ends = level.mesh.vertices[level.mesh.cells[:, 1]]
    places = (starts + np.linspace(0.1, 0.9, 5)[:, None, None] * (ends - starts)).reshape(-1, 3)
    functions = [level.data[name].function for name, region in level.parts_of_data.items() if region]
    return any(np.ptp(np.nan_to_num(function(places))) for function in functions if function)


def _lowered(level: Level, offset: float) -> Level:
    data = {name: each.shifted(-offset if name.startswith("value") else 0.0) for name, each in level.data.items()}
    return replace(level, data=data)


def _constant(p: float, value: float, domain: Domain, options: SolverOptions) -> PoissonSolution:
    level = domain.finest
    outer = domain.parts.outer if domain.parts else ()
    u = np.full(len(level.mesh.vertices), value)
    integral = value * float(cell_sizes(level.mesh).sum())
    exact = PoissonSolution(
        p, True, 0, value, value, integral, functional=0.0, u=u, mesh_error=0.0 if options.estimate else None
    )
    exact = replace(exact, fluxes=dict.fromkeys(outer or [WHOLE], 0.0))
    if not options.tol:
        return exact
    adapted = Field(level.mesh, u)
    return replace(
        exact, mesh_error=None, error_estimate=0.0, dofs=len(u), functional_interval=[0.0, 0.0], adapted=adapted
    )


def _joined(parts: list[PoissonSolution], bodies: list[Piece]) -> PoissonSolution:
    first = parts[0]
    steps = sum(each.newton_steps for each in parts)
    if len(parts) == 1:
        return first
    if failed := [each for each in parts if each.u is None]:
        return replace(failed[0], newton_steps=steps)
    u = np.empty(1 + max(body.vertices.max() for body in bodies))
    for each, body in zip(parts, bodies, strict=True):
        u[body.vertices] = each.u
    logarithms = np.array([-np.inf if each.log10_energy is None else each.log10_energy for each in parts])
    top = logarithms.max()
    shares = 10 ** (logarithms - top) if top > -np.inf else np.ones(len(parts))

    def total(name: str, weights: np.ndarray | None = None) -> np.ndarray | None:
        values = [getattr(each, name) for each in parts]
        if None in values:
            return None
        if weights is None:
            return np.sum(values, axis=0).tolist()
        return (weights @ values / weights.sum()).tolist()

    sums = {name: total(name) for name in ("integral", "functional", "functional_interval", "dofs")}
    sums |= {name: total(name, shares) for name in ("error_estimate", "mesh_error")}
    fields = [each.adapted for each in parts if each.adapted]
    functions = [each.whole or ElementFunction.linear(field) for each, field in zip(parts, fields, strict=False)]
    whole = ElementFunction.joined(functions) if fields else None
    return replace(
        first,
        converged=all(each.converged for each in parts),
        newton_steps=steps,
        maximum=max(each.maximum or 0 for each in parts),
        minimum=min(each.minimum or 0 for each in parts),
        log10_energy=float(top + np.log10(shares.sum())) if top > -np.inf else None,
        message=next((each.message for each in sorted(parts, key=lambda each: each.converged) if each.message), None),
        fluxes=added([each.fluxes for each in parts]),
        u=u,
        whole=whole,
        adapted=Field(whole.mesh, np.concatenate([each.values for each in fields])) if whole else None,
        cycles=parts[int(shares.argmax())].cycles,
        **sums,  # type: ignore[arg-type]
    )
