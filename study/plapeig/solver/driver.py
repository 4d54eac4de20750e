"""Every requested p on every piece of a domain, and the eigenpairs of the whole among those of the pieces."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path

import numpy as np
from firedrake.petsc import PETSc

from plapeig import progress
from plapeig.errors import InputError
from plapeig.geometry.domain import Piece
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.backend.factorisation import is_out_of_memory
from plapeig.solver.backend.options import chosen, watching
from plapeig.solver.backend.process import collective_entry_point
from plapeig.solver.checkpoint import Checkpoints
from plapeig.solver.checks import WholeMesh, against_default_method
from plapeig.solver.fem.mesh_error import MeshError
from plapeig.solver.limits import solve_limit
from plapeig.solver.methods import InTurn, Report, announced, each_exponent, eigensolver
from plapeig.solver.pieces import OfPiece, merged
from plapeig.solver.saddles.bounds import with_bounds
from plapeig.solver.saddles.orientation import oriented
from plapeig.solver.spectrum import constant, linear_spectrum

log = logging.getLogger("plapeig")


@collective_entry_point
def solve_problem(
    problem: Problem, exponents: list[float], options: SolverOptions, checkpoints: Path | None, report: Report
) -> tuple[list[Eigenpair], int]:
    """The eigenpairs, and the number of bodies."""
    whole = WholeDomain(problem, options, checkpoints)
    inner = [p for p in exponents if 1 < p < np.inf]
    pairs: list[Eigenpair] = []
    with petsc_explained(options):
        if 1 in exponents:
            pairs += whole.at_limit(1.0)
        if inner:
            pairs += whole.between_limits(inner, report)
        if np.inf in exponents:
            pairs += whole.at_limit(np.inf)
    if options.tol is None and inner:
        pairs = _with_mesh_errors(pairs, problem, options)
    return pairs, int(whole.body_of.max())


@dataclass(frozen=True, eq=False)
class WholeDomain:
    problem: Problem
    options: SolverOptions
    checkpoints: Path | None

    @cached_property
    def body_of(self) -> np.ndarray:
        """For each vertex, from 1."""
        mesh = self.problem.domain.finest.mesh
        bodies = np.empty(len(mesh.vertices), dtype=int)
        bodies[mesh.cells] = 1 + self.problem.domain.bodies()[:, None]
        return bodies

    @cached_property
    def _checker(self) -> WholeMesh:
        return WholeMesh(self.problem, self.options)

    def at_limit(self, p: float) -> list[Eigenpair]:
        pieces = list(self.problem.domain.pieces(adaptive=True))

        progress.say(f"solving at p = {p:g}")

        def of_piece(number: int, index: int) -> Eigenpair:
            return solve_limit(self.problem.on(levels=pieces[number].levels), p, self.options)

        return self._merged(p, pieces, of_piece)

    def between_limits(self, exponents: list[float], report: Report) -> list[Eigenpair]:
        problem = self.problem
        has_constants = bool(problem.lowest and problem.domain.unconstrained_bodies())
        is_spectrum = problem.index > 2 or len(problem.indices) > 1 or has_constants
        one_by_one = [p for p in exponents if p != 2 or not is_spectrum]
        pairs = self._at_two(worth_saving=bool(one_by_one)) if one_by_one != exponents else []
        pieces = list(problem.domain.pieces(adaptive=self.options.tol is not None))

        @cache
        def at_every_p(number: int, index: int) -> InTurn[Eigenpair]:
            part = replace(problem.on(levels=pieces[number].levels), index=index, lowest=None)
            saved = Checkpoints(self.checkpoints, (index - 1) * len(pieces) + number)
            return InTurn(_on_piece(part, one_by_one, self.options, saved, report), one_by_one[-1])

        def of_piece(p: float, number: int, index: int) -> Eigenpair | None:
            return at_every_p(number, index).at(p)

        for p in one_by_one:
            pairs += self._merged(p, pieces, partial(of_piece, p))
        pairs.sort(key=lambda pair: (pair.p, pair.index))
        if is_spectrum or problem.index == 2:
            return [oriented(pair, problem.domain.finest.mesh, pair.index) for pair in pairs]
        return pairs

    def _at_two(self, worth_saving: bool) -> list[Eigenpair]:
        """From one linear problem on all pieces."""
        saved = Checkpoints(self.checkpoints, -1)
        saved.resume([])
        pairs = saved.finished
        if len(pairs) < len(self.problem.indices):
            progress.say("solving at p = 2")
            pairs = linear_spectrum(self.problem, self.options)
            if worth_saving and all(pair.converged for pair in pairs):
                afresh = Checkpoints(self.checkpoints, -1)
                for pair in pairs:
                    afresh.finish(pair, [])
        everything = Piece(self.problem.domain.levels, np.arange(len(self.body_of)))
        return announced([self.on_whole(pair, everything) for pair in pairs])

    def _merged(self, p: float, pieces: list[Piece], of_piece: OfPiece) -> list[Eigenpair]:
        found = merged(p, self.problem.indices, len(pieces), of_piece)
        return announced([self.on_whole(pair, pieces[number]) for number, pair in found])

    def on_whole(self, pair: Eigenpair, piece: Piece) -> Eigenpair:
        """Extended by zero, and checked against the problem as it was posed."""
        if pair.eigenfunction is None:
            return pair
        domain = self.problem.domain
        u = np.zeros(len(self.body_of))
        u[piece.vertices] = pair.eigenfunction
        peak = np.abs(u).argmax() if u.any() else piece.vertices[0]
        bound = bool(pair.upper_bound and domain.conforming)
        pair = replace(pair, eigenfunction=u, body=int(self.body_of[peak]), upper_bound=bound)
        is_part = len(piece.levels[-1].mesh.cells) < len(domain.finest.mesh.cells)
        return self._checker.checked(pair, in_pieces=is_part)


def _on_piece(
    problem: Problem, exponents: list[float], options: SolverOptions, saved: Checkpoints, report: Report
) -> Iterator[Eigenpair]:
    """Nothing if a fixed mesh has too few unknowns for this index."""
    level = problem.domain.finest
    if problem.index == 1 and not level.dirichlet_or_robin.any():
        return (constant(p, np.ones(len(level.mesh.vertices), dtype=bool), options.tol) for p in exponents)
    if options.tol is None and np.count_nonzero(~level.constrained) < problem.index:
        return iter(())
    pairs = each_exponent(eigensolver, problem, exponents, options, saved, report)
    if problem.index == 2:
        return (with_bounds(problem, pair, options) for pair in pairs)
    if options.method == "paper" and not problem.domain.builtin:
        return iter(_confirmed(problem, list(pairs), options))
    return pairs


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
    least = list(each_exponent(eigensolver, problem, exponents, default, Checkpoints(None, 0), lambda *_: None))
    return [*map(against_default_method, pairs, least), *pairs[len(least) :]]


def _with_mesh_errors(pairs: list[Eigenpair], problem: Problem, options: SolverOptions) -> list[Eigenpair]:
    """So far a pair's `mesh_error` has only its round-off. Constants and the limits have their own."""
    is_wanted = options.estimate and options.quadrature != "paper"
    estimate = MeshError.on(problem.domain, problem.index) if is_wanted else None

    def with_error(pair: Eigenpair) -> Eigenpair:
        if not pair.root or pair.eigenfunction is None or pair.p in (1, np.inf):
            return pair
        if estimate is None:
            return replace(pair, mesh_error=None)
        round_off = pair.mesh_error or 0
        return replace(pair, mesh_error=round_off + estimate.of(pair.p, pair.root, pair.eigenfunction))

    return [with_error(pair) for pair in pairs]
