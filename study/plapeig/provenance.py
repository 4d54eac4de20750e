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
SOLVER_CODE = ("solver", "geometry", "api.py", "options.py", "store.py", "files.py")
_SOLVER_PACKAGES = ("firedrake", "petsc4py", "slepc4py", "numpy", "scipy")


def versions(names: tuple[str, ...] = _SOLVER_PACKAGES) -> dict[str, str]:
    found = {"plapeig": __version__, "python": platform.python_version()}
    for name in names:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "not installed"
    return found


def code_digest(*parts: str) -> str:
    """A digest of files and folders of the package. It changes when any of them is edited."""
    digest = hashlib.sha256()
    for part in parts:
        for file in sorted([PACKAGE / part, *(PACKAGE / part).rglob("*")]):
            if file.suffix in (".py", ".c", ".html", ".mplstyle") and not file.name.startswith("."):
                digest.update(file.relative_to(PACKAGE).as_posix().encode() + file.read_bytes())
    return digest.hexdigest()[:16]


def solver_digest() -> str:
    """Changes with the solver's code, and with the versions of what it runs on."""
    return hashlib.sha256(json.dumps([code_digest(*SOLVER_CODE), versions()]).encode()).hexdigest()[:16]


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
        "solver_digest": solver_digest(),
        "parameters": json.loads(json.dumps(parameters, default=lambda value: value.tolist())),
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "seconds": round(seconds, 3),
        "ranks": ranks,
    }
