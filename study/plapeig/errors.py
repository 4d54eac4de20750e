"""The errors that users see."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class FiredrakeMissingError(ImportError):
    """A solve was asked for where Firedrake cannot be imported, or is of a release that cannot do it."""


class NoDerivativeError(ValueError):
    """The eigenvalue has no shape derivative, or none that can be computed from these results."""


class ConvergenceError(RuntimeError):
    """The iteration did not converge at some p."""

    def __init__(self, p: float, reason: str, remedy: str) -> None:
        super().__init__(f"no convergence at p = {p:g}: {reason}. {remedy}")
        self.p, self.reason, self.remedy = p, reason, remedy


class RoundOffError(ConvergenceError):
    """A double cannot hold the linear problem."""

    def __init__(self, reason: str) -> None:
        remedy = "Lessen the contrast in the stiffness, strengthen a weak Robin condition, or use a coarser mesh."
        super().__init__(2, reason, remedy)


def nearest(word: str, valid: Iterable[str]) -> str:
    """The valid word that `word` most resembles."""
    return max(valid, key=lambda candidate: difflib.SequenceMatcher(None, word.lower(), candidate.lower()).ratio())
