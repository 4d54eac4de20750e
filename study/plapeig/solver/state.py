"""A solution, the state of a branch of solutions, which is all that a checkpoint stores, and how a solve fails."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

# So many solutions determine the predictor's quartic.
REMEMBERED = 5

# Called with each value of p that has been reached.
Progress = Callable[[float], None]


class StepFailure(Exception):
    """The iteration at one value of a parameter failed. The message says why."""


@dataclass(frozen=True, eq=False)
class Solution:
    """For an eigenpair, `root` is λ^(1/p) and max |u| = 1. For a boundary value problem, `root` is ‖∇u‖_p.

    `round_off` is the relative error in λ from that, where it is known. `smoothing` is the last η below p = 2.
    `turned` says that the iteration met another `morse_index`, and so may have left the branch that it started on.
    """

    p: float
    u: np.ndarray
    root: float
    round_off: float = 0.0
    smoothing: float | None = None
    morse_index: int = 0
    turned: bool = False


@dataclass(eq=False)
class BranchState:
    """`history` has the last few solutions, in increasing p. `points` is the quadrature rule that they needed.

    `step_length` is that of the next step in log p. `scale` and `most_cg_iterations` belong to the paper's method.
    `events` says where the branch met a fold or a bifurcation.
    """

    points: int
    step_length: float = float(np.log(1.5))
    steps: int = 0
    scale: float | None = None
    most_cg_iterations: int = 0
    history: list[Solution] = field(default_factory=list)
    events: list[str] = field(default_factory=list)

    def add(self, solution: Solution) -> Solution:
        self.history[:] = [*(old for old in self.history if old.p < solution.p), solution][-REMEMBERED:]
        return solution
