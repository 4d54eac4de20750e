"""How a branch of saddles is predicted, and how one is started from a rough guess."""

from dataclasses import replace
from functools import partial
from math import log

import numpy as np

from plapeig.solver.continuation.branch import Branch, Method
from plapeig.solver.continuation.path import StepControl, follow
from plapeig.solver.continuation.prediction import extrapolate
from plapeig.solver.continuation.smoothing import Smoothing
from plapeig.solver.newton.convergence import Tolerance
from plapeig.solver.newton.linear import Inertia
from plapeig.solver.newton.saddle import CLEAR, Saddle, least_share
from plapeig.solver.state import Solution

# A rough guess is first solved under these regularisations.
REGULARISATIONS = (1e-2, 1e-4)
# In log(p − 1), on the way down from p = 2. It leads to p = 1.7.
FIRST_STEP_DOWN = -log(0.7)
# Each step starts from this smoothing. More would iron out a small nodal part.
GENTLE_SMOOTHING = 1e-3
ON_THE_WAY_DOWN = Tolerance(step=np.inf, coefficient_change=np.inf, decrease=1e-6, regularisation=1e-2)


def _signed(last: np.ndarray, before: np.ndarray, θ: float) -> np.ndarray:
    """Linear, but what falls without changing sign falls by a ratio."""
    ratio = np.divide(last, before, out=np.ones_like(last), where=before != 0)
    falling = (ratio > 0) & (ratio < 1)
    geometric = last * ratio.clip(0.5, 1) ** θ
    linear = last + θ * (last - before)
    return np.where(falling, geometric, linear)


def _clear_of_smoothing(branch: Branch, guess: Solution, η: float) -> Solution:
    """The lesser nodal part is raised to the least that this smoothing leaves standing."""
    quotient = branch.discretisation[branch.state.points]
    parts = (guess.u.clip(min=0), guess.u.clip(max=0))
    quotient.p.assign(guess.p)
    masses = []
    for part in parts:
        branch.space.assign(part)
        masses.append(quotient.mass())
    factor = (least_share(guess.p, η) * sum(masses) / max(min(masses), 1e-300)) ** (1 / guess.p)
    return replace(guess, u=guess.u + max(0, factor - 1) * parts[int(np.argmin(masses))])


# More smoothing would iron out a small nodal part. It ends so low that keeping that part clear of it costs λ no more
# than was allowed.
SADDLE = Method(
    Saddle,
    Inertia,
    partial(extrapolate, signed=_signed),
    smoothing=Smoothing(2e-3, 3e-4, CLEAR, StepControl()),
    before_smoothing=_clear_of_smoothing,
)


def start_from(branch: Branch, guess: Solution, tolerance: Tolerance) -> None:
    guess = branch.with_own_root(guess)
    if guess.p < 2:
        branch.state.history[:] = [branch.remove_smoothing(guess, tolerance, branch.method.smoothing.first)]
        return
    for δ in REGULARISATIONS:
        if δ > tolerance.regularisation:
            guess = branch.correct(guess, Tolerance(2e-2, np.inf, regularisation=δ), rough=True)
    branch.state.history[:] = [branch.correct(guess, tolerance)]


def descend_in_p(branch: Branch, mode: Solution, tolerance: Tolerance) -> None:
    """From a linear mode to its p below 2, in steps. That is safer than one leap, but keeps to the mode's branch."""
    goal = mode.p - 1
    history = branch.state.history
    history[:] = [mode]

    def solve(excess: float) -> None:
        p, asked = (mode.p, tolerance) if excess == goal else (1 + excess, ON_THE_WAY_DOWN)
        history[:] = [branch.remove_smoothing(branch.with_own_root(replace(history[0], p=p)), asked, GENTLE_SMOOTHING)]

    list(follow(1.0, goal, FIRST_STEP_DOWN, StepControl(shortest=lambda _: 0.1), branch.counted(solve)))
