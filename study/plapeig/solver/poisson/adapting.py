"""The boundary value problem to a requested accuracy of its energy."""

from dataclasses import replace
from math import factorial
from typing import Any

import numpy as np

from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.poisson import PoissonSolution
from plapeig.solver.adaptive.adapted import Adapted
from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.adaptive.estimate import ROUND_OFF, Comparison, Cycle, by_cell, geometric_error, misfit
from plapeig.solver.adaptive.loop import PRELIMINARY_DROP, Adaptation
from plapeig.solver.continuation.branch import MINIMUM, Branch
from plapeig.solver.fem.data import FLUX_DEGREE
from plapeig.solver.newton.convergence import Tolerance
from plapeig.solver.poisson.branch import (
    Towards,
    error_factor,
    gradient_share,
    imbalance_error,
    measured,
    without_regularisation,
)
from plapeig.solver.poisson.dual import duality_gap
from plapeig.solver.poisson.sampling import missed_on_sides
from plapeig.solver.state import Progress, Solution

# Of the source's misfit in a cell, the share that its projection is taken to miss.
SAMPLING = 0.1


class AdaptedSolution(Adapted):
    def tolerance(self, error: float, p: float) -> Tolerance:
        """The energy is not stationary, so its error is the square root of a step's decrease."""
        error = min(error, PRELIMINARY_DROP)
        return Tolerance(np.inf, np.inf, max(error / 10, 1e-9) ** 2, error / 50 * min(1, p - 1) * (p != 2))


class PoissonAdaptation(Adaptation):
    _maxima_compete, by_modes_at_two = False, False

    def __init__(self, problem: Problem, options: SolverOptions, progress: Progress, offset: float = 0.0) -> None:
        super().__init__(problem, options, progress)
        self._offset = offset

    def _is_posed(self, p: float) -> bool:
        return True

    def _first_mesh(self, p: float) -> AdaptiveMesh:
        self.method = Towards(p).method(MINIMUM)
        return super()._first_mesh(p)

    def _candidates(self, mesh: AdaptiveMesh, p: float) -> list[Adapted]:
        current = AdaptedSolution(mesh, self._first_branch(mesh))
        current.branch.march(p, current.tolerance(PRELIMINARY_DROP, p), self._progress)
        return [current]

    def _compare(self, current: Adapted, richer: Branch, tolerance: Tolerance, roughly: bool) -> Comparison:
        """The drop is the larger of the change in the energy and what the Bregman distance makes of it."""
        mesh, space, plain = current.mesh, current.branch.space, current.solution
        p, quotient, forms = plain.p, richer.discretisation[richer.state.points], richer.discretisation.forms
        guess = replace(plain, u=mesh.prolong(mesh, space, plain.u, richer.space.V))
        share = gradient_share(current.branch, plain)
        before = p * np.log(current.branch.discretisation.root(plain, current.branch.state.points)) + np.log(share)
        rich = richer.correct(guess, tolerance, rough=p < 2)
        richer.release()
        factor, source, share = error_factor(richer, rich), space.coefficients["source"], gradient_share(richer, rich)
        quotient.unit.assign(root := richer.discretisation.root(rich, quotient.points))
        excess, energy = (
            np.abs(by_cell(forms.excess(quotient.state, space.u))()) + 1e-300,
            by_cell(forms.without_robin().energy(quotient.state)),
        )
        drop = max(abs(before - p * np.log(root) - np.log(share)), factor * excess.sum(), ROUND_OFF)
        # A cell's load, over the energy. With that, `with_ridge` finds the work that a misplaced ridge loses.
        sizes, per_energy = by_cell(space.u**0 * quotient.dx)(), np.exp(min(600, -p * np.log(root))) / share
        loads = np.abs(source.by_cell).mean(axis=1) * sizes * per_energy
        heights = np.abs(plain.u)[space.cell_nodes].max(axis=0)
        widths = (sizes * factorial(mesh.first.dimension)) ** (1 / mesh.first.dimension)
        loads_missed = SAMPLING * source.miss + missed_on_sides(mesh, "flux", FLUX_DEGREE) / widths
        missed = loads_missed * sizes * heights * per_energy * p / (p - 1)
        missed += factor * share * misfit(mesh, space, p, energy, energy)
        # A value that is missed adds a slope to its cell, which costs its square, or below p = 2 its power p.
        slopes = missed_on_sides(mesh, "value", current.degree + 1) / widths / root * (sizes.sum() / share) ** (1 / p)
        missed += p**2 * slopes.clip(max=1e3) ** min(p, 2) * sizes / sizes.sum()
        found = Comparison(float(drop), 0.0, True, excess / excess.sum(), (richer.space, rich.u - guess.u), loads / p)
        geometric = max(1, factor * share) * geometric_error(mesh, p, energy, energy)
        geometric += imbalance_error(current.branch, p)
        return replace(found, misfit=missed, geometric=geometric, log10_value=float(before / np.log(10)))

    def _result(self, current: Adapted, cycles: list[Cycle], shortfall: str | None) -> Any:
        branch, mesh, p, estimate = current.branch, current.mesh, current.solution.p, cycles[-1]["error_estimate"]
        if shortfall and imbalance_error(branch, p) > self.tol / 2:
            share = branch.discretisation[branch.state.points].imbalance
            shortfall = f"nothing holds u, and the data fail to add up to 0 by {share:.0e} of their size. Balance them."
        branch.state.points = branch.discretisation.best_rule(current.solution, branch.state.points, estimate / 20)[0]
        tolerance = current.tolerance(estimate / 10, p)
        solution: Solution = branch.correct(current.solution, tolerance)
        solution, note = without_regularisation(branch, solution, tolerance.regularisation)
        branch.release()
        u, integrals = measured(branch, solution, self._offset)
        gap, functional = duality_gap(self.domain, mesh, branch, solution), integrals["functional"]
        if gap is not None and functional is not None:
            # A sum of doubles is not exact either.
            size = integrals["norm"] ** p
            margin = gap[1] * size + 1e-12 * (size + abs(functional))
            integrals["functional_interval"] = [float(functional - gap[0] * size - margin), float(functional + margin)]
        del integrals["norm"]
        fields = mesh.reported(branch.space, u, self.level, normalised=False)
        return PoissonSolution(
            p,
            shortfall is None,
            self.states[0].steps,
            maximum=fields["whole"].extreme(1),
            minimum=fields["whole"].extreme(-1),
            u=fields.pop("eigenfunction"),
            dofs=len(u),
            error_estimate=estimate,
            message=f"the tolerance {self.tol:g} is not met at p = {p:g}: {shortfall}" if shortfall else note,
            cycles=[{name.replace("eigenvalue", "energy"): value for name, value in each.items()} for each in cycles],
            **integrals,
            **fields,
        )
