"""The boundary value problem on fixed meshes: continuation on the coarsest, and grid sequencing from there."""

from dataclasses import replace

import numpy as np

from plapeig.errors import ConvergenceError
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.poisson import PoissonSolution
from plapeig.solver.continuation.branch import MINIMUM, Branch
from plapeig.solver.continuation.first import FEWEST_VERTICES, REMEDY, method_for
from plapeig.solver.continuation.sequencing import GridSequence, discretised
from plapeig.solver.fem.mesh_error import MeshError
from plapeig.solver.fem.quadrature import AGREEMENT
from plapeig.solver.newton.convergence import FINAL, INTERMEDIATE
from plapeig.solver.poisson.branch import (
    SETTLED,
    Towards,
    error_factor,
    imbalance_error,
    measured,
    without_regularisation,
)
from plapeig.solver.state import BranchState, Progress, StepFailure

# On the way to p, this keeps the matrix regular wherever the gradient vanishes.
REGULARISATION = 1e-10
MOST_STEPS, BESIDE_ROBIN = 150, 1e-9


class PoissonOnMesh:
    """Each p starts afresh, since the problem is convex. The one state counts steps."""

    def __init__(self, problem: Problem, options: SolverOptions, progress: Progress, offset: float = 0.0) -> None:
        self.levels, self._discretisations = discretised(problem, FEWEST_VERTICES)
        self.options = replace(options, max_steps=options.max_steps or MOST_STEPS)
        self._progress, self._offset, self._domain = progress, offset, problem.domain
        self.states = [BranchState(2)]

    def solve(self, p: float) -> PoissonSolution:
        towards, δ = Towards(p), REGULARISATION * (p > 2)
        branches = [
            Branch(
                each,
                self.options,
                BranchState(2),
                towards.method(MINIMUM if p < 2 else method_for(level, self.options)),
                self.states[0],
            )
            for level, each in zip(self.levels, self._discretisations, strict=True)
        ]
        sequence, tolerance = (
            GridSequence(self.levels, branches, self._progress),
            replace(SETTLED if p >= 2 else FINAL, regularisation=δ),
        )
        if self.levels[-1].robin:
            # A step that is small beside u need not be so beside its variation.
            tolerance = replace(tolerance, decrease=BESIDE_ROBIN)
        try:
            with branches[-1] as finest:
                if p > 2:
                    sequence.reach(p, tolerance)
                else:
                    rough = replace(INTERMEDIATE, regularisation=1e-3 * (p < 2))
                    branches[0].march(p, rough if len(branches) > 1 else tolerance, self._progress)
                    for number in range(1, len(branches)):
                        sequence.ascend(number, tolerance if branches[number] is finest else rough)
                solution = finest.integrate_accurately(tolerance, AGREEMENT * min(1, p - 1))
                solution, note = without_regularisation(finest, solution, δ)
                u, integrals = measured(finest, solution, self._offset)
        except StepFailure as failure:
            raise ConvergenceError(p, str(failure), REMEDY) from None
        error, peak = None, np.abs(solution.u).max()
        if self.options.estimate:
            estimate = MeshError.on(self._domain)
            error = estimate.of(p, integrals["norm"] / peak, solution.u / peak, error_factor(finest, solution))
            error += imbalance_error(finest, p)
        del integrals["norm"]
        return PoissonSolution(
            p,
            True,
            self.states[0].steps,
            float(u.max()),
            float(u.min()),
            u=u,
            message=note,
            mesh_error=error,
            **integrals,
        )
