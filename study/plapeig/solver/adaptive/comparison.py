"""Two solutions on one mesh, in one degree and the next, and what each cell has of their difference.

A cell's indicator is its share of the Bregman distance between the two, in the energy ∫|∇u|^p.
"""

from dataclasses import dataclass, replace

import numpy as np

from plapeig.geometry.mesh.curving import cost, sensitivity
from plapeig.solver.adaptive.adapted import Adapted
from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.adaptive.estimate import LEAST_DROP, Evidence
from plapeig.solver.continuation.branch import Branch
from plapeig.solver.continuation.prediction import Close
from plapeig.solver.fem.cellwise import by_cell
from plapeig.solver.fem.space import Space
from plapeig.solver.newton.convergence import Tolerance
from plapeig.solver.state import Solution

# Up to this p, one Newton step in the richer space usually shows the drop. Along a long ridge u creeps for longer.
ONE_STEP_UP_TO = 12
# Where uᵖ changes by more than e² across a cell, neither degree resolves the peak, and their difference says little.
STEEPEST = 2.0
# With this share of uᵖ in such cells, no estimate is believed.
UNRESOLVED_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Shares:
    """Each cell's share of ∫uᵖ, and of the `other` integral: ∫u under a source term, and else the energy."""

    mass: np.ndarray
    other: np.ndarray


@dataclass(frozen=True, eq=False)
class Comparison:
    """`indicators` rank the cells, and `difference` is between the two solutions.

    `ridge_weights` say how much a ridge that is misplaced in each cell matters. Where lobes compete, `shares` are those
    of the plain degree and of the richer. A comparison that is not `resolved` shows only where to refine.
    """

    evidence: Evidence
    indicators: np.ndarray
    difference: tuple[Space, np.ndarray]
    ridge_weights: np.ndarray
    resolved: bool = True
    shares: tuple[Shares, Shares] | None = None


def steepness(space: Space, solution: Solution) -> np.ndarray:
    """About how much log uᵖ changes across each cell, near the peak."""
    return solution.p * np.ptp(solution.u[space.cell_nodes], axis=0)


def compare_eigenpairs(current: Adapted, richer: Branch, tolerance: Tolerance, roughly: bool) -> Comparison:
    """`roughly` takes a single Newton step in the richer space, if that goes as its quadratic model foretells."""
    mesh = current.mesh
    space = current.branch.space
    plain = current.solution
    p = plain.p
    quotient = richer.integrals
    forms = quotient.forms

    guess = current.raised_to(richer)
    richer.space.assign(guess.u)
    plain_root, plain_mass = quotient.root_and_mass(p, guess.root)
    of_plain = quotient.cellwise.by_cell()
    rich = _solved_in_richer(richer, guess, tolerance, roughly)
    richer.release()

    # Both get the same norm, so that their difference is error and not scaling.
    plain_norm = plain_mass ** (1 / p)
    normalised = rich.u / quotient.mass() ** (1 / p)
    space.assign(plain.u / plain_norm)
    richer.space.assign(normalised)
    excess = by_cell(forms.excess(quotient.state, space.u))
    of_rich = quotient.cellwise.by_cell()
    mass = of_rich["mass"]

    fall = p * np.log(plain_root / rich.root)
    shares = None
    if tolerance.source_share or p < 2:
        other = "integral" if tolerance.source_share else "energy"
        shares = _shares(of_plain["mass"], of_plain[other]), _shares(mass, of_rich[other])
        fall += p * tolerance.source_share * np.log(of_rich[other].sum() * plain_norm / of_plain[other].sum())
    # A saddle's value may as well rise.
    drop = abs(fall) if richer.method.changes_sign else fall

    indicators = excess / excess.sum()
    unresolved = mass * (steepness(space, plain) > STEEPEST)
    resolved = bool(unresolved.sum() < UNRESOLVED_SHARE * mass.sum())
    if not resolved:
        indicators += unresolved / unresolved.sum()

    energy = of_rich["energy"]
    evidence = Evidence(
        dofs=len(plain.u),
        log10_value=float(p * np.log10(plain.root)),
        drop=max(float(drop), LEAST_DROP),
        geometry=geometry_error(mesh, p, energy, mass),
        sampling=sampling_errors(mesh, space, p, energy, mass),
    )
    difference = richer.space, normalised - guess.u / plain_norm
    return Comparison(evidence, indicators, difference, mass / mass.sum(), resolved, shares)


def _solved_in_richer(richer: Branch, guess: Solution, tolerance: Tolerance, roughly: bool) -> Solution:
    if guess.p < 2 or richer.method.changes_sign:
        return richer.correct(guess, tolerance, rough=True)
    if guess.p <= ONE_STEP_UP_TO:
        guess = Close(guess.p, guess.u, guess.root)
    enough = replace(tolerance, trusts_model=roughly, decrease=10 * tolerance.decrease, definite_at=np.inf)
    return richer.correct(guess, enough)


def _shares(mass: np.ndarray, other: np.ndarray) -> Shares:
    return Shares(mass / mass.sum(), other / other.sum())


def geometry_error(mesh: AdaptiveMesh, p: float, energy: np.ndarray, mass: np.ndarray) -> float:
    """What the curved cells of a file's domain may cost."""
    if not mesh.curving:
        return 0.0
    centres = mesh.on_flat(mesh.frames.mean(axis=1))
    return cost(mesh.curving.at(mesh.curving.misses, centres), p, energy, mass)


def sampling_errors(mesh: AdaptiveMesh, space: Space, p: float, energy: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """What each cell's error in the weights, and in the shape of a built-in domain, may cost.

    Across a jump of a weight, a cell's neighbours show what share it could have.
    """
    corners = mesh.vertex_space.cell_node_map().values
    errors = np.zeros(len(mesh.frames))
    if mesh.missed_shares is not None:
        errors += mesh.missed_shares * sensitivity(p, energy, mass)
    for name, parts in (("stiffness", energy), ("density", mass)):
        weight = space.coefficients.get(name)
        if weight and np.any(weight.miss):
            around = np.zeros(mesh.vertex_space.dim())
            np.maximum.at(around, corners, (parts / parts.sum())[:, None])
            errors += np.minimum(weight.miss, 1) * around[corners].max(axis=1)
    return errors
