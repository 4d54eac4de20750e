"""All that a method knows after finishing a value of p, and so all that a checkpoint holds."""

from dataclasses import dataclass, field

import numpy as np

# The next p is at most this many times the last.
LONGEST_STRIDE = 1.5
REMEMBERED = 5


@dataclass(frozen=True, eq=False)
class Solution:
    """`root` is λ^(1/p), and u has maximum 1."""

    p: float
    u: np.ndarray
    root: float


@dataclass(eq=False)
class Track:
    """The progress on one mesh. `scale` and `most_cg_iterations` belong to the paper's method."""

    points: int
    stride: float = LONGEST_STRIDE
    steps: int = 0
    scale: float | None = None
    most_cg_iterations: int = 0
    history: list[Solution] = field(default_factory=list)

    def add(self, solution: Solution) -> None:
        self.history[:] = [*(old for old in self.history if old.p < solution.p), solution][-REMEMBERED:]
