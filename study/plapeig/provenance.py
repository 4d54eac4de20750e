"""What made a result: versions, commit and a digest of the code."""

import hashlib
import json
import platform
import subprocess
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from plapeig import __version__

PACKAGE = Path(__file__).parent
_SOLVER_CODE = ("solver", "geometry/mesh.py", "geometry/topology.py", "geometry/domain.py", "store.py", "options.py")
ADAPTIVE_CODE = ("solver/adaptive", "geometry/adaptive_start.py")
_SOLVER_PACKAGES = ("firedrake", "petsc4py", "slepc4py", "numpy", "scipy")


def versions(names: tuple[str, ...] = _SOLVER_PACKAGES) -> dict[str, str]:
    found = {"plapeig": __version__, "python": platform.python_version()}
    for name in names:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "not installed"
    return found


def _sources(parts: tuple[str, ...]) -> set[Path]:
    files = (file for part in parts for file in (PACKAGE / part, *(PACKAGE / part).rglob("[!.]*")))
    return {file for file in files if file.suffix in (".py", ".c", ".html", ".mplstyle")}


def code_digest(*parts: str, without: tuple[str, ...] = ()) -> str:
    """A digest of files and folders of the package. It changes when any of them is edited."""
    digest = hashlib.sha256()
    for file in sorted(_sources(parts) - _sources(without)):
        digest.update(file.relative_to(PACKAGE).as_posix().encode() + file.read_bytes())
    return digest.hexdigest()[:16]


def solver_digest(adaptive: bool) -> str:
    """Changes with the solver's code, and with the versions of what it runs on."""
    code = code_digest(
        *_SOLVER_CODE, *ADAPTIVE_CODE, without=("solver/arrays.py", *(() if adaptive else ADAPTIVE_CODE))
    )
    return hashlib.sha256(json.dumps([code, versions()]).encode()).hexdigest()[:16]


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
