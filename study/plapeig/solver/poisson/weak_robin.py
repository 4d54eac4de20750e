"""A body that only a weak Robin condition holds. There u = c + w, for a constant c that is far larger than w.

Near p = 1 that is usual, since c grows as β^(−1/(p−1)), and a double cannot hold both parts. But the flux β|u|^(p−2) u
is then a multiple of β, up to a relative error of p |w/c|. So w solves a problem with that flux, and c balances
the load.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import firedrake as fd
import numpy as np

from plapeig.errors import ConvergenceError
from plapeig.options import SolverOptions
from plapeig.problem import ROBIN, Problem
from plapeig.results.poisson import PoissonSolution
from plapeig.solver.fem.load import LoadedEnergy
from plapeig.solver.methods import Solver
from plapeig.solver.state import Progress, StepFailure

# The error that the flux may have on a fixed mesh, which is about what that mesh's solution is promised to.
ON_FIXED_MESH = 3e-6
# Its share of a tolerance, which leaves nearly all of that to the mesh.
OF_TOLERANCE = 0.05
# |w/c| is seldom less than this times the extent times (β/a)^(1/(p−1)).
LEAST_VARIATION = 1e-3
# With less variation than this, the stored u has few digits of its gradient.
HARDLY_STORED = 1e-10


def robin_level(energy: LoadedEnergy, p: float) -> tuple[float, float]:
    """What is to be added to the space's u, and ∫β|u|^p after that."""
    one = fd.Constant(1.0)
    load = fd.assemble(energy.forms.load(energy.state, one))
    weight = fd.assemble(energy.forms.load(energy.state, one, "sink"))
    moment = fd.assemble(energy.forms.load(energy.state, energy.space.u, "sink"))
    logarithm = np.log10(max(abs(load / weight), 1e-300)) / (p - 1)
    if logarithm > 250:
        raise StepFailure(f"u is about 1e{logarithm:+.0f}, which is out of range")
    c = np.copysign(10**logarithm, load)
    return float(c - moment / weight), float(c * load)


class UnderWeakRobin:
    """Solves by the given kind of method: for w if that turns out small enough, and otherwise for u itself."""

    def __init__(
        self, kind: Callable[..., Solver[PoissonSolution]], problem: Problem, options: SolverOptions, progress: Progress
    ) -> None:
        with_sink = replace(problem, energy=problem.energy[:1], load=(*problem.load, replace(ROBIN, of="sink")))
        self._for_u = kind(problem, options, progress)
        self.states = self._for_u.states
        self._for_w = kind(with_sink, options, progress, account=self.states[0])
        self._level = problem.domain.finest
        self._tol = options.tol

    def _may_be_weak(self, p: float, allowed: float) -> bool:
        level = self._level
        a = self._level.weights.get("stiffness")
        ratio = np.log(min(β for β, _ in level.robin) / (a.values.max() if a else 1))
        return bool(ratio / (p - 1) + np.log(p * LEAST_VARIATION * level.mesh.extent) < np.log(allowed))

    def solve(self, p: float) -> PoissonSolution:
        allowed = OF_TOLERANCE * self._tol if self._tol else ON_FIXED_MESH
        if self._may_be_weak(p, allowed):
            with suppress(ConvergenceError):
                found = self._for_w.solve(p)
                high = found.maximum or 0.0
                low = found.minimum or 0.0
                variation = (high - low) / max(high, -low, 1e-300)
                spare = self._tol - (found.error_estimate or 0) if self._tol and found.converged else allowed
                if p * variation <= min(allowed, spare):
                    return _with_error(found, variation)
        return self._for_u.solve(p)


def _with_error(found: PoissonSolution, variation: float) -> PoissonSolution:
    errors: dict[str, Any] = {
        name: error + found.p * variation
        for name in ("error_estimate", "mesh_error")
        if (error := getattr(found, name)) is not None
    }
    note = f"at p = {found.p:g} u is so nearly constant that its stored values lose the gradient. The energy does not"
    return replace(found, message=found.message or (note if variation < HARDLY_STORED else None), **errors)
