"""Verdicts on published values, for an experiment's reference and for the audit of the paper."""

from dataclasses import dataclass

REPRODUCED, DIFFERS, NOT_CHECKABLE = "reproduced", "differs", "not checkable at this size"
# Only the first says that the paper is at fault. A remark is a test of our own, of something it does not claim.
WRONG_IN_PRINT, NOT_REPRODUCED, REMARK = "wrong in print", "not reproduced", "our remark"


@dataclass(frozen=True)
class Finding:
    """`note` gives the tolerance that decided the verdict, and the cause of a difference, which has a `category`.

    In the audit, an entry of a table also has a `state`, and perhaps the value of solves that were `stopped_early`.
    """

    claim: str
    printed: str
    computed: str
    verdict: str
    note: str
    category: str = ""
    state: str = ""
    stopped_early: str = ""


def judged(
    claim: str, printed: str, computed: str, holds: bool | None, test: str, cause: str = "", kind: str = NOT_REPRODUCED
) -> Finding:
    """`holds` is None where the meshes of this size cannot tell."""
    verdict = NOT_CHECKABLE if holds is None else REPRODUCED if holds else DIFFERS
    explanation = f" {cause or 'The cause is not established.'}" if verdict == DIFFERS else ""
    category = kind if verdict == DIFFERS or kind == REMARK else ""
    return Finding(claim, printed, computed, verdict, f"Test: {test}.{explanation}", category)


def last_digit(printed: str) -> float:
    """The value of one unit in the last digit of a printed number."""
    mantissa, _, exponent = printed.lower().partition("e")
    return 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))


def allowance(printed: str, relative: float | None = None) -> tuple[float, str]:
    """How far a value may be from a printed one and reproduce it, and that test in words."""
    if relative is None:
        return last_digit(printed), "one unit of the last digit"
    return relative * abs(float(printed)), f"within {100 * relative:g}%"
