"""The least eigenvalue at one p, whatever the rooms: from the torsion function, take the load away by degrees.

No step depends on a solution at another p, so none can be left on a branch that has stopped being the least.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from plapeig.solver.convergence import FINAL, ON_THE_WAY, PROVEN, Tolerance
from plapeig.solver.newton.marching import EASY, STRUGGLE
from plapeig.solver.quadrature import AGREEMENT
from plapeig.solver.stage import Stage, StepFailure
from plapeig.solver.state import Solution

TORSION = replace(ON_THE_WAY, load=1.0)
# Places whose eigenvalues differ by less than this fraction count as tied.
LAST_LOAD = 1e-7
# The factor by which the load falls in one stride: at first, at most, and at least.
FIRST_STRIDE, LONGEST_STRIDE, SHORTEST_STRIDE = 5.0, 300.0, 1.2
# The first floor cannot move λ by 1e-7. The last is as low as a double allows.
FLOORS = (1e-9, 1e-30, 1e-80, 1e-200)


def anneal(stage: Stage, torsion: Solution, accurate: bool) -> Solution:
    """λ has converged in the result, and u wherever its weight is above the first floor. Raises `StepFailure`."""
    path, stride = [(1.0, torsion)], FIRST_STRIDE
    stage.track.add(torsion)
    while (reached := path[-1][0]) > LAST_LOAD:
        load, before = max(reached / stride, LAST_LOAD), stage.track.steps
        tolerance = Tolerance(step=1e-2, drift=0.5, load=load, proof_gap=load)
        try:
            stage.track.add(solution := stage.correct(_extrapolated(path, load), tolerance))
            if accurate:
                # A rule that is too coarse could put the wrong room first.
                solution = stage.integrate_accurately(tolerance, max(AGREEMENT, load / 10))
        except StepFailure:
            if (stride := (reached / load) ** 0.4) < SHORTEST_STRIDE:
                raise
            continue
        path, effort = [path[-1], (load, solution)], stage.track.steps - before
        stride = min(LONGEST_STRIDE, stride ** (1.5 if effort <= EASY else 0.75 if effort > STRUGGLE else 1.1))
    unloaded = Tolerance(step=1e-3, drift=0.5, decrease=1e-10, floor=FLOORS[0], proof_gap=PROVEN.proof_gap)
    stage.track.add(stage.correct(path[-1][1], unloaded))
    return stage.integrate_accurately(unloaded) if accurate else stage.track.history[-1]


def _extrapolated(path: list[tuple[float, Solution]], load: float) -> Solution:
    """In a room that loses, u is a power of the load."""
    if len(path) < 2:
        return path[-1][1]
    (earlier, before), (reached, last) = path
    θ = np.log(load / reached) / np.log(reached / earlier)
    ratio = np.divide(last.u, before.u, out=np.ones_like(last.u), where=(before.u > 0) & (last.u > 0))
    return replace(last, u=last.u * np.minimum(ratio, 1) ** θ)


def settle(stage: Stage, solution: Solution, floor: float = FLOORS[0]) -> tuple[Solution, float]:
    """Converge u everywhere, under a floor as low as will work. Also returns that floor."""
    for lower in (each for each in FLOORS if each < floor):
        with suppress(StepFailure):
            solution, floor = stage.correct(solution, replace(FINAL, floor=lower, least_gap=1e-2)), lower
        if floor > lower:
            break
    return solution, floor
