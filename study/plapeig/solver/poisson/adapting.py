"""The boundary value problem to a requested accuracy of its energy."""

import numpy as np

from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.poisson import PoissonSolution
from plapeig.solver.adaptive.adapted import FEWEST_POINTS, LARGEST_ERROR, Adapted, first_branch
from plapeig.solver.adaptive.cycle import not_met
from plapeig.solver.adaptive.refinement import Outcome, Refinement, adapting_at, stages_to
from plapeig.solver.adaptive.start import Start
from plapeig.solver.continuation.branch import MINIMUM
from plapeig.solver.fem.forms import Forms
from plapeig.solver.newton.convergence import Tolerance
from plapeig.solver.poisson.branch import Measured, Towards, imbalance_error, measured, without_regularisation
from plapeig.solver.poisson.comparison import compare_solutions
from plapeig.solver.poisson.dual import duality_gap
from plapeig.solver.poisson.fluxes import Solved, fluxes_by_tag
from plapeig.solver.state import BranchState, Progress, Solution


class AdaptedSolution(Adapted):
    def tolerance(self, error: float, p: float) -> Tolerance:
        """The energy is not stationary, so its error is the square root of a step's decrease."""
        error = min(error, LARGEST_ERROR)
        regularisation = 0.0 if p == 2 else error / 50 * min(1, p - 1)
        return Tolerance(np.inf, np.inf, decrease=max(error / 10, 1e-9) ** 2, regularisation=regularisation)


class PoissonAdaptation:
    """`offset` is added to u in the end. Steps are counted in `account`, if one is given."""

    def __init__(
        self,
        problem: Problem,
        options: SolverOptions,
        progress: Progress,
        offset: float = 0.0,
        account: BranchState | None = None,
    ) -> None:
        self.problem = problem
        self.options = options
        self.states = [account or BranchState(FEWEST_POINTS)]
        self._progress = progress
        self._offset = offset

    def solve(self, p: float) -> PoissonSolution:
        domain = self.problem.domain
        with adapting_at(p):
            start = Start.of(domain, p, self.options)
            refinement = Refinement(start, self.options, self._progress, domain.coarse, compare=compare_solutions)
            method = Towards(p).method(MINIMUM)
            branch = first_branch(
                start.mesh, start.degree, Forms.of(self.problem), self.options, method, self.states[0]
            )
            current = AdaptedSolution(start.mesh, branch)
            first, *later = stages_to(p)
            refinement.march(current, first)
            outcome = refinement.to_tolerance(refinement.through(later, [current]))
            return self._solution(outcome, _shortfall(refinement, outcome))

    def _solution(self, outcome: Outcome, shortfall: str | None) -> PoissonSolution:
        current = outcome.last
        branch = current.branch
        p = current.solution.p
        error = outcome.cycles[-1].estimate.total
        branch.state.points, _ = branch.discretisation.best_rule(current.solution, branch.state.points, error / 20)
        tolerance = current.tolerance(error / 10, p)
        solution = branch.correct(current.solution, tolerance)
        solution, note = without_regularisation(branch, solution, tolerance.regularisation)
        branch.release()
        found = measured(branch, solution, self._offset)
        fluxes = self._fluxes(current, solution, found.norm)
        interval = self._functional_interval(current, solution, found)
        fields = current.mesh.reported(branch.space, found.u, self.problem.domain.finest, normalised=False)
        return PoissonSolution(
            p,
            converged=outcome.met,
            newton_steps=self.states[0].steps,
            maximum=fields["whole"].extreme(1),
            minimum=fields["whole"].extreme(-1),
            integral=found.integral,
            log10_energy=found.log10_energy,
            functional=found.functional,
            functional_interval=interval,
            fluxes=fluxes,
            dofs=len(found.u),
            error_estimate=error,
            message=shortfall or note,
            u=fields["eigenfunction"],
            adapted=fields["adapted"],
            whole=fields["whole"],
            cycles=[cycle.stored("energy") for cycle in outcome.cycles],
        )

    def _fluxes(self, current: Adapted, solution: Solution, norm: float) -> dict[str, float] | None:
        mesh = current.mesh
        space = current.branch.space
        vertices, nodes = (mesh.on_flat(mesh.node_parameters(V)[1]) for V in (mesh.vertex_space, space.V))
        corners = mesh.vertex_space.cell_node_map().values
        solved = Solved(mesh.whole(space, solution.u), vertices, nodes, corners, space.constrained)
        return fluxes_by_tag(self.problem.domain, current.branch, solution, solved, norm)

    def _functional_interval(self, current: Adapted, solution: Solution, found: Measured) -> list[float] | None:
        bound = duality_gap(self.problem.domain, current.mesh, current.branch, solution)
        if bound is None or found.functional is None:
            return None
        gap, quadrature_error = bound
        energy = found.norm**solution.p
        # A sum of doubles is not exact either.
        margin = quadrature_error * energy + 1e-12 * (energy + abs(found.functional))
        return [float(found.functional - gap * energy - margin), float(found.functional + margin)]


def _shortfall(refinement: Refinement, outcome: Outcome) -> str | None:
    branch = outcome.last.branch
    p = branch.solution.p
    if outcome.met or imbalance_error(branch, p) <= refinement.tol / 2:
        return refinement.shortfall(outcome)
    share = branch.integrals.imbalance
    reason = f"nothing holds u, and the data fail to add up to 0 by {share:.0e} of their size. Balance them."
    return not_met(p, refinement.tol, reason)
