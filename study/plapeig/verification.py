"""`plapeig.verify`: stored certificates, checked again without Firedrake."""

import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from plapeig.checker import Rejected
from plapeig.errors import InputError
from plapeig.output import Results, load
from plapeig.problem import Problem
from plapeig.results.certificate import is_refinement, powers
from plapeig.results.collection import RESULTS_FILE
from plapeig.results.eigenpair import Eigenpair

# What arrays of the wrong names, shapes or types lead to.
_MALFORMED = (LookupError, TypeError, ValueError)


@dataclass(frozen=True)
class Checked:
    """One stated interval. It is given here only if it was `verified`, and otherwise `message` says why not."""

    file: str
    p: float | None
    verified: bool
    eigenvalue_interval: list[float] | None = None
    root_interval: list[float] | None = None
    message: str | None = None


@dataclass(frozen=True)
class Verification:
    """It is true if every stated interval follows from its certificate.

    :param certificates: For each: its `file`, `p`, `verified`, `eigenvalue_interval`, `root_interval` and `message`.
    """

    certificates: list[Checked]

    @property
    def verified(self) -> bool:
        """Whether all are."""
        return all(each.verified for each in self.certificates)

    def __bool__(self) -> bool:
        return self.verified

    def summary(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return {"verified": self.verified, **asdict(self)}


def verify(path: str | os.PathLike[str]) -> Verification:
    """Check that each interval that `certify` stored follows from its certificate. This needs no Firedrake.

    :param path: A file of results, or a folder, in which every `results.npz` at any depth is checked.
    :raises InputError: If no interval is stated there.
    """
    files = sorted(Path(path).rglob(RESULTS_FILE)) if Path(path).is_dir() else [Path(path)]
    found = [checked for file in files for checked in _in_file(file)]
    if not found:
        raise InputError(f"{path} states no interval. Solve with --certify, and keep that with --out or --store.")
    return Verification(found)


def _in_file(file: Path) -> list[Checked]:
    try:
        results = load(file)
    except InputError:
        raise
    except _MALFORMED as error:
        return [Checked(str(file), None, False, message=f"its arrays are malformed ({error!r})")]
    stated = [pair for pair in results if isinstance(pair, Eigenpair) and pair.root_interval is not None]
    return [_checked(str(file), results, pair) for pair in stated]


def _checked(file: str, results: Results, pair: Eigenpair) -> Checked:
    try:
        interval = _proved(results, pair)
    except Rejected as rejection:
        return Checked(file, pair.p if np.isfinite(pair.p) else None, False, message=str(rejection))
    except _MALFORMED as error:
        return Checked(file, None, False, message=f"its arrays are malformed ({error!r})")
    return Checked(file, pair.p, True, powers(interval, pair.p), interval)


def _proved(results: Results, pair: Eigenpair) -> list[float]:
    """The stated interval of the root. Raises `Rejected` unless it follows, for the problem that the results state."""
    problem = results.problem
    certificate = pair.certificate
    if not certificate or not problem or pair.index != 1:
        raise Rejected("no certificate of a first eigenvalue is stored with it")
    level = problem.domain.finest
    usual = Problem.posed(problem.domain)
    is_stated = np.array_equal(results.mesh.vertices, level.mesh.vertices) and np.array_equal(results.held, level.held)
    is_stated &= (problem.energy, problem.mass) == (usual.energy, usual.mass) and not problem.domain.curving
    if not (is_stated and is_refinement(level, certificate.level)):
        raise Rejected("the certificate is for another problem than the results state")
    low, high = map(float, pair.root_interval or ())
    if not (0 <= low <= (pair.root or np.nan) <= high < np.inf):
        raise Rejected("the stated eigenvalue is not in the stated interval")
    proved_low = certificate.lower_root(pair.p, low)
    if not proved_low >= low:
        raise Rejected(f"the root is stated to be at least {low:.12g}, and only {proved_low:.12g} follows")
    proved_high = certificate.upper_root(pair.p)
    if not proved_high <= high:
        raise Rejected(f"the root is stated to be at most {high:.12g}, and only {proved_high:.12g} follows")
    return [low, high]
