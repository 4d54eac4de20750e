"""The paper's Algorithm 1 under the conventions of its first author's program for the p-Poisson problem.

The paper's own program is not public, so that it shares them is an inference. They end each p before u has converged.
The result is evidence about the printed tables, and no eigenpair. docs/method.md cites the source.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc

from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.fem.quadrature import reported_rule
from plapeig.solver.newton.convergence import why_stopped
from plapeig.solver.paper import PaperMethod, Reason
from plapeig.solver.state import StepFailure

# These four are that program's. None was fitted.
FIRST_TRIAL = 0.1
GROWTH = 1.45
SMALL_RESIDUAL = 1e-7
STEPS_AT_EACH_P = 50
# A search that has shortened its step by this much has failed.
SHORTEST = 1e-10
_ENDINGS = (Reason.CONVERGED_FNORM_ABS, Reason.DIVERGED_LINE_SEARCH, Reason.DIVERGED_MAX_IT)


class StoppedEarly(PaperMethod):
    """The residual and the matrix have 2 Gauss points per direction, and the line search has 3."""

    def solve(self, p: float) -> Eigenpair:
        note = "stopped early, as --stop early asks: the values are evidence about the paper, and have not converged"
        return replace(super().solve(p), converged=False, message=note)

    @cached_property
    def _snes(self) -> PETSc.SNES:
        snes = PETSc.SNES().create(self.space.comm)
        snes.setObjective(self._objective)
        snes.setLineSearchPreCheck(self._shorten)
        return snes

    def _petsc_options(self) -> dict[str, object]:
        own = {"snes_max_it": self.options.max_steps or STEPS_AT_EACH_P, "snes_linesearch_minlambda": SHORTEST}
        return super()._petsc_options() | own

    def _scaling(self) -> float:
        """The search then takes −b·δu for the slope, which is less than the quotient's."""
        return 1 / self._peak

    def _objective(self, snes: PETSc.SNES, x: PETSc.Vec) -> float:
        self.space.u.dat.data_wo[:] = x.array_r / x.norm(PETSc.NormType.INFINITY)
        # The quotient under 2 points no longer belongs to u.
        self._point = np.full_like(self._point, np.nan)
        finer = self.discretisation[reported_rule("paper", self.state.points)]
        finer.p.assign(self._quotient.p)
        finer.unit.assign(1.0)
        quotient = finer.energy() / finer.mass()
        return quotient if 0 < quotient < np.inf else np.inf

    def _shorten(self, x: PETSc.Vec, step: PETSc.Vec) -> bool:
        """To the first trial. After the first step, that expects somewhat more than the last decrease."""
        gradient = self._snes.getFunction()[0]
        self._residual = gradient.norm() * x.norm(PETSc.NormType.INFINITY) / np.sqrt(gradient.size)
        self._start = x.copy()
        self._gradient_at_start = gradient.copy()
        is_first = self._snes.getIterationNumber() == 0
        step.scale(FIRST_TRIAL if is_first else min(1.0, GROWTH * self._last_decrease / gradient.dot(step)))
        return True

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        """On the root mean square of b before the step."""
        if iteration == 0:
            return Reason.ITERATING
        self.state.most_cg_iterations = max(self.state.most_cg_iterations, snes.getKSP().getIterationNumber())
        # The length of the step that was taken, times its slope.
        self._last_decrease = self._gradient_at_start.dot(self._start - snes.getSolution())
        return Reason.CONVERGED_FNORM_ABS if self._residual < SMALL_RESIDUAL else Reason.ITERATING

    def _check_ending(self, snes: PETSc.SNES) -> None:
        if snes.getConvergedReason() not in _ENDINGS:
            raise StepFailure(why_stopped(snes))
