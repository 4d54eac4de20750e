"""Every requested p on every piece of a domain, and the least eigenvalue among the pieces."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from firedrake.petsc import PETSc

from plapeig.errors import ConvergenceError, InputError
from plapeig.geometry.domain import Piece
from plapeig.geometry.topology import connected_cells
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.adaptive.loop import Adaptation
from plapeig.solver.checkpoint import Checkpoints
from plapeig.solver.checks import WholeMesh, against_default_method
from plapeig.solver.continuation import Continuation
from plapeig.solver.database import chosen, watching
from plapeig.solver.mesh_error import MeshError

log = logging.getLogger("plapeig")

# Called with the p that has been reached, and how many of the requested values are finished.
Report = Callable[[float, int], None]


def solve_problem(
    problem: Problem, exponents: list[float], options: SolverOptions, checkpoints: Path | None, report: Report
) -> tuple[list[Eigenpair], int]:
    """The eigenpairs, and the number of bodies."""
    domain, mesh = problem.domain, problem.domain.finest.mesh
    body_of = np.empty(len(mesh.vertices), dtype=int)
    body_of[mesh.cells] = 1 + connected_cells(mesh.cells)[:, None]
    least: list[Eigenpair] = []
    with watching(options.petsc_options) as unused:
        for number, piece in enumerate(domain.pieces(adaptive=options.tol is not None)):
            part = problem.on(levels=piece.levels)
            try:
                pairs = _solve_piece(part, exponents, options, Checkpoints(checkpoints, number), report)
            except PETSc.Error as error:
                if not chosen(options.petsc_options):
                    raise
                cause = str(error).strip().splitlines()[-1].partition("] ")[2]
                raise InputError(f"PETSc stopped: {cause}. Check the options in --petsc and PETSC_OPTIONS.") from None
            if options.method == "paper" and not domain.builtin:
                pairs = _confirmed(part, pairs, options)
            pairs = [_on_whole(pair, piece, body_of, domain.conforming) for pair in pairs]
            least = [_lesser(old, new) for old, new in zip(least, pairs, strict=True)] if least else pairs
    if unused:
        log.warning("PETSc never used -%s. Check the spelling, and that it applies to this solve.", ", -".join(unused))
    whole, in_pieces = WholeMesh(problem, options), len(piece.levels[-1].mesh.cells) < len(mesh.cells)
    least = [whole.checked(pair, in_pieces) for pair in least]
    if options.estimate and options.tol is None and options.quadrature != "paper":
        least = _with_mesh_errors(least, MeshError(domain.finest))
    return least, int(body_of.max())


def _confirmed(problem: Problem, pairs: list[Eigenpair], options: SolverOptions) -> list[Eigenpair]:
    default = SolverOptions(quadrature=options.quadrature)
    exponents = [pair.p for pair in pairs if pair.converged]
    least = _solve_piece(problem, exponents, default, Checkpoints(None, 0), lambda *_: None)
    return [*map(against_default_method, pairs, least), *pairs[len(least) :]]


def _with_mesh_errors(pairs: list[Eigenpair], error: MeshError) -> list[Eigenpair]:
    return [
        pair
        if pair.root is None or pair.eigenfunction is None
        else replace(pair, mesh_error=error.of(pair.p, pair.root, pair.eigenfunction))
        for pair in pairs
    ]


def _solve_piece(
    problem: Problem, exponents: list[float], options: SolverOptions, saved: Checkpoints, report: Report
) -> list[Eigenpair]:
    def progress(p: float) -> None:
        saved.on_the_way(method.tracks)
        report(p, len(saved.finished))

    method = (Continuation if options.tol is None else Adaptation)(problem, options, progress)
    saved.resume(method.tracks)
    for p in exponents[len(saved.finished) :]:
        try:
            saved.finish(method.solve(p), method.tracks)
        except ConvergenceError as error:
            steps, (_, *later) = sum(track.steps for track in method.tracks), exponents[len(saved.finished) :]
            skipped = [
                Eigenpair(q, False, steps, message=f"not attempted after the failure at p = {p:g}") for q in later
            ]
            return [*saved.finished, Eigenpair(p, False, steps, message=str(error)), *skipped]
        report(p, len(saved.finished))
    return saved.finished


def _on_whole(pair: Eigenpair, piece: Piece, body_of: np.ndarray, conforming: bool) -> Eigenpair:
    if pair.eigenfunction is None:
        return pair
    u = np.zeros(len(body_of))
    u[piece.vertices] = pair.eigenfunction
    bound = bool(pair.upper_bound and conforming)
    return replace(pair, eigenfunction=u, body=int(body_of[piece.vertices[0]]), upper_bound=bound)


def _lesser(one: Eigenpair, other: Eigenpair) -> Eigenpair:
    """The first of two that tie. If either is in doubt, so is the least."""
    steps = one.newton_steps + other.newton_steps
    if one.root is None or other.root is None:
        return replace(one if one.root is None else other, newton_steps=steps)
    lesser = other if other.root < one.root * (1 - 1e-10) else one
    return replace(
        lesser, newton_steps=steps, converged=one.converged and other.converged, message=one.message or other.message
    )
