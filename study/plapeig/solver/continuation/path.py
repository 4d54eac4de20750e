"""Natural-parameter continuation, with a step length that adapts to the corrector's effort.

The parameter s is positive, and moves by factors: a step of length h multiplies or divides it by eʰ.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import ceil, inf, log

from plapeig.solver.state import StepFailure

# A step that took at most so many Newton steps began in the region of fast convergence, and the next may be longer.
EASY = 8
# One that took more than so many was too long.
HARD = 20


@dataclass(frozen=True)
class StepControl:
    """The length is multiplied by `growth` after an easy, an ordinary and a hard step, and by `cut` after a failure.

    A failure of a step that is shorter than `shortest(s)` is final.
    """

    longest: Callable[[float], float] = lambda _: inf
    shortest: Callable[[float], float] = lambda _: inf
    growth: tuple[float, float, float] = (1, 1, 1)
    cut: float = 0.5


def follow(
    s: float, goal: float, length: float, control: StepControl, correct: Callable[[float], int]
) -> Iterator[tuple[float, float]]:
    """Yields each value of s that has been reached, of which `goal` is the last, and the length of the next step.

    `correct` predicts and solves at a value of s, and returns its number of Newton steps or raises `StepFailure`.
    """
    while s != goal:
        count = max(1, ceil(abs(log(goal / s)) / length - 1e-9))
        target = goal if count == 1 else s * (goal / s) ** (1 / count)
        try:
            effort = correct(target)
        except StepFailure:
            if (taken := abs(log(target / s))) < control.shortest(s):
                raise
            length = control.cut * taken
            continue
        grown = length * control.growth[(effort > EASY) + (effort > HARD)]
        s = target
        length = min(control.longest(target), max(grown, min(length, control.shortest(target))))
        yield s, length
