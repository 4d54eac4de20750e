"""Which release of Firedrake is installed, and what plapeig can do with it. Nothing here imports Firedrake."""

import logging
import re
from importlib import metadata

from plapeig.errors import FiredrakeMissingError

TESTED = (2026, 10)
OLDEST = (2026, 4)
HOW_TO_GET_IT = (
    "In a clone of plapeig, put ./run before the command and it installs the right one. "
    "Otherwise follow https://www.firedrakeproject.org/install.html and install plapeig there."
)


def installed() -> tuple[int, ...] | None:
    """The year and month."""
    try:
        return tuple(map(int, re.findall(r"\d+", metadata.version("firedrake"))[:2]))
    except metadata.PackageNotFoundError:
        return None


def _named(release: tuple[int, ...] | None) -> str:
    return ".".join(map(str, release)) if release else "of an unknown release"


def unsuitable(purpose: str) -> FiredrakeMissingError:
    found = _named(installed())
    return FiredrakeMissingError(f"{purpose} needs Firedrake {_named(TESTED)}, and this is {found}. {HOW_TO_GET_IT}")


def check() -> None:
    """Refuse a release that is known to fail, and name one that has not been tried."""
    if (release := installed()) is None or release == TESTED:
        return
    if release < OLDEST:
        raise unsuitable("solving")
    logging.getLogger("plapeig").warning(
        "plapeig is tested with Firedrake %s alone, and this is %s.", _named(TESTED), _named(release)
    )


def require_local_refinement(mesh: object | None = None) -> None:
    """`mesh` is one that Firedrake has refined, and must say where each of its points came from."""
    if (installed() or TESTED) < TESTED or (mesh is not None and not hasattr(mesh, "_adaptive_fine_to_coarse_points")):
        raise unsuitable("adapting a mesh, for --tol or optimise,")
