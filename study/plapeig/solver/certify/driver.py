"""The first eigenpair with an interval that the checker has proved, at every requested p."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from plapeig import progress
from plapeig.checker import Rejected, Witness
from plapeig.errors import ConvergenceError
from plapeig.geometry.distance.maxima import DistanceMaxima
from plapeig.geometry.domain import Piece
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.certificate import WIDENING, Certificate, is_refinement, posed_by
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.adaptive.adapted import Adapted
from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.adaptive.cycle import not_met
from plapeig.solver.adaptive.first import Adaptation
from plapeig.solver.adaptive.refinement import adapting_at
from plapeig.solver.adaptive.start import Start
from plapeig.solver.backend.process import collective_entry_point
from plapeig.solver.certify.enclosure import Enclosure
from plapeig.solver.certify.subdivision import Subdivision
from plapeig.solver.certify.supersolution import Candidate
from plapeig.solver.checkpoint import Checkpoints
from plapeig.solver.driver import WholeDomain, petsc_explained
from plapeig.solver.methods import Report, announced, each_exponent
from plapeig.solver.state import BranchState, Progress

# The share of the tolerance to which u is solved for.
FOR_U = 0.6
# From this p on, the lower bound's mesh is cut along the ridges. Below it, thin cells cost more than they gain.
ALIGNED_FROM = 20
# The share of the tolerance that each of the checker's subdivisions may cost.
FOR_CHECKING = 0.1
# Its work grows as one over that, so it is never asked for less than this.
FINEST_CHECK = 2e-8


@collective_entry_point
def solve_certified(
    problem: Problem, exponents: list[float], options: SolverOptions, checkpoints: Path | None, report: Report
) -> tuple[list[Eigenpair], int]:
    """The eigenpairs, and the number of bodies."""
    pairs = []
    with petsc_explained(options):
        for pair in each_exponent(Certifying, problem, exponents, options, Checkpoints(checkpoints, 0), report):
            pairs += announced([pair])
    return pairs, int(problem.domain.bodies().max()) + 1


class Certifying:
    """One certificate covers all pieces of the domain. One that loses is refined only until that is proved."""

    def __init__(self, problem: Problem, options: SolverOptions, on_the_way: Progress) -> None:
        domain = problem.domain
        is_nested = domain.coarse and is_refinement(domain.finest, domain.levels[0])
        self._problem = problem if is_nested else problem.on_finest()
        self._level = replace(self._problem.domain.levels[0], prolongation=None)
        self._pieces = list(self._problem.domain.pieces(adaptive=True))
        self._options = options
        self._on_the_way = on_the_way
        self.states = [BranchState(0)]

    def solve(self, p: float) -> Eigenpair:
        tol = self._options.tol
        assert tol is not None
        pair, last = self._least_eigenpair(p, tol)
        assert pair.root is not None
        try:
            certificate, interval, failure = self._certified(pair, last, tol)
        except Rejected as rejection:
            raise ConvergenceError(p, f"the checker rejected the certificate: {rejection}", "") from None
        low, high = interval
        root = float(np.clip(pair.root, low, high))
        met = bool(low) and p * np.log(high / low) <= np.log1p(tol)
        return replace(
            pair,
            converged=bool(met),
            root=root,
            message=pair.message if met else not_met(p, tol, failure),
            root_interval=interval,
            certificate=certificate,
        )

    def _least_eigenpair(self, p: float, tol: float) -> tuple[Eigenpair, Adapted]:
        options = replace(self._options, tol=FOR_U * tol)
        found = []
        with adapting_at(p):
            for piece in self._pieces:
                adaptation = Adaptation(self._problem.on(levels=piece.levels), options, self._on_the_way)
                found.append((adaptation.to_tolerance(p), adaptation, piece))
            outcome, adaptation, piece = min(found, key=lambda each: each[0].last.solution.root)
            pair = adaptation.eigenpair(outcome, None)
        self.states[0].steps += sum(each.states[0].steps for _, each, _ in found)
        pair = replace(pair, newton_steps=self.states[0].steps)
        return WholeDomain(self._problem, options, None).on_whole(pair, piece), outcome.last

    def _certified(self, pair: Eigenpair, last: Adapted, tol: float) -> tuple[Certificate, list[float], str]:
        """The certificate, its interval of the root, and why that may be too wide."""
        p = pair.p
        scale = float(last.solution.root)
        posed = posed_by(self._level)
        accuracy = float(np.clip(FOR_CHECKING * max(tol, pair.error_estimate or 0), FINEST_CHECK, 1e-2))
        of_u = _with_u(Subdivision(posed, last.mesh, scale), last, accuracy)
        high = Certificate(self._level, of_u).upper_root(p) * (1 + WIDENING)

        failure = None
        candidates = []
        for piece in self._pieces:
            enclosure = Enclosure(p, p * np.log(high / scale), tol, self._options.max_dofs, accuracy / 2)
            failure = enclosure.search(Subdivision(posed, self._first_mesh(piece, p), scale)) or failure
            candidates.append(enclosure.candidates)
        if not all(candidates):
            reason, _, remedy = str(failure).partition(". ")
            raise ConvergenceError(p, f"no lower bound was found: {reason}", remedy)

        progress.say(f"p = {p:.4g}: checking the certificate")
        certificate, low = self._best_proved(candidates, of_u, p)
        failure = failure or "the checker proves less than the optimiser expected. Raise --tol."
        return certificate, [low * (1 - WIDENING), high], failure

    def _first_mesh(self, piece: Piece, p: float) -> AdaptiveMesh:
        domain = replace(self._problem.domain, levels=piece.levels)
        ungraded = replace(self._options, tol=None, certify=False)
        ridges = p >= ALIGNED_FROM and not domain.has_one_maximum and DistanceMaxima.of(domain.finest).compete
        return Start.of(domain, p, ungraded, ridges).mesh

    def _best_proved(self, candidates: list[list[Candidate]], of_u: Witness, p: float) -> tuple[Certificate, float]:
        """From the last candidate of each piece, or from earlier ones if those prove more."""
        proved: list[tuple[Certificate, float]] = []
        rejections = []
        for age in range(1, 1 + max(map(len, candidates))):
            chosen = [each[-min(age, len(each))] for each in candidates]
            aim = of_u.scale * np.exp((min(each.low for each in chosen) - 0.52 * of_u.accuracy) / p)
            if any(low >= aim for _, low in proved):
                break
            names = ("parents", "corners", "φ", "fluxes")
            joined: dict[str, Any] = {name: np.concatenate([getattr(each, name) for each in chosen]) for name in names}
            certificate = Certificate(self._level, replace(of_u, **joined))
            try:
                proved.append((certificate, float(min(aim, certificate.lower_root(p, aim)))))
            except Rejected as rejection:
                rejections.append(rejection)
        if not proved:
            raise rejections[0]
        return max(proved, key=lambda each: each[1])


def _with_u(subdivision: Subdivision, last: Adapted, accuracy: float) -> Witness:
    """One that has nothing for the lower bound yet. u is 0 on the cells of any other piece."""
    others = np.setdiff1d(np.arange(len(subdivision.posed.cells)), subdivision.parents)
    u = subdivision.coefficients(last.branch.space, last.solution.u)
    return Witness(
        parents=others[:0],
        corners=np.empty((0, 3, 3)),
        φ=u[:0],
        fluxes=np.empty((0, 3, u.shape[1])),
        u_parents=np.concatenate([subdivision.parents, others]),
        u_corners=np.concatenate([subdivision.corners, np.tile(np.eye(3), (len(others), 1, 1))]),
        u=np.pad(u, ((0, len(others)), (0, 0))),
        scale=subdivision.scale,
        accuracy=accuracy,
    )
