"""The boundary value problem on fixed meshes: continuation on the coarsest, and grid sequencing from there."""

from dataclasses import replace

import numpy as np

from plapeig.errors import ConvergenceError
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.function import ElementFunction, Field
from plapeig.results.poisson import PoissonSolution
from plapeig.solver.continuation.branch import MINIMUM, Branch
from plapeig.solver.continuation.first import FEWEST_VERTICES, REMEDY, method_for
from plapeig.solver.continuation.sequencing import GridSequence, discretised, to_finest
from plapeig.solver.fem.mesh_error import MeshError
from plapeig.solver.fem.quadrature import AGREEMENT
from plapeig.solver.newton.convergence import FINAL, INTERMEDIATE, Tolerance
from plapeig.solver.poisson.branch import (
    SETTLED_SOLUTION,
    Towards,
    error_factor,
    imbalance_error,
    measured,
    without_regularisation,
)
from plapeig.solver.poisson.fluxes import Solved, fluxes_by_tag
from plapeig.solver.state import BranchState, Progress, Solution, StepFailure

# On the way to p, this keeps the matrix regular wherever the gradient vanishes.
PASSING_REGULARISATION = 1e-10
# Below p = 2, the smoothing on the coarser meshes, whose solutions are only guesses.
PASSING_SMOOTHING = 1e-3
# Each p starts afresh, and so may take more steps than one of a continuation.
MAX_POISSON_STEPS = 150
# Under a Robin condition, a step that is small beside u need not be so beside its variation. Its decrease must be this.
BESIDE_ROBIN = 1e-9


class PoissonOnMesh:
    """Each p starts afresh, since the problem is convex. The arguments are as for `PoissonAdaptation`."""

    def __init__(
        self,
        problem: Problem,
        options: SolverOptions,
        progress: Progress,
        offset: float = 0.0,
        account: BranchState | None = None,
    ) -> None:
        self.levels, self._discretisations = discretised(problem, FEWEST_VERTICES)
        self.options = replace(options, max_steps=options.max_steps or MAX_POISSON_STEPS)
        self.states = [account or BranchState(2)]
        self._progress = progress
        self._offset = offset
        self._domain = problem.domain

    def solve(self, p: float) -> PoissonSolution:
        sequence = self._sequence(p)
        tolerance = self._tolerance(p)
        try:
            with sequence.branches[-1] as finest:
                self._reach(sequence, p, tolerance)
                solution = finest.integrate_accurately(tolerance, AGREEMENT * min(1, p - 1))
                solution, note = without_regularisation(finest, solution, tolerance.regularisation)
                found = measured(finest, solution, self._offset)
                fluxes = self._fluxes(finest, solution, found.norm)
        except StepFailure as failure:
            raise ConvergenceError(p, str(failure), REMEDY) from None
        return PoissonSolution(
            p,
            converged=True,
            newton_steps=self.states[0].steps,
            maximum=float(found.u.max()),
            minimum=float(found.u.min()),
            integral=found.integral,
            log10_energy=found.log10_energy,
            functional=found.functional,
            fluxes=fluxes,
            mesh_error=self._mesh_error(finest, solution, found.norm) if self.options.estimate else None,
            message=note,
            u=found.u,
        )

    def _fluxes(self, finest: Branch, solution: Solution, norm: float) -> dict[str, float] | None:
        level = self.levels[-1]
        space = finest.space
        function = ElementFunction.linear(Field(level.mesh, solution.u))
        corners = space.numbers[space.V.cell_node_map().values]
        solved = Solved(function, level.mesh.vertices, level.mesh.vertices, corners, level.constrained)
        return fluxes_by_tag(self._domain, finest, solution, solved, norm)

    def _sequence(self, p: float) -> GridSequence:
        towards = Towards(p)
        branches = []
        for level, discretisation in zip(self.levels, self._discretisations, strict=True):
            method = towards.method(MINIMUM if p < 2 else method_for(level, self.options))
            branches.append(Branch(discretisation, self.options, BranchState(2), method, self.states[0]))
        return GridSequence(self.levels, branches, self._progress)

    def _tolerance(self, p: float) -> Tolerance:
        tolerance = SETTLED_SOLUTION if p >= 2 else FINAL
        if p > 2:
            tolerance = replace(tolerance, regularisation=PASSING_REGULARISATION)
        if self.levels[-1].robin:
            tolerance = replace(tolerance, decrease=BESIDE_ROBIN)
        return tolerance

    def _reach(self, sequence: GridSequence, p: float, tolerance: Tolerance) -> None:
        if p > 2:
            sequence.reach(p, tolerance)
            return
        rough = replace(INTERMEDIATE, regularisation=PASSING_SMOOTHING if p < 2 else 0.0)
        coarsest, *finer = sequence.branches
        coarsest.march(p, rough if finer else tolerance, self._progress)
        to_finest([sequence], rough, on_finest=tolerance)

    def _mesh_error(self, finest: Branch, solution: Solution, norm: float) -> float:
        peak = np.abs(solution.u).max()
        estimate = MeshError.on(self._domain)
        error = estimate.of(solution.p, norm / peak, solution.u / peak, error_factor(finest, solution))
        return error + imbalance_error(finest, solution.p)
