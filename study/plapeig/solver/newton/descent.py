"""The step rule for a minimum: shift the Hessian until it is positive definite, and backtrack along Newton's step."""

from typing import Any, ClassVar

from firedrake.petsc import PETSc

from plapeig.solver.newton.parts import Iterate, LinearSolver, StepRule
from plapeig.solver.newton.shift import SAFE_SHIFT
from plapeig.solver.state import StepFailure

# A decrease of the objective below this is round-off, and the line search must not judge it.
OBJECTIVE_NOISE = 1e-12
# Relative to the peak of u. Where u is flat the coefficient all but vanishes, and Newton's step can be 1e100 times u.
LONGEST_STEP = 0.5


def shorten(x: PETSc.Vec, step: PETSc.Vec) -> bool:
    """Bring a step within reach of the line search, which accepts its last trial however bad that is."""
    excess = step.norm(PETSc.NormType.INFINITY) / (LONGEST_STEP * x.norm(PETSc.NormType.INFINITY))
    if excess > 1:
        step.scale(1 / excess)
    return bool(excess > 1)


class Descent(StepRule):
    # Quadratic backtracking with the paper's sufficient decrease.
    line_search: ClassVar[dict[str, Any]] = {
        "snes_linesearch_type": "bt",
        "snes_linesearch_order": 2,
        "snes_linesearch_alpha": 1e-3,
    }

    def linearise(self, at: Iterate, linear: LinearSolver) -> None:
        at.shift = linear.first_shift(at)
        while linear.set_up(at, at.objective.hessian(at.shift.size)) != 0:
            if at.shift.size == SAFE_SHIFT:
                underflow = at.objective.space.largest(at.objective.diagonal.array_r < 1e-290)
                raise StepFailure("the coefficient |∇u|^(p−2) underflows" if underflow else "the matrix is singular")
            at.shift = at.shift.increased()

    def modify(self, at: Iterate, step: PETSc.Vec) -> bool:
        completed = at.objective.complete_step(step, at.ksp)
        return shorten(at.x, step) or completed
