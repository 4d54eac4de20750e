"""Algorithms 1 and 2 of the paper (Potgieter, Fetecau and Ruuth), under PETSc SNES.

From the eigenpair at p = 2, p rises in steps of δp. At each, a damped Newton iteration with the matrix K + λM minimises
the Rayleigh quotient. Algorithm 2 also rescales the domain whenever λ leaves the interval [τ₋, τ₊].
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc

from plapeig.errors import ConvergenceError
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.backend.options import petsc_options
from plapeig.solver.distance import distance_to_dirichlet
from plapeig.solver.fem.forms import Forms
from plapeig.solver.fem.modes import lowest_modes
from plapeig.solver.fem.quadrature import Discretisation, first_rule
from plapeig.solver.fem.space import Space
from plapeig.solver.newton.convergence import why_stopped
from plapeig.solver.state import BranchState, Progress, Solution, StepFailure

Reason = PETSc.SNES.ConvergedReason

# The method converges only linearly, and ever more slowly as p grows.
MAX_PAPER_STEPS = 2000
# A relative decrease of the quotient below this is round-off, and the line search must not judge it.
QUOTIENT_NOISE = 1e-12
PAPER_REMEDY = "Try a smaller --dp, --rescale distance, more --max-steps, or --method newton."


class PaperMethod:
    """Ask for increasing values of p. The mesh is scaled by α only while SNES runs, and solutions are unscaled."""

    def __init__(self, problem: Problem, options: SolverOptions, progress: Progress) -> None:
        self.space = Space.linear(problem.domain.finest)
        self.discretisation = Discretisation(lambda: self.space, Forms.of(problem))
        self.options = options
        self._progress = progress
        self.state = BranchState(first_rule(options.quadrature))
        self.states = [self.state]

    def solve(self, p: float) -> Eigenpair:
        state = self.state
        options = self.options
        if not state.history:
            state.add(lowest_modes(self.discretisation, state.points, 1, options.petsc_options)[0])
        try:
            while state.history[-1].p < p:
                self._advance(p)
                self._progress(state.history[-1].p)
            if options.quadrature == "accurate":
                self.discretisation.integrate_accurately(state, self._correct)
        except StepFailure as failure:
            last = f" (the last p reached was {state.history[-1].p:.4g})" if state.history[-1].p < p else ""
            raise ConvergenceError(p, f"{failure}{last}", PAPER_REMEDY) from None
        pair = self.discretisation.eigenpair(state.history[-1], state.points, options.quadrature, state.steps)
        return replace(pair, scale=state.scale, most_cg_iterations=state.most_cg_iterations)

    def _advance(self, p: float) -> None:
        options = self.options
        state = self.state
        last = self.state.history[-1]
        target = last.p + options.dp if last.p + options.dp < p - 1e-9 else p
        α = self._scale()
        if options.rescale == "threshold":
            log_λ = last.p * np.log(last.root / α)
            if log_λ > np.log(options.tau_plus):
                state.scale = α * 2 ** (1 / target)
            elif log_λ < np.log(options.tau_minus):
                state.scale = α * 2 ** (-1 / target)
        state.add(self._correct(Solution(target, last.u, last.root), everywhere=target == p))

    def _scale(self) -> float:
        if self.state.scale is None:
            self.state.scale = (
                1.0 if self.options.rescale == "none" else 1 / float(distance_to_dirichlet(self.space)[0].max())
            )
        return self.state.scale

    def _correct(self, guess: Solution, everywhere: bool = True) -> Solution:
        α = self._scale()
        snes = self._snes
        options = self.options
        self._quotient = quotient = self.discretisation[self.state.points]
        self._everywhere = everywhere and options.stop == "pointwise"
        self._converged = False
        for constant, value in ((quotient.p, guess.p), (quotient.η, options.eta), (quotient.unit, 1.0)):
            constant.assign(value)
        self.space.assign(guess.u)
        x, residual = quotient.matrix.createVecs()
        x.array[:] = self._last = self.space.u.dat.data_ro.copy()
        self._point = np.full_like(self._last, np.nan)
        self._λ = np.nan
        snes.setFunction(self._gradient, residual)
        snes.setJacobian(self._jacobian, quotient.matrix)
        coordinates = self.space.mesh.coordinates.dat
        given = coordinates.data_ro_with_halos.copy()
        coordinates.data_with_halos[:] = α * given
        try:
            with petsc_options(self._petsc_options(), options.petsc_options), np.errstate(all="ignore"):
                snes.setFromOptions()
                snes.setConvergenceTest(self._test)
                snes.solve(None, x)
                λ = self._evaluate(x)
        finally:
            coordinates.data_with_halos[:] = given
        self.state.steps += snes.getIterationNumber()
        self._check_ending(snes)
        return Solution(guess.p, self.space.values(), α * λ ** (1 / guess.p))

    def _check_ending(self, snes: PETSc.SNES) -> None:
        if not self._converged:
            raise StepFailure(why_stopped(snes))

    def _scaling(self) -> float:
        """The factor that makes −b the derivative of the quotient."""
        return float(self._quotient.p) / (self._mass * self._peak)

    def _petsc_options(self) -> dict[str, object]:
        return {
            "snes_type": "newtonls",
            "snes_linesearch_type": "bt",
            "snes_linesearch_order": 2,
            "snes_linesearch_alpha": self.options.c1,
            "snes_linesearch_max_it": 60,
            "snes_linesearch_minlambda": 1e-30,
            "snes_max_it": self.options.max_steps or MAX_PAPER_STEPS,
            "snes_max_funcs": 10**9,
            "snes_stol": 0,
            "ksp_type": "cg",
            "ksp_norm_type": "unpreconditioned",
            "ksp_rtol": self.options.cg_tol,
            "ksp_atol": 0,
            # Smoothed aggregation with two sweeps and the paper's threshold, set up anew for each matrix.
            "pc_type": "gamg",
            "pc_gamg_threshold": 0.02,
            "pc_gamg_reuse_interpolation": False,
            "mg_levels_ksp_type": "richardson",
            "mg_levels_pc_type": "sor",
            "mg_levels_ksp_max_it": 2,
            "mg_coarse_sub_pc_factor_zeropivot": 0,
            "mg_coarse_sub_pc_factor_shift_type": "none",
        }

    @cached_property
    def _snes(self) -> PETSc.SNES:
        snes = PETSc.SNES().create(self.space.comm)
        snes.setObjective(self._objective)
        return snes

    def _evaluate(self, x: PETSc.Vec) -> float:
        """Make x, normalised, the current u, and λ its quotient."""
        if not self.space.largest(self._point != x.array_r):
            return self._λ
        self._point = x.array_r.copy()
        self._peak = x.norm(PETSc.NormType.INFINITY)
        self.space.u.dat.data_wo[:] = x.array_r / self._peak
        self._mass = self._quotient.mass()
        λ = self._quotient.energy() / self._mass
        self._quotient.λ.assign(λ if np.isfinite(λ) else 0.0)
        self._λ = λ if 0 < λ < np.inf else np.inf
        return self._λ

    def _objective(self, snes: PETSc.SNES, x: PETSc.Vec) -> float:
        is_trial = x.handle != snes.getSolution().handle
        return self._evaluate(x) * (1 - is_trial * QUOTIENT_NOISE)

    def _gradient(self, snes: PETSc.SNES, x: PETSc.Vec, gradient: PETSc.Vec) -> None:
        """−b, scaled."""
        factor = self._scaling() if self._evaluate(x) < np.inf else np.nan
        gradient.array[:] = factor * self._quotient.residual()

    def _jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, *_: PETSc.Mat) -> None:
        """K + λM, scaled to match."""
        self._evaluate(x)
        self._quotient.assemble_matrix(σ=-1).scale(self._scaling() / self._peak)

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        """The paper's test, and at a requested p also one that no region of small |∇u|^(p−2) can escape."""
        if iteration == 0:
            return Reason.ITERATING
        space = self.space
        tolerance = self.options.newton_tol
        self.state.most_cg_iterations = max(self.state.most_cg_iterations, snes.getKSP().getIterationNumber())
        u = space.u.dat.data_ro.copy()
        change = u - self._last
        self._last = u
        converged = space.comm.allreduce(change @ change) <= tolerance**2 * space.comm.allreduce(u @ u)
        if converged and self._everywhere:
            scaled_residual = snes.getFunction()[0].array_r / self._quotient.matrix.getDiagonal().array_r
            converged = space.largest(np.abs(np.r_[change, 10 * scaled_residual])) <= tolerance
        self._converged = converged
        return Reason.CONVERGED_SNORM_RELATIVE if converged else Reason.ITERATING
