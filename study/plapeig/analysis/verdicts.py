"""The rows of the audit."""

from dataclasses import dataclass

REPRODUCED, DIFFERS, NOT_CHECKABLE = "reproduced", "differs", "not checkable at this size"


@dataclass(frozen=True)
class Finding:
    """`note` gives the tolerance that decided the verdict, and the cause of a difference."""

    claim: str
    printed: str
    computed: str
    verdict: str
    note: str


def judged(claim: str, printed: str, computed: str, holds: bool | None, test: str, cause: str = "") -> Finding:
    """`holds` is None where the meshes of this size cannot tell."""
    verdict = NOT_CHECKABLE if holds is None else REPRODUCED if holds else DIFFERS
    explanation = f" {cause or 'The cause is not established.'}" if verdict == DIFFERS else ""
    return Finding(claim, printed, computed, verdict, f"Test: {test}.{explanation}")


def last_digit(printed: str) -> float:
    """The value of one unit in the last digit of a printed number."""
    mantissa, _, exponent = printed.lower().partition("e")
    return 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))
