"""The stopping test of Newton's method.

At large p the coefficient γ = |∇u|^(p−2) spans many orders of magnitude, and a norm of the residual does not see where
it is small. So the test is pointwise: it bounds the last step at every node, and the change of log γ in every cell.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from firedrake.petsc import PETSc

# A step went as foretold if its gain is within this share of the quadratic model's.
FORETOLD = 0.15


@dataclass(frozen=True, eq=False)
class Step:
    """The measures of one undamped Newton step, with max |u| = 1.

    `length` is its largest entry, and `residual` that of the residual after it, over the matrix's diagonal.
    `coefficient_change` is the largest change of log γ in a cell, and `decrease` the fall in log λ that it predicts.
    `agreement` is the fall that it brought, over that of the quadratic model.
    """

    length: float
    residual: float
    coefficient_change: float
    decrease: float
    agreement: float = np.nan


@dataclass(frozen=True)
class Tolerance:
    """Bounds on the last step, and two perturbations of the problem. The reported λ never includes those.

    `regularisation` is added to γ, relative to its mean, which makes u harmonic wherever it cannot affect λ. Below
    p = 2 it is the smoothing η of |∇u|. `source_share` is the ε of newton/source.py, and `peaks` weights that source.

    The last matrix K − λM + sλM must have been positive definite for a shift s ≤ `definite_at`, which shows that no
    direction lowers λ by a larger fraction. s stays above `least_shift`, so that tied minimisers are left as they are.

    If it `trusts_model`, a step is also the last when the quadratic model foretold its gain.
    """

    step: float
    coefficient_change: float
    decrease: float = np.inf
    regularisation: float = 0.0
    source_share: float = 0.0
    definite_at: float = np.inf
    least_shift: float = 0.0
    peaks: np.ndarray | None = field(default=None, compare=False)
    trusts_model: bool = False

    @property
    def pointwise(self) -> bool:
        """False where only λ matters."""
        return self.coefficient_change < np.inf

    def met_by(self, last: Step) -> bool:
        if self.trusts_model and abs(last.agreement - 1) < FORETOLD:
            return True
        small = last.length <= self.step and last.residual <= self.step
        return small and last.coefficient_change <= self.coefficient_change and last.decrease <= self.decrease

    def intermediate(self) -> "Tolerance":
        """Enough for a solution that is only the guess for the next one."""
        if self.pointwise:
            return replace(INTERMEDIATE, regularisation=self.regularisation, source_share=self.source_share)
        return replace(self, decrease=1e-3, definite_at=np.inf)


# λ settles to twelve digits long before this. The bound on γ is what makes u right in corners, where γ is tiny.
FINAL = Tolerance(step=1e-8, coefficient_change=1e-3)
PROVEN = replace(FINAL, definite_at=1e-6)
INTERMEDIATE = Tolerance(step=1e-3, coefficient_change=1.0)


def why_stopped(snes: PETSc.SNES, objective: str = "the Rayleigh quotient") -> str:
    reason = snes.getConvergedReason()
    reasons = PETSc.SNES.ConvergedReason
    if reason > 0:
        return "an option made PETSc stop before the test of convergence was met"
    return {
        reasons.DIVERGED_MAX_IT: f"u was still changing after {snes.getIterationNumber()} Newton steps",
        reasons.DIVERGED_LINE_SEARCH: f"the line search found no decrease of {objective}",
        reasons.DIVERGED_LINEAR_SOLVE: "the linear solver failed",
    }.get(reason, f"{objective} or its residual left the range of a double")
