"""Eigenpairs of the p-Laplacian on intervals, planar domains, surfaces and volumes.

>>> import plapeig
>>> plapeig.solve("disk", p=[3, 100]).table  # doctest: +SKIP
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from plapeig import moved

if TYPE_CHECKING:
    from plapeig.api import solve
    from plapeig.boundary_value import poisson
    from plapeig.distances import distance
    from plapeig.errors import FiredrakeMissingError, InputError, NoDerivativeError
    from plapeig.geometry.formats.outlines.outline import Polygon
    from plapeig.optimisation.api import optimise
    from plapeig.optimisation.optimum import Optimum
    from plapeig.output import Results, Solutions, load
    from plapeig.results.eigenpair import Eigenpair
    from plapeig.results.poisson import PoissonSolution
    from plapeig.verification import Verification, verify

__version__ = "0.6.0"
__all__ = [
    "Eigenpair",
    "FiredrakeMissingError",
    "InputError",
    "NoDerivativeError",
    "Optimum",
    "PoissonSolution",
    "Polygon",
    "Results",
    "Solutions",
    "Verification",
    "distance",
    "load",
    "optimise",
    "poisson",
    "solve",
    "verify",
]

# Imported on first use, so that the command's --help answers at once.
_HOMES = {
    "solve": "api",
    "distance": "distances",
    "poisson": "boundary_value",
    "PoissonSolution": "results.poisson",
    "Polygon": "geometry.formats.outlines.outline",
    **dict.fromkeys(("FiredrakeMissingError", "InputError", "NoDerivativeError"), "errors"),
    "optimise": "optimisation.api",
    "Optimum": "optimisation.optimum",
    **dict.fromkeys(("Results", "Solutions", "load"), "output"),
    "Eigenpair": "results.eigenpair",
    **dict.fromkeys(("Verification", "verify"), "verification"),
}
sys.meta_path.insert(0, moved.Finder())


def __getattr__(name: str) -> Any:
    if name in moved.MOVED:
        return import_module(f"plapeig.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'plapeig' has no attribute {name!r}")
    return getattr(import_module(f"plapeig.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
