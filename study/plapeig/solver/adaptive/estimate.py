"""A hierarchical error estimate: the drop in log λ when the polynomial degree is raised by one on the same mesh.

A cell's indicator is its share of the Bregman distance between the two solutions, in the energy ∫|∇u|^p.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from ufl import Form
from ufl.algorithms.map_integrands import map_integrands

from plapeig.geometry.domain.level import Level
from plapeig.geometry.mesh.curving import cost, sensitivity
from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.continuation.branch import Branch
from plapeig.solver.continuation.prediction import Close
from plapeig.solver.fem.space import Space
from plapeig.solver.newton.convergence import Tolerance
from plapeig.solver.state import Solution

# The drop misses the error that remains at the higher degree. See `relative_error`.
LEAST_FACTOR, SAFETY = 2.0, 1.4
# On a first mesh, the error may be this many times the drop. That is enough even beside a Dirichlet point. The second
# is for where the corners are the only strong singularities, since those are counted by themselves.
UNCALIBRATED, CORNERS_ONLY = 50.0, 3.0
# Up to this p, one Newton step in the richer space usually shows the drop. Along a long ridge u creeps for longer.
ONE_STEP_UP_TO = 12
# In a volume a peak is a far weaker singularity than a ridge, and snaps to the mesh as one does only from this p on.
SHARP_CONE = 20
# No drop is known to be less than this.
ROUND_OFF = 2e-12
# The mesh has a vertex where u is within this of its maximum.
PEAK_MISSED = 0.015
# Where uᵖ changes by more than e² across a cell, neither degree resolves the peak, and their difference says little.
STEEPEST, UNRESOLVED_SHARE = 2.0, 0.3
# A cell at a peak may cost this share of the goal, and halving it divides its cost by the second. More such cells than
# the third are a ridge, where refining twice would make too many.
FOR_A_CELL, FALL_AT_PEAK, MOST_AT_PEAKS = 0.05, 8, 40

Cycle = dict[str, float]


@dataclass(frozen=True, eq=False)
class Comparison:
    """`drop` is that of log λ. `indicators` rank the cells, and `difference` is between the two solutions.

    `unseen` is an error in log λ that the drop may miss, and `mass` is each cell's share of ∫uᵖ. With a source term,
    `shares` has each cell's share of ∫uᵖ and of ∫u, at the plain degree and then at the richer. Below p = 2
    it has the share of the energy in place of ∫u.
    `doubt` is the error that the source term, or a competing lobe, may add, `misfit` that of the weights, and
    `geometric` that of the curved cells. `log10_value` is of the quantity that is estimated, if that is not λ.
    """

    drop: float
    unseen: float
    resolved: bool
    indicators: np.ndarray
    difference: tuple[Space, np.ndarray]
    mass: np.ndarray
    shares: Sequence[tuple[np.ndarray, np.ndarray]] = ()
    unseen_by_cell: np.ndarray = field(default_factory=lambda: np.zeros(0))
    doubt: float = 0.0
    misfit: np.ndarray | float = 0.0
    geometric: float = 0.0
    log10_value: float | None = None


Cellwise = Callable[[], np.ndarray]


def by_cell(form: Form) -> Cellwise:
    """Assembles each cell's part of an integral, at the present values of its functions."""
    V = fd.FunctionSpace(form.ufl_domain(), "DG", 0)
    split = map_integrands(lambda integrand: integrand * fd.TestFunction(V), form)
    assembler = cache(lambda: get_assembler(split))
    return lambda: assembler().assemble().dat.data_ro[V.cell_node_map().values[:, 0]]


def first_factor(level: Level, p: float, has_layers: bool = False) -> float:
    """What multiple of the drop is added on a first mesh, which cannot show how much of the error the drop sees."""
    smooth = level.mesh.dimension == 2 and not level.weights and "point" not in dict(level.dirichlet)
    return CORNERS_ONLY if smooth and (has_layers or (p == 2 and len(level.mesh.axes) == 2)) else UNCALIBRATED


def geometric_error(mesh: AdaptiveMesh, p: float, energy: Cellwise, mass: Cellwise) -> float:
    if not mesh.curving:
        return 0.0
    return cost(mesh.curving.at(mesh.curving.misses, mesh.on_flat(mesh.frames.mean(axis=1))), p, energy(), mass())


def near_peak(mesh: AdaptiveMesh, space: Space, u: np.ndarray) -> tuple[np.ndarray, bool]:
    """How often to refine each cell so that the values at the vertices show the peak of u, and whether they do."""
    heights = np.abs(u)[space.cell_nodes] / np.abs(u).max()
    shown = np.abs(mesh.at_vertices(space, u)).max() > (1 - PEAK_MISSED) * np.abs(u).max()
    halvings = np.ceil(np.log(np.ptp(heights, axis=0) / (4 * PEAK_MISSED) + 1e-9) / np.log(4)).clip(not shown, 2)
    return halvings.astype(int) * (heights.max(axis=0) > 1 - PEAK_MISSED / 10), bool(shown)


def compare(
    mesh: AdaptiveMesh, space: Space, plain: Solution, richer: Branch, tolerance: Tolerance, roughly: bool = False
) -> Comparison:
    """`roughly` takes a single Newton step in the richer space, if that goes as its quadratic model foretells."""
    p, quotient, forms = plain.p, richer.discretisation[richer.state.points], richer.discretisation.forms
    guess = replace(plain, u=mesh.prolong(mesh, space, plain.u, richer.space.V))
    before = richer.discretisation.root(guess, quotient.points)
    norm = quotient.last_mass ** (1 / p)
    if p < 2 or richer.method.changes_sign:
        rich = richer.correct(guess, tolerance, rough=True)
    else:
        enough = replace(tolerance, trusts_model=roughly, decrease=10 * tolerance.decrease, definite_at=np.inf)
        rich = richer.correct(Close(p, guess.u, guess.root) if p <= ONE_STEP_UP_TO else guess, enough)
    richer.release()
    # Both get the same norm, so that their difference is error and not scaling.
    space.assign(plain.u / norm)
    richer.space.assign(u := rich.u / quotient.last_mass ** (1 / p))
    excess = by_cell(forms.excess(quotient.state, space.u))()
    mass, fall, shares = by_cell(forms.mass(quotient.state))(), p * np.log(before / rich.root), []
    if tolerance.source_share or p < 2:
        states = [replace(quotient.state, u=each.u) for each in (space, richer.space)]
        others = [by_cell(at.u * at.dx if tolerance.source_share else forms.energy(at))() for at in states]
        masses = by_cell(forms.mass(states[0]))(), mass
        shares = [(one / one.sum(), other / other.sum()) for one, other in zip(masses, others, strict=True)]
        fall += p * tolerance.source_share * np.log(others[1].sum() / others[0].sum())
    steepness = p * np.ptp(plain.u[space.cell_nodes], axis=0)
    unresolved = mass * (steepness > STEEPEST)
    resolved = bool(unresolved.sum() < UNRESOLVED_SHARE * mass.sum())
    drop = max(float(abs(fall) if richer.method.changes_sign else fall), ROUND_OFF)
    indicators = excess / excess.sum() + (0 if resolved else unresolved / unresolved.sum())
    found = Comparison(drop, 0.0, resolved, indicators, (richer.space, u - guess.u / norm), mass / mass.sum(), shares)
    parts = by_cell(forms.energy(quotient.state)), lambda: mass
    return replace(found, misfit=misfit(mesh, space, p, *parts), geometric=geometric_error(mesh, p, *parts))


def misfit(mesh: AdaptiveMesh, space: Space, p: float, energy: Cellwise, mass: Cellwise) -> np.ndarray:
    """What each cell's error in the weights, and in the shape of a built-in domain, may cost.

    Across a jump of a weight, a cell's neighbours show what share it could have.
    """
    corners, total = mesh.vertex_space.cell_node_map().values, np.zeros(len(mesh.frames))
    if mesh.missed_shares is not None:
        total += mesh.missed_shares * sensitivity(p, energy(), mass())
    for name, integral in (("stiffness", energy), ("density", mass)):
        if name in space.coefficients and np.any(space.coefficients[name].miss):
            around, parts = np.zeros(mesh.vertex_space.dim()), integral()
            np.maximum.at(around, corners, (parts / parts.sum())[:, None])
            total += np.minimum(space.coefficients[name].miss, 1) * around[corners].max(axis=1)
    return total


def ridge_cells(mesh: AdaptiveMesh, u: fd.Function, cones: float = 1.0) -> np.ndarray:
    """1 for the cells at a vertex around which the directions of ∇u mostly cancel: a peak, or a ridge.

    Where those directions spread evenly, as about the tip of a cone, it falls to `cones`.
    """
    cell = fd.TestFunction(fd.VectorFunctionSpace(mesh.mesh, "DG", 0))
    gradients = fd.assemble(fd.inner(fd.grad(u), cell) * fd.dx(degree=3)).dat.data_ro
    gradients = gradients.reshape(len(gradients), -1)[cell.function_space().cell_node_map().values[:, 0]]
    directions = gradients / (np.linalg.norm(gradients, axis=1, keepdims=True) + 1e-300)
    corners = mesh.vertex_space.cell_node_map().values
    resultant = np.zeros((mesh.vertex_space.dim(), directions.shape[1]))
    np.add.at(resultant, corners, directions[:, None])
    spread, counts = np.zeros((*resultant.shape, directions.shape[1])), np.bincount(corners.ravel())
    np.add.at(spread, corners, (directions[:, :, None] * directions[:, None])[:, None])
    flatness = ((2 * np.linalg.eigvalsh(spread)[:, -1] / counts - 1).clip(0) ** 2).clip(cones, 1)
    return (flatness * (np.linalg.norm(resultant, axis=1) < counts / 2))[corners].max(axis=1)


def with_ridge(
    comparison: Comparison,
    mesh: AdaptiveMesh,
    space: Space,
    plain: Solution,
    measured: np.ndarray | float = np.inf,
    at_corners: np.ndarray | float = 1.0,
) -> Comparison:
    """Add the error of a sharp ridge that has snapped to a line of the mesh, which both degrees share.

    At large p the ridge snaps from δ = h/5 to h/3 away, at a cost in log λ of 2(pδ)², and a cell on either side has a
    share ph/2 of the mass. At p = 2 the ridge is round and costs nothing. The passage between them is empirical.
    That is the worst case, so a cell keeps a `measured` cost if it is less.

    Also add what the drop misses `at_corners`, and the misfit of the weights.
    """
    worst = 0.2 * max(0, plain.p - 2) / (plain.p + 10)
    steepness = plain.p * np.ptp(plain.u[space.cell_nodes], axis=0)
    cones = min(1, (plain.p / SHARP_CONE) ** 2) if mesh.first.dimension == 3 else 1
    unseen = np.minimum(measured, worst * ridge_cells(mesh, space.u, cones) * comparison.mass * steepness)
    unseen = unseen + comparison.misfit + SAFETY * comparison.drop * comparison.indicators * (at_corners - 1)
    total = float(unseen.sum())
    indicators = LEAST_FACTOR * comparison.drop * comparison.indicators + unseen
    difference = (space, plain.u) if total > comparison.drop else comparison.difference
    return replace(comparison, unseen=total, indicators=indicators, difference=difference, unseen_by_cell=unseen)


def at_top(comparison: Comparison, goal: float) -> np.ndarray:
    """How often to halve the cells at a peak of u, where one halving in each cycle would take many cycles."""
    costs = comparison.unseen_by_cell
    halvings = np.ceil(np.log(costs / (FOR_A_CELL * goal) + 1e-300) / np.log(FALL_AT_PEAK)).clip(0, 2).astype(int)
    halvings *= costs > costs.max() / FALL_AT_PEAK**2
    return halvings * ((halvings > 1).sum() <= MOST_AT_PEAKS)


def relative_error(cycles: list[Cycle], kept: float = 1 / 6) -> float:
    """The estimated relative error of the last cycle's λ.

    The error is a multiple of the drop. Comparing with an earlier mesh measures that multiple, since the error fell by
    as much as λ did. It is large at strong singularities, where a higher degree gains little. The share
    `kept` of the last estimate stays in any case.
    """
    last, factor = cycles[-1], LEAST_FACTOR
    for earlier in reversed(cycles[:-1]):
        if earlier["drop"] >= (1.05 if earlier is cycles[0] else 3) * last["drop"]:
            fall = np.log(10) * abs(earlier["log10_eigenvalue"] - last["log10_eigenvalue"])
            factor = max(factor, SAFETY * fall / (earlier["drop"] - last["drop"]))
            break
    believable = (cycles[-2]["error_estimate"] - cycles[-2].get("doubt", 0)) * kept if len(cycles) > 1 else 0
    return float(max(np.expm1(min(factor * last["drop"], 5)), believable))
