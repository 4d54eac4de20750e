"""The solution of a boundary value problem at one p, and those of one domain."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from plapeig.geometry.mesh import Mesh
from plapeig.problem import Problem
from plapeig.results.collection import Collection
from plapeig.results.entry import Entry
from plapeig.results.function import ElementFunction, Field


@dataclass(frozen=True, eq=False)
class PoissonSolution(Entry):
    """The solution of a boundary value problem at one p. One that did not converge has no values.

    :param p: The exponent.
    :param converged: Whether the solve converged, and met its tolerance.
    :param newton_steps: All steps so far, on all meshes.
    :param maximum: The largest value of u.
    :param minimum: The least value of u.
    :param integral: ∫u.
    :param log10_energy: The logarithm of `energy`, which fits a double where that does not. None if it is 0.
    :param functional: J(u), which the solution minimises.
    :param functional_interval: With a tolerance, on a polygon with constant data: bounds on the true minimum of J.
    :param mesh_error: Without a tolerance, a rough estimate of the energy's relative error. 1e99 means unbounded.
    :param dofs: With a tolerance, the number of unknowns.
    :param error_estimate: With a tolerance, the estimated relative error of the energy.
    :param message: Why it did not converge, or where u is only approximate.
    :param u: Its values at the vertices of the results' mesh.
    :param adapted: With a tolerance, the adapted `mesh` and the `values` of u at its vertices.
    :param cycles: With a tolerance, the unknowns, energy and estimate on each mesh.
    :param fluxes: For each tag of the boundary, ∫a|∇u|^(p−2) ∂u/∂n over it, with n outwards. What has no tag is under
        `boundary`, or `untagged` if there are others, and a Dirichlet set off the boundary under `inner`.
    :param peak_gradient: The maximum of |∇u|. None where the true one is infinite.
    :param peak_flux: The same for a|∇u|^(p−1).
    :param peak_at: The place of `peak_flux`, or of the singularity.
    :param peak_error: A rough estimate of the relative error of `peak_flux`. `tol` does not control it.
    :param peak_note: Why there is no peak, or what it leaves out.
    :param whole: With a tolerance, u in the degree that it was solved in. `Solutions.evaluate` reads it.
    """

    VALUES, index = "u", 1
    ALWAYS = (
        "p",
        "converged",
        "message",
        "newton_steps",
        "maximum",
        "minimum",
        "integral",
        "energy",
        "mesh_error",
        "peak_gradient",
        "peak_flux",
    )

    p: float
    converged: bool
    newton_steps: int
    maximum: float | None = None
    minimum: float | None = None
    integral: float | None = None
    log10_energy: float | None = None
    functional: float | None = None
    functional_interval: list[float] | None = None
    mesh_error: float | None = None
    dofs: int | None = None
    error_estimate: float | None = None
    message: str | None = None
    u: np.ndarray | None = field(default=None, repr=False)
    adapted: Field | None = field(default=None, repr=False)
    cycles: list[dict[str, float]] | None = field(default=None, repr=False)
    whole: ElementFunction | None = field(default=None, repr=False)
    fluxes: dict[str, float] | None = None
    peak_gradient: float | None = None
    peak_flux: float | None = None
    peak_at: list[float] | None = None
    peak_error: float | None = None
    peak_note: str | None = None

    @property
    def energy(self) -> float | None:
        """∫a|∇u|^p, or None where that does not fit a double."""
        if self.log10_energy is None:
            return None if self.u is None else 0.0
        return 10**self.log10_energy if -307 < self.log10_energy < 308.25 else None

    def _value_in_words(self) -> str:
        energy = "" if self.energy is None else f", energy {self.energy:.9g}"
        return f"maximum {self.maximum:.9g}, integral {self.integral:.9g}{energy}"


@dataclass(frozen=True, eq=False)
class PoissonSolutions(Collection[PoissonSolution]):
    """In increasing p. The fields are as for `Eigenpairs`."""

    ENTRY, KEY = PoissonSolution, "solutions"

    domain: str
    mesh: Mesh = field(repr=False)
    held: np.ndarray = field(repr=False)
    solutions: list[PoissonSolution]
    bodies: int
    repairs: str
    file_vertices: np.ndarray = field(repr=False)
    vertex_of: np.ndarray = field(repr=False)
    provenance: dict[str, Any] = field(repr=False)
    problem: Problem | None = field(default=None, repr=False)

    def solution(self, p: float) -> np.ndarray:
        """u at the vertices of `mesh`.

        :param p: One of the exponents that were solved for.
        """
        return self._at_vertices(p, None)
