"""The way from the linear problem to the solution at one p, and what is reported of that solution."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import log

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from plapeig.solver.backend.options import petsc_options
from plapeig.solver.continuation.branch import Branch, Method
from plapeig.solver.continuation.homotopy import LEAST_COEFFICIENT
from plapeig.solver.continuation.path import StepControl, follow
from plapeig.solver.continuation.prediction import extrapolate
from plapeig.solver.fem.load import LoadedEnergy
from plapeig.solver.newton.convergence import Tolerance
from plapeig.solver.newton.functional import LEAST_GRADIENT_SHARE, Convex, Functional, SmoothedFunctional, pinned
from plapeig.solver.poisson.weak_robin import robin_level
from plapeig.solver.state import Solution, StepFailure

# A regularisation δ makes u harmonic where its slope is below δ^(1/(p−2)) of the mean. It falls until that is this.
INVISIBLE_SLOPE = 1e-7
# And at least to this, where it no longer moves the energy.
HARMLESS_REGULARISATION = 1e-13
# Below this slope, what is left of it is not worth a word.
NEGLIGIBLE_OF_MEAN_SLOPE = 1e-3
IN_REGULARISATION = StepControl(shortest=lambda _: 5.0, growth=(3, 1.3, 0.75), cut=0.3)
# Long, since δ only acts through its root.
FIRST_STEP_IN_REGULARISATION = log(1e8)
# A leap to the last δ takes a step or two if it works at all.
STEPS_FOR_A_LEAP = 6
# After so many Newton steps, a shorter step in δ is cheaper.
STEPS_FOR_A_REGULARISATION = 30
# A mesh also errs in how it divides the energy between the gradient and the Robin term.
DIVIDING = 2.0
SETTLED_SOLUTION = Tolerance(step=1e-8, coefficient_change=1e-2)


@dataclass(eq=False)
class Towards:
    """u grows as the power 1/(p − 1) of the load. So on the way to `p` the load is scaled, and u keeps its size.

    `slope` is the logarithm of the mean slope that the load alone causes at p = 2.
    """

    p: float
    slope: float = 0.0

    def load_path(self, p: float) -> float:
        return self.slope * ((p - 1) / (self.p - 1) - 1) if self.p > 2 else 0.0

    def method(self, like: Method) -> Method:
        def objective(energy: LoadedEnergy, p: float, changes_sign: bool) -> Functional:
            kind = SmoothedFunctional if p < 2 else Functional
            return kind(energy, self.load_path)

        predict = partial(extrapolate, signed=lambda last, before, θ: last + θ * (last - before))
        return replace(like, rule=Convex, objective=objective, start=self._start, predict=predict)

    def _start(self, branch: Branch, tolerance: Tolerance) -> Solution:
        """The linear problem is solved for the Dirichlet values and for the load, and the second part is scaled."""
        space = branch.space
        energy = branch.integrals
        space.assign(np.zeros(space.V.dim()))
        # The weights enter as their p-th roots, which is how large they make u at the requested p.
        energy.p.assign(max(2, self.p))
        energy.unit.assign(1.0)
        w = fd.TrialFunction(space.V)
        v = fd.TestFunction(space.V)
        state = replace(energy.state, p=2)
        matrix = pinned(fd.assemble(energy.forms.linear(state, w, v), bcs=space.bc).petscmat, energy)
        lifting = fd.assemble(energy.forms.linear(state, space.u, v)).dat.data_ro * ~space.constrained[: space.owned]
        ksp = PETSc.KSP().create(space.comm)
        x, b = matrix.createVecs()
        ksp.setOperators(matrix)

        def solved(right: np.ndarray) -> tuple[np.ndarray, float]:
            size = space.largest(np.abs(right)) or 1.0
            b.array[:] = right / size
            ksp.solve(b, x)
            space.u.dat.data_wo[:] = size * x.array_r
            return space.values(), size * np.sqrt(abs(b.dot(x)))

        with petsc_options(branch.method.linear({}).options(space)):
            ksp.setFromOptions()
            of_values, _ = solved(-lifting)
            of_load, norm = solved(energy.load)
        ksp.destroy()
        if norm:
            of_load = self._scaled(branch, of_load, norm)
        space.assign(of_values + of_load)
        guess = branch.with_own_root(Solution(2.0, space.values(), 1.0))
        return guess if self.p < 2 else branch.correct(guess, tolerance)

    def _scaled(self, branch: Branch, u: np.ndarray, norm: float) -> np.ndarray:
        """`norm` is the square root of the energy of u at p = 2."""
        space = branch.space
        energy = branch.integrals
        space.u.dat.data_wo[:] = u[space.numbers[: space.owned]]
        if self.p > 2:
            volume = fd.assemble(fd.Constant(1.0) * fd.dx(domain=space.mesh, degree=2))
            plain = fd.assemble(
                fd.inner(fd.grad(space.u / fd.Constant(norm)), fd.grad(space.u / fd.Constant(norm))) * energy.dx
            )
            # The flux is the slope times the stiffness, whose mean is the ratio of the two energies.
            self.slope = float(np.log(norm) + np.log(max(plain, 1e-200) / volume) / 2)
            return u * np.exp(self.load_path(2))
        # The multiple t of u with the least J has t^(p−1) = ∫fu / ∫|∇u|^p.
        logarithm = (2 * np.log(norm) - self.p * np.log(energy.root(self.p, norm))) / (self.p - 1)
        log_peak = logarithm + np.log(np.abs(u).max())
        if not abs(log_peak) < 300:
            raise StepFailure(f"u is about 1e{log_peak / np.log(10):+.0f}, which is out of range")
        return u * np.exp(logarithm)


def without_regularisation(branch: Branch, solution: Solution, δ: float) -> tuple[Solution, str | None]:
    """u converged wherever a double can resolve |∇u|^(p−2), and a note if some of the result is approximate."""
    p = solution.p
    if p <= 2:
        return solution, _beside_robin(branch, solution)
    goal = max(LEAST_COEFFICIENT, min(HARMLESS_REGULARISATION, δ, INVISIBLE_SLOPE ** (p - 2)))
    path = {δ: solution}

    def solve(δ: float, max_steps: int) -> None:
        path[δ] = branch.correct(path[min(path)], replace(SETTLED_SOLUTION, regularisation=δ), max_steps=max_steps)

    # Usually no slope is that small, and nothing changes.
    with suppress(StepFailure):
        solve(goal, STEPS_FOR_A_LEAP)
    max_steps = min(branch.options.max_steps or STEPS_FOR_A_REGULARISATION, STEPS_FOR_A_REGULARISATION)
    corrector = branch.counted(partial(solve, max_steps=max_steps))
    with suppress(StepFailure):
        list(follow(min(path), goal, FIRST_STEP_IN_REGULARISATION, IN_REGULARISATION, corrector))
    δ = min(path)
    solution = path[δ]
    slope = δ ** (1 / (p - 2))
    approximate = slope > NEGLIGIBLE_OF_MEAN_SLOPE and _regularised(branch, solution, δ)
    note = _beside_robin(branch, solution)
    if approximate and not note:
        note = f"at p = {p:g} the energy has converged, "
        note += f"but u is only approximate where |∇u| is below {slope:.2g} of its mean"
    return solution, note


def _beside_robin(branch: Branch, solution: Solution) -> str | None:
    if gradient_share(branch, solution) > LEAST_GRADIENT_SHARE:
        return None
    return (
        f"at p = {solution.p:g} u is nearly constant, "
        f"so the energy's error is relative to {LEAST_GRADIENT_SHARE:g} of ∫β|u|^p"
    )


def _regularised(branch: Branch, solution: Solution, δ: float) -> bool:
    """Whether δ carries a share of the flux at any node."""
    energy: LoadedEnergy = branch.integrals
    energy.unit.assign(branch.discretisation.root(solution, energy.points))

    def diagonal(regularisation: float) -> np.ndarray:
        energy.regularisation.assign(regularisation)
        return energy.jacobian().getDiagonal().array_r.copy()

    without = diagonal(0.0)
    regularised = diagonal(δ / energy.linear_energy())
    return bool(branch.space.largest(regularised > 1.001 * without))


@dataclass(frozen=True, eq=False)
class Measured:
    """u and its integrals, as `PoissonSolution` has them. `norm` is ‖∇u‖_p, with the Robin term."""

    u: np.ndarray
    integral: float
    log10_energy: float | None
    functional: float | None
    norm: float


def measured(branch: Branch, solution: Solution, offset: float) -> Measured:
    """With the `offset` added back to u, or at the level that its conditions give it."""
    space = branch.space
    energy: LoadedEnergy = branch.integrals
    p = solution.p
    norm = branch.discretisation.root(solution, energy.points)
    share = energy.gradient_share(p, norm)
    volume = fd.assemble(fd.Constant(1.0) * energy.dx)
    integral = fd.assemble(space.u * energy.dx)
    has_mean_zero = energy.is_floating and energy.sink is None
    in_robin_term = 0.0
    if has_mean_zero:
        offset = -integral / volume
    elif energy.sink is not None:
        offset, in_robin_term = robin_level(energy, p)
    work = fd.assemble(energy.forms.load(energy.state, space.u + fd.Constant(offset)))
    with np.errstate(over="ignore"):
        functional = (np.float64(norm) ** p + in_robin_term) / p - work
    return Measured(
        u=solution.u + offset,
        integral=0.0 if has_mean_zero else float(integral + offset * volume),
        log10_energy=float(p * np.log10(norm) + np.log10(share)) if share > 0 else None,
        functional=float(functional) if np.isfinite(functional) else None,
        norm=norm,
    )


def gradient_share(branch: Branch, solution: Solution) -> float:
    """That of the energy in the whole, which has the Robin term too."""
    branch.space.assign(solution.u)
    return max(LEAST_GRADIENT_SHARE, branch.integrals.gradient_share(solution.p, solution.root))


def imbalance_error(branch: Branch, p: float) -> float:
    """The energy grows as the power p/(p − 1) of the load, and either half of that may be the one at fault."""
    return 4 * p / (p - 1) * branch.integrals.imbalance


def error_factor(branch: Branch, solution: Solution) -> float:
    """The relative error of the energy, over p times that of J relative to the energy with the Robin term."""
    space = branch.space
    has_load = space.largest(np.abs(branch.integrals.load)) > 0
    has_values = space.largest(np.abs(space.boundary * space.constrained)) > 0
    of_load = 1 / (solution.p - 1) if has_load else 0.0
    of_values = 1.0 if has_values else 0.0
    share = gradient_share(branch, solution)
    dividing = 1 if share == 1 else DIVIDING
    return max(of_load, of_values) / share * dividing
