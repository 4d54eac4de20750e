"""The predictor: u and λ at the next p, by polynomial extrapolation in 1/p from the solutions before it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from plapeig.solver.state import REMEMBERED, Solution

# A polynomial is trusted if its last term is below this share of what it changes.
SMOOTH = 0.3
# The last term of a quartic that counts as `Close`.
CLOSE = 3e-4


class Close(Solution):
    """A guess so good that it needs no relaxing, and the first step can be nearly Newton's own."""


def predict(history: list[Solution], p: float) -> Solution:
    """On a smooth branch, each higher degree saves some Newton steps."""
    line = extrapolate(history, p)
    if len(history) < 3 or p - history[-1].p > history[-1].p - history[-3].p:
        return line
    return _quartic(line, history) or _bent(line, history[-3:])


def _polynomial(history: list[Solution], p: float) -> np.ndarray:
    """Lagrange's, in 1/p."""
    nodes = [1 / each.p for each in history]
    weights = [np.prod([(1 / p - b) / (a - b) for b in nodes if b != a]) for a in nodes]
    return sum((weight * each.u for weight, each in zip(weights, history, strict=True)), np.zeros(1))


def _quartic(line: Solution, history: list[Solution]) -> Close | None:
    if len(history) < REMEMBERED:
        return None
    u = _polynomial(history, line.p)
    last_term = np.abs(u - _polynomial(history[1:], line.p)).max()
    change = np.abs(u - line.u)
    smooth = last_term < min(CLOSE, SMOOTH * change.max()) and (change <= line.u / 20).all()
    return Close(line.p, u, line.root) if smooth else None


def _bent(line: Solution, history: list[Solution]) -> Solution:
    last = history[-1]
    missed = extrapolate(history[:-1], history[-1].p)
    a, b, c, x = (1 / each.p for each in (*history, line))
    bend = (x - c) * (x - b) / ((c - b) * (c - a)) * (last.u - missed.u)
    small_beside_step = np.abs(bend).max() < SMOOTH * np.abs(line.u - last.u).max()
    small_beside_u = (np.abs(bend) <= line.u / 20).all()
    smooth = small_beside_step and small_beside_u
    return replace(line, u=line.u + bend) if smooth else line


def extrapolate(history: list[Solution], p: float, signed: Callable[..., np.ndarray] | None = None) -> Solution:
    """log u and the logarithm of the root are nearly linear in 1/p. `signed` is the rule for a u of both signs."""
    last = history[-1]
    if len(history) < 2:
        return Solution(p, last.u, last.root)
    before = history[-2]
    # Two close values of p give no slope worth following far.
    θ = min((1 / p - 1 / last.p) / (1 / last.p - 1 / before.p), 4.0)
    ratio = np.clip(np.divide(last.u, before.u, out=np.ones_like(last.u), where=before.u > 0), 0.25, 4)
    return Solution(
        p,
        last.u * ratio**θ if signed is None else signed(last.u, before.u, θ),
        last.root * (last.root / before.root) ** θ,
    )
