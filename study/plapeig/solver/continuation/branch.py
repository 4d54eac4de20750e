"""One branch of eigenpairs on one discretisation, followed in p with Newton's method as the corrector."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf, log
from typing import Any, Self, cast

import numpy as np
from firedrake.petsc import PETSc

from plapeig.geometry.mesh.memory import memory_available, memory_needed
from plapeig.options import SolverOptions
from plapeig.solver.backend.options import petsc_options
from plapeig.solver.continuation import smoothing
from plapeig.solver.continuation.path import StepControl, follow
from plapeig.solver.continuation.prediction import Close, predict
from plapeig.solver.continuation.smoothing import Smoothing
from plapeig.solver.fem.modes import linear_matrices, lowest_modes
from plapeig.solver.fem.quadrature import AGREEMENT, Discretisation
from plapeig.solver.fem.quotient import Quotient
from plapeig.solver.fem.smoothed import MassCoefficient, softened
from plapeig.solver.fem.space import Space
from plapeig.solver.newton.base_objective import BaseObjective
from plapeig.solver.newton.convergence import Tolerance
from plapeig.solver.newton.descent import Descent
from plapeig.solver.newton.iteration import Newton
from plapeig.solver.newton.linear import Cholesky, Multigrid
from plapeig.solver.newton.objective import Objective
from plapeig.solver.newton.parts import LinearSolver, StepRule
from plapeig.solver.newton.primal_dual import SmoothedObjective
from plapeig.solver.newton.shift import CLOSE_SHIFT, SAFE_SHIFT, USUAL_SHIFT
from plapeig.solver.state import BranchState, Progress, Solution, StepFailure

# Newton steps at one value of a parameter. A solve that needs more is cheaper with a shorter step in that.
MAX_STEPS = 60
# Below p = 2 there is no path in p to shorten, so a solve gets more.
MAX_STEPS_BELOW_TWO = 200
# Each costs a twentieth of a Newton step.
INVERSE_ITERATIONS = 8
IN_P = StepControl(lambda _: log(1.5), lambda _: log(1.01), growth=(1.5, 1, 0.75), cut=0.4)


def quotient_objective(quotient: Quotient, p: float, changes_sign: bool, mass: MassCoefficient = softened) -> Objective:
    return SmoothedObjective(quotient, changes_sign, mass) if p < 2 else Objective(quotient)


@dataclass(frozen=True)
class Method:
    """The parts of the corrector and of the predictor. By default they are those for the least eigenvalue.

    `start` gives the solution at p = 2, if that is not the first eigenpair.
    """

    rule: Callable[[], StepRule] = Descent
    linear: Callable[[Mapping[str, Any]], LinearSolver] = Cholesky
    predict: Callable[[list[Solution], float], Solution] = predict
    steps_in_p: StepControl = IN_P
    smoothing: Smoothing = field(default_factory=Smoothing)
    before_smoothing: Callable[["Branch", Solution, float], Solution] = lambda branch, guess, η: guess
    objective: Callable[[Any, float, bool], BaseObjective] = quotient_objective
    start: Callable[["Branch", Tolerance], Solution] | None = None

    @property
    def changes_sign(self) -> bool:
        return self.rule().changes_sign


MINIMUM = Method()
# Each p needs new coarse levels, and a mesh that is fine enough for multigrid makes the branch smooth.
BY_MULTIGRID = Method(linear=Multigrid, steps_in_p=replace(IN_P, longest=lambda _: log(2)))


def _first_shift(guess: Solution, tolerance: Tolerance, rough: bool) -> float:
    if rough:
        return SAFE_SHIFT
    if isinstance(guess, Close):
        return max(CLOSE_SHIFT, tolerance.least_shift)
    return USUAL_SHIFT


class Branch:
    """Newton steps are counted in `account`, which is its own state unless another is given.

    Leaving a `with` block frees its matrices. Every method that solves raises `StepFailure` if it cannot.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        options: SolverOptions,
        state: BranchState,
        method: Method = MINIMUM,
        account: BranchState | None = None,
    ) -> None:
        self.discretisation = discretisation
        self.options = options
        self.state = state
        self.method = method
        self.account = account or state
        self._newton_is_for = (0, False)
        self._newton: Newton | None = None

    def fork(self, state: BranchState | None = None, max_steps: int | None = None) -> "Branch":
        """Another branch on the same discretisation, whose steps count here."""
        state = state or BranchState(self.state.points)
        options = replace(self.options, max_steps=max_steps) if max_steps else self.options
        return Branch(self.discretisation, options, state, self.method, self.account)

    @property
    def space(self) -> Space:
        return self.discretisation.space

    @property
    def solution(self) -> Solution:
        return self.state.history[-1]

    @property
    def integrals(self) -> Any:
        """Those of the discretisation, under the state's rule."""
        return self.discretisation[self.state.points]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def release(self) -> None:
        if self._newton is not None:
            self._newton.destroy()
            self._newton = None

    def with_own_root(self, guess: Solution) -> Solution:
        return replace(guess, root=self.discretisation.root(guess, self.state.points))

    def counted(self, task: Callable[[float], object]) -> Callable[[float], int]:
        """The task, as a corrector for `follow`."""

        def correct(s: float) -> int:
            before = self.account.steps
            task(s)
            return self.account.steps - before

        return correct

    def correct(
        self, guess: Solution, tolerance: Tolerance, rough: bool = False, max_steps: int | None = None
    ) -> Solution:
        """Solve at the guess's p. A `rough` guess comes from another space. `max_steps` overrides the options."""
        if guess.p < 2:
            schedule = self.method.smoothing
            η = schedule.rough if rough else guess.smoothing or schedule.first
            return self.remove_smoothing(guess, tolerance, η, max_steps)
        shift = _first_shift(guess, tolerance, rough)
        try:
            return self._iterate(guess, tolerance, shift, max_steps)
        except StepFailure as failure:
            if self.method.linear is not Multigrid:
                raise
            if not self._factor_fits():
                raise StepFailure(f"{failure}, and a direct solve would not fit in memory") from None
        self.method = replace(self.method, linear=Cholesky)
        return self._iterate(guess, tolerance, shift, max_steps)

    def _factor_fits(self) -> bool:
        """On every rank."""
        mesh = self.space.mesh
        needed = memory_needed(mesh.ufl_cell().cellname, self.space.comm.allreduce(mesh.cell_set.size))
        return not self.space.largest(np.array([needed > memory_available()]))

    def remove_smoothing(
        self, guess: Solution, tolerance: Tolerance, η: float, max_steps: int | None = None
    ) -> Solution:
        """Solve below p = 2, by continuation in the smoothing from η down.

        A stiff inclusion can make the matrix singular to round-off before the end. That does no harm if λ has settled.
        """
        p = guess.p
        schedule = self.method.smoothing
        last = schedule.last(p, tolerance)
        η = max(η, last)
        path = {np.inf: replace(self.method.before_smoothing(self, guess, η), turned=False)}

        def solve(η: float, final: bool = False) -> None:
            start = path[min(path)]
            if self._newton is None or len(path) == 1:
                self.space.assign(start.u)
                cast(SmoothedObjective, self._newton_for(p).objective).start_direction(p, start.root, η)
            found = self._iterate(start, schedule.tolerance_at(η, p, tolerance, final), USUAL_SHIFT, max_steps)
            path[η] = replace(self.with_own_root(found), smoothing=η, turned=start.turned or found.turned)

        solve(η)
        try:
            list(follow(η, last, smoothing.STEP_LENGTH, schedule.control, self.counted(solve)))
        except StepFailure:
            if not schedule.has_settled(path, tolerance):
                raise
            solve(min(path), final=True)
        return path[min(path)]

    def _newton_for(self, p: float) -> Newton:
        purpose = (self.state.points, p < 2)
        if self._newton is None or self._newton_is_for != purpose:
            self.release()
            options = self.options.petsc_options
            objective = self.method.objective(self.integrals, p, self.method.changes_sign)
            self._newton = Newton(objective, self.method.rule(), self.method.linear(options), options)
            self._newton_is_for = purpose
        return self._newton

    def _iterate(self, guess: Solution, tolerance: Tolerance, shift: float, max_steps: int | None) -> Solution:
        newton = self._newton_for(guess.p)
        usual = MAX_STEPS_BELOW_TWO if guess.p < 2 else MAX_STEPS
        self.space.assign(guess.u)
        try:
            root = newton.solve(guess.p, guess.root, tolerance, max_steps or self.options.max_steps or usual, shift)
        except StepFailure:
            self.account.steps += newton.snes.getIterationNumber()
            self.release()
            raise
        self.account.steps += newton.snes.getIterationNumber()
        rule = newton.rule
        return Solution(guess.p, self.space.values(), root, morse_index=rule.morse_index, turned=rule.turned)

    def march(self, p: float, tolerance: Tolerance, progress: Progress, adaptive_steps: bool = True) -> Solution:
        """To p, from the last solution or else from the first eigenpair at p = 2. Below 2 that is one step."""
        state = self.state
        if p < 2:
            linear = self.method.start(self, tolerance) if self.method.start else self._linear_eigenpair()
            guess = self.with_own_root(replace(linear, p=p))
            state.history[:] = [self.remove_smoothing(guess, tolerance, self.method.smoothing.first)]
            progress(p)
        elif not state.history:
            state.add(self._start(tolerance if p == 2 else tolerance.intermediate()))

        def solve(target: float) -> None:
            guess = self.method.predict(state.history, target)
            state.add(self.correct(guess, tolerance if target == p else tolerance.intermediate()))

        control = self.method.steps_in_p
        if not adaptive_steps:
            control = replace(control, shortest=lambda _: inf)
        start = self.solution.p
        for reached, length in follow(start, max(p, start), state.step_length, control, self.counted(solve)):
            state.step_length = length
            progress(reached)
        return self.solution

    def _linear_eigenpair(self) -> Solution:
        return lowest_modes(self.discretisation, self.state.points, 1, self.options.petsc_options)[0]

    def _start(self, tolerance: Tolerance) -> Solution:
        if self.method.start:
            return self.method.start(self, tolerance)
        if self.method.linear is Multigrid:
            return self.correct(self._by_inverse_iteration(), tolerance, rough=True)
        first = self._linear_eigenpair()
        return self.correct(first, tolerance, rough=True) if tolerance.source_share else first

    def _by_inverse_iteration(self) -> Solution:
        """A guess at p = 2 that needs no factor, from the torsion function."""
        K, M = linear_matrices(self.discretisation, self.state.points)
        ksp = PETSc.KSP().create(self.space.comm)
        u = K.createVecRight()
        ksp.setOperators(K)
        ksp.setInitialGuessNonzero(True)
        with petsc_options(Multigrid(self.options.petsc_options).options(self.space)):
            ksp.setFromOptions()
            ksp.solve(M.getDiagonal(), u)
            for _ in range(INVERSE_ITERATIONS):
                ksp.solve(M * u * (u.dot(K * u) / u.dot(M * u)), u)
        ksp.destroy()
        self.space.u.dat.data_wo[:] = u.array_r / u.max()[1]
        return Solution(2.0, self.space.values(), np.sqrt(u.dot(K * u) / u.dot(M * u)))

    def integrate_accurately(self, tolerance: Tolerance, agreement: float = AGREEMENT) -> Solution:
        return self.discretisation.integrate_accurately(
            self.state, partial(self.correct, tolerance=tolerance), agreement
        )
