"""Every requested p on every piece of a domain, and the least eigenvalue among the pieces."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from plapeig.errors import ConvergenceError, InputError
from plapeig.geometry.domain import Piece
from plapeig.options import MOST_AT_TWO, SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.adaptive.loop import Adaptation
from plapeig.solver.backend.factorisation import is_out_of_memory
from plapeig.solver.backend.options import chosen, watching
from plapeig.solver.backend.process import collective_entry_point
from plapeig.solver.checkpoint import Checkpoints
from plapeig.solver.checks import WholeMesh, against_default_method
from plapeig.solver.continuation.first import Continuation
from plapeig.solver.early_stop import StoppedEarly
from plapeig.solver.fem.mesh_error import MeshError
from plapeig.solver.limits import solve_limit
from plapeig.solver.paper import PaperMethod
from plapeig.solver.saddles.adapting import SecondAdaptation
from plapeig.solver.saddles.bounds import with_bounds
from plapeig.solver.saddles.fixed import SecondOnMesh
from plapeig.solver.saddles.higher import HigherAdaptation, HigherOnMesh
from plapeig.solver.saddles.pieces import oriented, second_least
from plapeig.solver.spectrum import constant, linear_spectrum, merged

log = logging.getLogger("plapeig")

# Called with the p that has been reached, and how many of the requested values are finished.
Report = Callable[[float, int], None]
# For the first index, the second and any higher: on fixed meshes, and to a tolerance.
METHODS: dict[int, tuple[Any, Any]] = {
    1: (Continuation, Adaptation),
    2: (SecondOnMesh, SecondAdaptation),
    **dict.fromkeys(range(3, MOST_AT_TWO + 1), (HigherOnMesh, HigherAdaptation)),
}


@collective_entry_point
def solve_problem(
    problem: Problem, exponents: list[float], options: SolverOptions, checkpoints: Path | None, report: Report
) -> tuple[list[Eigenpair], int]:
    """The eigenpairs, and the number of bodies."""
    domain, mesh = problem.domain, problem.domain.finest.mesh
    body_of = np.empty(len(mesh.vertices), dtype=int)
    body_of[mesh.cells] = 1 + domain.bodies()[:, None]
    whole, inner = WholeMesh(problem, options), [p for p in exponents if 1 < p < np.inf]

    def between_limits(part: Problem, number: int, wanted: list[float] = inner) -> list[Eigenpair]:
        saved, before = Checkpoints(checkpoints, number), int(1 in exponents)
        pairs = _solve_piece(part, wanted, options, saved, lambda p, finished: report(p, before + finished))
        if part.index == 2:
            return [with_bounds(part, pair, options) for pair in pairs]
        return _confirmed(part, pairs, options) if options.method == "paper" and not domain.builtin else pairs

    def on_whole(piece: Piece, pairs: list[Eigenpair]) -> list[Any]:
        return [_on_whole(pair, piece, body_of, domain.conforming) for pair in pairs]

    def least(solve: Callable[[Problem, int], list[Eigenpair]], refining: bool) -> list[Eigenpair]:
        found: list[Eigenpair] = []
        for number, piece in enumerate(domain.pieces(adaptive=refining)):
            pairs = on_whole(piece, solve(problem.on(levels=piece.levels), number))
            found = [_lesser(old, new) for old, new in zip(found, pairs, strict=True)] if found else pairs
        return [whole.checked(pair, in_pieces=len(piece.levels[-1].mesh.cells) < len(mesh.cells)) for pair in found]

    def second(refining: bool) -> list[Eigenpair]:
        pieces = list(domain.pieces(adaptive=refining))
        parts = [problem.on(levels=piece.levels) for piece in pieces]
        # None stands for the constant, and for the first eigenpair of a domain in one piece, which is not needed.
        firsts = [
            on_whole(piece, between_limits(replace(part, index=1), 2 * number))
            if len(pieces) > 1 and part.domain.finest.dirichlet_or_robin.any()
            else [None] * len(inner)
            for number, (piece, part) in enumerate(zip(pieces, parts, strict=True))
        ]
        # Only the piece with the least first eigenvalue can have a second below all other firsts.
        lowest = np.argmin([[pair.root or 0 if pair else 0 for pair in pairs] for pairs in firsts], axis=0)
        seconds: dict[float, list[Eigenpair]] = {p: [] for p in inner}
        for number in np.unique(lowest):
            if refining or (~parts[number].domain.finest.constrained).sum() > 1:
                wanted = [p for p, piece in zip(inner, lowest, strict=True) if piece == number]
                for pair in on_whole(pieces[number], between_limits(parts[number], int(2 * number + 1), wanted)):
                    seconds[pair.p].append(pair)
        found = [second_least([each[n] for each in firsts], seconds[p]) for n, p in enumerate(inner)]
        return [oriented(whole.checked(pair, in_pieces=len(pieces) > 1), mesh) for pair in found]

    def spectrum(refining: bool) -> list[Eigenpair]:
        pieces, nonlinear = list(domain.pieces(adaptive=refining)), [p for p in inner if p != 2]

        @cache
        def on_piece(number: int, index: int) -> list[Eigenpair]:
            part = replace(problem.on(levels=pieces[number].levels), index=index, lowest=None)
            if index == 1 and not part.domain.finest.dirichlet_or_robin.any():
                everywhere = np.ones(len(pieces[number].vertices), dtype=bool)
                return on_whole(pieces[number], [constant(p, everywhere, options.tol) for p in nonlinear])
            if not refining and (~part.domain.finest.constrained).sum() < index:
                return []
            pairs = on_whole(pieces[number], between_limits(part, index * len(pieces) + number, nonlinear))
            return [whole.checked(pair, in_pieces=len(pieces) > 1) for pair in pairs]

        def at(p: float, number: int, index: int) -> Eigenpair | None:
            return next((pair for pair in on_piece(number, index) if pair.p == p), None)

        found = []
        if 2 in inner:
            saved = Checkpoints(checkpoints, -1)
            saved.resume([])
            if len(saved.finished) < len(problem.indices):
                saved.finished, linear = [], linear_spectrum(problem, options)
                # Alone it is the last thing done, so saving it would save nothing.
                for pair in linear if nonlinear and all(pair.converged for pair in linear) else ():
                    saved.finish(pair, [])
            everything = Piece(domain.levels, np.arange(len(mesh.vertices)))
            found += [whole.checked(pair, False) for pair in on_whole(everything, saved.finished or linear)]
        found += [pair for p in nonlinear for pair in merged(p, problem.indices, len(pieces), partial(at, p))]
        return [oriented(pair, mesh, pair.index) for pair in sorted(found, key=lambda pair: (pair.p, pair.index))]

    with petsc_explained(options):
        pairs = least(lambda part, _: [solve_limit(part, 1.0, options)], refining=True) if 1 in exponents else []
        if inner:
            refining = options.tol is not None
            several = problem.index > 2 or (problem.lowest and (problem.index > 1 or domain.unconstrained_bodies()))
            pairs += (
                spectrum(refining)
                if several
                else second(refining)
                if problem.index == 2
                else least(between_limits, refining)
            )
        pairs += (
            least(lambda part, _: [solve_limit(part, np.inf, options)], refining=True) if np.inf in exponents else []
        )
    if options.estimate and options.tol is None and options.quadrature != "paper" and inner:
        pairs = _with_mesh_errors(pairs, MeshError.on(domain, problem.index))
    elif options.tol is None:
        pairs = [replace(pair, mesh_error=None) if pair.root and 1 < pair.p < np.inf else pair for pair in pairs]
    return pairs, int(body_of.max())


@contextmanager
def petsc_explained(options: SolverOptions) -> Iterator[None]:
    """Say which of the user's options PETSc turned down, or never read."""
    with watching(options.petsc_options) as unused:
        try:
            yield
        except PETSc.Error as error:
            cause = str(error).strip().splitlines()[-1].rpartition("] ")[2]
            if is_out_of_memory(error):
                raise MemoryError(cause) from None
            if not chosen(options.petsc_options):
                raise
            raise InputError(f"PETSc stopped: {cause}. Check the options in --petsc and PETSC_OPTIONS.") from None
    if unused:
        log.warning("PETSc never used -%s. Check the spelling, and that it applies to this solve.", ", -".join(unused))


def _confirmed(problem: Problem, pairs: list[Eigenpair], options: SolverOptions) -> list[Eigenpair]:
    default = SolverOptions(quadrature=options.quadrature)
    exponents = [pair.p for pair in pairs if pair.converged]
    least = _solve_piece(problem, exponents, default, Checkpoints(None, 0), lambda *_: None)
    return [*map(against_default_method, pairs, least), *pairs[len(least) :]]


def _with_mesh_errors(pairs: list[Eigenpair], error: MeshError) -> list[Eigenpair]:
    """So far a pair's `mesh_error` has only its round-off."""
    return [
        pair
        if not pair.root or pair.eigenfunction is None or pair.p in (1, np.inf)
        else replace(pair, mesh_error=(pair.mesh_error or 0) + error.of(pair.p, pair.root, pair.eigenfunction))
        for pair in pairs
    ]


def _solve_piece(
    problem: Problem, exponents: list[float], options: SolverOptions, saved: Checkpoints, report: Report
) -> list[Eigenpair]:
    if options.method == "paper":
        kind = StoppedEarly if options.stop == "early" else PaperMethod
    else:
        kind = METHODS[problem.index][options.tol is not None]
    return each_exponent(kind, problem, exponents, options, saved, report)


def each_exponent(
    kind: Any, problem: Problem, exponents: list[float], options: SolverOptions, saved: Checkpoints, report: Report
) -> list[Any]:
    """`kind` makes the method from the problem, the options and a callback. That has `solve(p)` and `states`."""

    def progress(p: float) -> None:
        if len(pairs) == len(saved.finished):
            saved.on_the_way(method.states)
        report(p, len(pairs))

    def steps() -> int:
        return sum(state.steps for state in method.states)

    method = kind(problem, options, progress)
    saved.resume(method.states)
    pairs, failed_at = list(saved.finished), None
    for p in exponents[len(pairs) :]:
        try:
            if failed_at is not None:
                pair = saved.entry(p, False, steps(), message=f"not attempted after the failure at p = {failed_at:g}")
            else:
                pair = method.solve(p)
        except ConvergenceError as error:
            # Below 2, for a saddle and for a load, each p can start afresh.
            pair, failed_at = (
                saved.entry(p, False, steps(), message=str(error)),
                p if p >= 2 and problem.index == 1 and not problem.load else None,
            )
        pairs.append(pair)
        # A failure is tried again on resuming, so nothing after it is saved.
        if pair.values is not None and len(pairs) == len(saved.finished) + 1:
            saved.finish(pair, method.states)
        if pair.values is not None:
            report(p, len(pairs))
    return pairs


def _on_whole(pair: Eigenpair, piece: Piece, body_of: np.ndarray, conforming: bool) -> Eigenpair:
    if pair.eigenfunction is None:
        return pair
    u = np.zeros(len(body_of))
    u[piece.vertices] = pair.eigenfunction
    bound = bool(pair.upper_bound and conforming)
    return replace(
        pair,
        eigenfunction=u,
        body=int(body_of[np.abs(u).argmax() if u.any() else piece.vertices[0]]),
        upper_bound=bound,
    )


def _lesser(one: Eigenpair, other: Eigenpair) -> Eigenpair:
    """The first of two that tie. If either is in doubt, so is the least."""
    steps = one.newton_steps + other.newton_steps
    if one.root is None or other.root is None:
        return replace(one if one.root is None else other, newton_steps=steps)
    lesser, greater = (other, one) if other.root < one.root * (1 - 1e-10) else (one, other)
    # The greater may be so uncertain that it could be the least after all.
    ratio = (min(one.root, other.root) / max(one.root, other.root)) ** (1 if one.p == np.inf else one.p)
    for name in ("error_estimate", "mesh_error"):
        if (own := getattr(lesser, name)) is not None and (theirs := getattr(greater, name)) is not None:
            errors: dict[str, Any] = {name: max(own, ratio * (1 + theirs) - 1)}
            lesser = replace(lesser, **errors)
    return replace(
        lesser, newton_steps=steps, converged=one.converged and other.converged, message=one.message or other.message
    )
