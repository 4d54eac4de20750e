"""What made a result: versions, commit and a digest of the code."""

import hashlib
import json
import platform
import subprocess
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from plapeig import __version__, moved

PACKAGE = Path(__file__).parent
_SOLVER_PACKAGES = ("firedrake", "petsc4py", "slepc4py", "numpy", "scipy")


@cache
def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "not installed"


def versions(names: tuple[str, ...] = _SOLVER_PACKAGES) -> dict[str, str]:
    return {"plapeig": __version__, "python": platform.python_version()} | {name: _version(name) for name in names}


def _sources(parts: tuple[str, ...]) -> set[Path]:
    """Rules that an earlier release wrote name files and folders where they were then."""
    names = [part.removesuffix(".py").replace("/", ".") for part in parts]
    places = [PACKAGE / home.replace(".", "/") for name in names for home in moved.homes(name) or [name]]
    files = (file for place in places for file in (place.with_suffix(".py"), *place.rglob("[!.]*")))
    return {file for file in files if file.suffix in (".py", ".c") and file.is_file()}


def code_digest(*parts: str, without: tuple[str, ...] = ()) -> str:
    """A digest of folders of the package, or of all of it. It changes when a file there is edited, added or removed."""
    digest = hashlib.sha256()
    for file in sorted(_sources(parts or ("",)) - _sources(without)):
        digest.update(file.relative_to(PACKAGE).as_posix().encode() + file.read_bytes())
    return digest.hexdigest()[:16]


@cache
def solver_digest(adaptive: bool) -> str:
    """Changes with all code that a solve on a prepared mesh can run, and with the versions of what it runs on."""
    unused = (
        "study",
        "experiments",
        "pictures",
        "exact",
        "geometry/formats",
        *(() if adaptive else ("solver/adaptive",)),
    )
    return hashlib.sha256(json.dumps([code_digest(without=unused), versions()]).encode()).hexdigest()[:16]


def commit() -> str | None:
    """The commit of the checkout that is running, or the one that pip installed from."""
    if (PACKAGE.parents[1] / ".git").exists() and PACKAGE.parent.name == "study":
        try:
            head, edits = (
                subprocess.run(["git", "-C", PACKAGE, *command], capture_output=True, text=True, check=True).stdout
                for command in (("rev-parse", "HEAD"), ("--no-optional-locks", "status", "--porcelain", "."))
            )
        except (OSError, subprocess.CalledProcessError):
            return None
        return head.strip() + ("-edited" if edits else "")
    try:
        origin = json.loads(metadata.distribution("plapeig").read_text("direct_url.json") or "{}")
    except metadata.PackageNotFoundError:
        return None
    return origin.get("vcs_info", {}).get("commit_id")


def record(parameters: dict[str, Any], seconds: float, ranks: int) -> dict[str, Any]:
    return {
        "versions": versions(),
        "commit": commit(),
        "solver_digest": solver_digest(adaptive=parameters["tol"] is not None),
        "parameters": json.loads(json.dumps(parameters, default=lambda value: value.tolist())),
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "seconds": round(seconds, 3),
        "ranks": ranks,
    }
