"""Two solutions of a boundary value problem on one mesh, as evidence for the error of its energy."""

from math import factorial

import numpy as np

from plapeig.solver.adaptive.adapted import Adapted
from plapeig.solver.adaptive.comparison import Comparison, geometry_error, sampling_errors
from plapeig.solver.adaptive.estimate import LEAST_DROP, Evidence
from plapeig.solver.continuation.branch import Branch
from plapeig.solver.fem.cellwise import Cellwise
from plapeig.solver.fem.data import FLUX_DEGREE
from plapeig.solver.fem.energy import LARGEST_EXPONENT
from plapeig.solver.newton.convergence import Tolerance
from plapeig.solver.poisson.branch import error_factor, gradient_share, imbalance_error
from plapeig.solver.poisson.sampling import missed_on_sides

# Of the source's misfit in a cell, the share that its projection is taken to miss. Most of it averages out.
MISSED_BY_PROJECTION = 0.1


def compare_solutions(current: Adapted, richer: Branch, tolerance: Tolerance, roughly: bool) -> Comparison:
    """The drop is the larger of the change in the energy and what the Bregman distance makes of it.

    The energy is not stationary, so no rough solve will do.
    """
    mesh = current.mesh
    branch = current.branch
    plain = current.solution
    p = plain.p
    integrals = richer.integrals
    state = integrals.state

    plain_share = gradient_share(branch, plain)
    log_plain_energy = p * np.log(branch.discretisation.root(plain, branch.state.points)) + np.log(plain_share)

    guess = current.raised_to(richer)
    rich = richer.correct(guess, tolerance, rough=p < 2)
    richer.release()
    factor = error_factor(richer, rich)
    share = gradient_share(richer, rich)
    norm = richer.discretisation.root(rich, integrals.points)
    integrals.unit.assign(norm)
    change = abs(log_plain_energy - p * np.log(norm) - np.log(share))
    forms = {
        "excess": integrals.forms.excess(state, branch.space.u),
        "size": branch.space.u**0 * integrals.dx,
        "energy": integrals.forms.without_robin().energy(state),
    }
    parts = Cellwise(branch.space.mesh, forms).by_cell()
    excess = np.abs(parts["excess"]) + 1e-300
    sizes = parts["size"]
    energy = parts["energy"]

    per_energy = np.exp(min(LARGEST_EXPONENT, -p * np.log(norm))) / share
    mean_slope = norm * (share / sizes.sum()) ** (1 / p)
    sampling = _missed_work(current, sizes) * per_energy * p / (p - 1)
    sampling += factor * share * sampling_errors(mesh, branch.space, p, energy, energy)
    sampling += _of_missed_values(current, sizes, mean_slope)
    geometry = max(1, factor * share) * geometry_error(mesh, p, energy, energy) + imbalance_error(branch, p)

    evidence = Evidence(
        dofs=len(plain.u),
        log10_value=float(log_plain_energy / np.log(10)),
        drop=float(max(change, factor * excess.sum(), LEAST_DROP)),
        geometry=geometry,
        sampling=sampling,
    )
    # A ridge that is misplaced loses work, in proportion to the cell's load.
    loads = np.abs(branch.space.coefficients["source"].by_cell).mean(axis=1) * sizes
    difference = richer.space, rich.u - guess.u
    return Comparison(evidence, excess / excess.sum(), difference, ridge_weights=loads * per_energy / p)


def _widths(current: Adapted, sizes: np.ndarray) -> np.ndarray:
    dimension = current.mesh.first.dimension
    return (sizes * factorial(dimension)) ** (1 / dimension)


def _missed_work(current: Adapted, sizes: np.ndarray) -> np.ndarray:
    """In each cell, ∫fu for what the polynomials miss of the source and the flux."""
    space = current.branch.space
    missed = MISSED_BY_PROJECTION * space.coefficients["source"].miss
    missed = missed + missed_on_sides(current.mesh, "flux", FLUX_DEGREE) / _widths(current, sizes)
    heights = np.abs(current.solution.u)[space.cell_nodes].max(axis=0)
    return missed * sizes * heights


def _of_missed_values(current: Adapted, sizes: np.ndarray, mean_slope: float) -> np.ndarray:
    """A Dirichlet value that is missed adds a slope to its cell, which costs its square, or below p = 2 its power p."""
    p = current.solution.p
    slopes = missed_on_sides(current.mesh, "value", current.degree + 1) / _widths(current, sizes) / mean_slope
    return p**2 * slopes.clip(max=1e3) ** min(p, 2) * sizes / sizes.sum()
