"""A hierarchical error estimate: the drop in log λ when the polynomial degree is raised by one on the same mesh.

A cell's indicator is its share of the Bregman distance between the two solutions, in the energy ∫|∇u|^p.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import firedrake as fd
import numpy as np
from ufl import Form
from ufl.algorithms.map_integrands import map_integrands

from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.continuation.branch import Branch
from plapeig.solver.fem.space import Space
from plapeig.solver.newton.convergence import Tolerance
from plapeig.solver.state import Solution

# The drop misses the error that remains at the higher degree. See `relative_error`.
LEAST_FACTOR, SAFETY = 2.0, 1.4
# One cycle leaves part of the error untouched, so a drop that falls faster than this is an accident of the mesh.
FASTEST_FALL = 6.0
# Where uᵖ changes by more than e² across a cell, neither degree resolves the peak, and their difference says little.
STEEPEST, UNRESOLVED_SHARE = 2.0, 0.3

Cycle = dict[str, float]


@dataclass(frozen=True, eq=False)
class Comparison:
    """`drop` is that of log λ. `indicators` rank the cells, and `difference` is between the two solutions.

    `unseen` is an error in log λ that the drop may miss, and `mass` is each cell's share of ∫uᵖ. With a source term,
    `shares` has each cell's share of ∫uᵖ and of ∫u, at the plain degree and then at the richer. Below p = 2
    it has the share of the energy in place of ∫u.
    `doubt` is the error that the source term, or a competing lobe, may add, and `misfit` that of the weights.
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


def compare(mesh: AdaptiveMesh, space: Space, plain: Solution, richer: Branch, tolerance: Tolerance) -> Comparison:
    p, quotient, forms = plain.p, richer.discretisation[richer.state.points], richer.discretisation.forms
    guess = replace(plain, u=mesh.prolong(mesh, space, plain.u, richer.space.V))
    before = richer.discretisation.root(guess, quotient.points)
    norm = quotient.last_mass ** (1 / p)
    rich = richer.correct(guess, tolerance, rough=True)
    richer.release()
    # Both get the same norm, so that their difference is error and not scaling.
    space.assign(plain.u / norm)
    richer.space.assign(u := rich.u / quotient.last_mass ** (1 / p))
    cell = fd.TestFunction(fd.FunctionSpace(mesh.mesh, "DG", 0))

    def by_cell(form: Form) -> np.ndarray:
        split = map_integrands(lambda integrand: integrand * cell, form)
        return fd.assemble(split).dat.data_ro[cell.function_space().cell_node_map().values[:, 0]]

    excess = by_cell(forms.excess(quotient.state, space.u))
    mass, fall, shares = by_cell(forms.mass(quotient.state)), p * np.log(before / rich.root), []
    if tolerance.source_share or p < 2:
        states = [replace(quotient.state, u=each.u) for each in (space, richer.space)]
        others = [by_cell(at.u * at.dx if tolerance.source_share else forms.energy(at)) for at in states]
        masses = by_cell(forms.mass(states[0])), mass
        shares = [(one / one.sum(), other / other.sum()) for one, other in zip(masses, others, strict=True)]
        fall += p * tolerance.source_share * np.log(others[1].sum() / others[0].sum())
    steepness = p * np.ptp(plain.u[space.cell_nodes], axis=0)
    unresolved = mass * (steepness > STEEPEST)
    resolved = bool(unresolved.sum() < UNRESOLVED_SHARE * mass.sum())
    drop = max(float(abs(fall) if richer.method.rule.changes_sign else fall), 1e-14)
    indicators = excess / excess.sum() + (0 if resolved else unresolved / unresolved.sum())
    found = Comparison(drop, 0.0, resolved, indicators, (richer.space, u - guess.u / norm), mass / mass.sum(), shares)
    if not any(np.any(each.miss) for each in space.coefficients.values()):
        return found
    return replace(found, misfit=_misfit(mesh, space, by_cell(forms.energy(quotient.state)), mass))


def _misfit(mesh: AdaptiveMesh, space: Space, energy: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """What each cell's error in the weights may cost. Across a jump, its neighbours show what share it could have."""
    corners, total = mesh.vertex_space.cell_node_map().values, np.zeros(len(mass))
    for name, parts in (("stiffness", energy), ("density", mass)):
        if name in space.coefficients:
            around = np.zeros(mesh.vertex_space.dim())
            np.maximum.at(around, corners, (parts / parts.sum())[:, None])
            total += np.minimum(space.coefficients[name].miss, 1) * around[corners].max(axis=1)
    return total


def ridge_cells(mesh: AdaptiveMesh, u: fd.Function) -> np.ndarray:
    """Which cells touch a vertex around which the directions of ∇u mostly cancel: a peak, or a ridge."""
    cell = fd.TestFunction(fd.VectorFunctionSpace(mesh.mesh, "DG", 0))
    gradients = fd.assemble(fd.inner(fd.grad(u), cell) * fd.dx(degree=3)).dat.data_ro
    gradients = gradients.reshape(len(gradients), -1)[cell.function_space().cell_node_map().values[:, 0]]
    directions = gradients / (np.linalg.norm(gradients, axis=1, keepdims=True) + 1e-300)
    corners = mesh.vertex_space.cell_node_map().values
    resultant = np.zeros((mesh.vertex_space.dim(), directions.shape[1]))
    np.add.at(resultant, corners, directions[:, None])
    return (np.linalg.norm(resultant, axis=1) < np.bincount(corners.ravel()) / 2)[corners].any(axis=1)


def with_ridge(
    comparison: Comparison, mesh: AdaptiveMesh, space: Space, plain: Solution, measured: np.ndarray | float = np.inf
) -> Comparison:
    """Add the error of a sharp ridge that has snapped to a line of the mesh, which both degrees share.

    At large p the ridge snaps from δ = h/5 to h/3 away, at a cost in log λ of 2(pδ)², and a cell on either side has a
    share ph/2 of the mass. At p = 2 the ridge is round and costs nothing. The passage between them is empirical.
    That is the worst case, so a cell keeps a `measured` cost if it is less.
    """
    cost = 0.2 * max(0, plain.p - 2) / (plain.p + 10)
    steepness = plain.p * np.ptp(plain.u[space.cell_nodes], axis=0)
    unseen = np.minimum(measured, cost * ridge_cells(mesh, space.u) * comparison.mass * steepness)
    unseen = unseen + comparison.misfit
    total = float(unseen.sum())
    indicators = LEAST_FACTOR * comparison.drop * comparison.indicators + unseen
    difference = (space, plain.u) if total > comparison.drop else comparison.difference
    return replace(comparison, unseen=total, indicators=indicators, difference=difference, unseen_by_cell=unseen)


def relative_error(cycles: list[Cycle]) -> float:
    """The estimated relative error of the last cycle's λ.

    The error is a multiple of the drop. Comparing with an earlier mesh measures that multiple, since the error fell by
    as much as λ did. It is large at strong singularities, where a higher degree gains little.
    """
    last, factor = cycles[-1], LEAST_FACTOR
    for earlier in reversed(cycles[:-1]):
        if earlier["drop"] >= (1.05 if earlier is cycles[0] else 3) * last["drop"]:
            fall = np.log(10) * (earlier["log10_eigenvalue"] - last["log10_eigenvalue"])
            factor = max(factor, SAFETY * fall / (earlier["drop"] - last["drop"]))
            break
    believable = (cycles[-2]["error_estimate"] - cycles[-2].get("doubt", 0)) / FASTEST_FALL if len(cycles) > 1 else 0
    return float(max(np.expm1(min(factor * last["drop"], 5)), believable))
