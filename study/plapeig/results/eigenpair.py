"""The result at one p, and the distance to the Dirichlet set."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from plapeig.files import read_archive, write_archive
from plapeig.geometry.mesh import Mesh
from plapeig.results.certificate import Certificate, enclosed, powers
from plapeig.results.entry import BOUNDLESS as BOUNDLESS
from plapeig.results.entry import Entry
from plapeig.results.entry import for_json as for_json
from plapeig.results.function import ElementFunction
from plapeig.results.function import Field as Field


@dataclass(frozen=True, eq=False)
class Eigenpair(Entry):
    """One eigenpair at one p.

    A solve that did not converge has no `root` and no `eigenfunction`, and `message` says why. One that missed a
    requested tolerance has its best values, with `converged` false.

    :param p: The exponent. In JSON, infinity is `"inf"`.
    :param converged: Whether the solve converged, and met its tolerance.
    :param newton_steps: All steps for this index so far, on all meshes.
    :param root: λ^(1/p), which fits a double where λ does not. At p = ∞ it is the only value.
    :param eigenfunction: u at the vertices of the results' mesh, with max |u| = 1.
    :param body: The body on which u peaks, counted from 1 in the order of the cells.
    :param quadrature_points: The Gauss points per direction.
    :param upper_bound: Whether the value is an upper bound on the domain's eigenvalue.
    :param scale: For the paper's method, its factor α.
    :param most_cg_iterations: For the paper's method, the longest CG solve so far.
    :param dofs: With a tolerance, the number of unknowns.
    :param error_estimate: With a tolerance, the estimated relative error of λ.
    :param message: Why it did not converge, where u is only approximate, or what its branch met on the way.
    :param adapted: With a tolerance, the adapted `mesh` and the `values` of u at its vertices.
    :param cycles: With a tolerance, the unknowns, eigenvalue and estimate on each mesh.
    :param mesh_error: Without a tolerance, a rough estimate of the mesh's relative error. 1e99 means unbounded.
    :param index: Which eigenpair it is, from 1.
    :param morse_index: Above the first, the number of directions in which the Rayleigh quotient falls.
    :param whole: With a tolerance, u in the degree that it was solved in. `Results.evaluate` reads it.
    :param root_interval: With `certify`, bounds on λ^(1/p) that are proved.
    :param certificate: With `certify`, what proves them. `plapeig.verify` checks it again.
    """

    VALUES = "eigenfunction"
    ALWAYS = ("p", "eigenvalue", "log10_eigenvalue", "root", "converged", "newton_steps", "mesh_error")

    p: float
    converged: bool
    newton_steps: int
    root: float | None = None
    eigenfunction: np.ndarray | None = field(default=None, repr=False)
    body: int | None = None
    quadrature_points: int | None = None
    upper_bound: bool | None = None
    scale: float | None = None
    most_cg_iterations: int | None = None
    dofs: int | None = None
    error_estimate: float | None = None
    message: str | None = None
    adapted: Field | None = field(default=None, repr=False)
    cycles: list[dict[str, float]] | None = field(default=None, repr=False)
    mesh_error: float | None = None
    index: int = 1
    morse_index: int | None = None
    whole: ElementFunction | None = field(default=None, repr=False)
    root_interval: list[float] | None = None
    certificate: Certificate | None = field(default=None, repr=False)

    @property
    def eigenvalue_interval(self) -> list[float] | None:
        """With `certify`, bounds on λ that are proved. None where they do not fit a double."""
        return self.root_interval and powers(self.root_interval, self.p)

    def summary(self) -> dict[str, Any]:
        """The entry of `--json`. Fields that do not apply are left out."""
        return super().summary() | ({"eigenvalue_interval": self.eigenvalue_interval} if self.root_interval else {})

    def packed(self, prefix: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        header, arrays = super().packed(prefix)
        return header, arrays | (self.certificate.packed(f"{prefix}certificate/") if self.certificate else {})

    @classmethod
    def unpacked(cls, header: dict[str, Any], arrays: dict[str, np.ndarray], prefix: str) -> Self:
        certificate = Certificate.unpacked(arrays, f"{prefix}certificate/")
        return super().unpacked(header | {"certificate": certificate}, arrays, prefix)

    @property
    def log10_eigenvalue(self) -> float | None:
        """None if λ is 0, or is not known."""
        return None if not self.root or self.p == math.inf else self.p * math.log10(self.root)

    @property
    def eigenvalue(self) -> float | None:
        """λ, or None where it does not fit a double."""
        if self.root is None or (self.root and not -307 < self.p * math.log10(self.root) < 308.25):
            return None
        return self.root**self.p

    def _value_in_words(self) -> str:
        eigenvalue = "" if self.eigenvalue is None else f"eigenvalue {self.eigenvalue:.9g}, "
        proved = f", {enclosed(self.root_interval, self.p)}" if self.root_interval else ""
        return f"{eigenvalue}root {self.root:.10g}{proved}"


@dataclass(frozen=True, eq=False)
class Distance(Field):
    """The geodesic distance to the Dirichlet set, which `held` marks."""

    held: np.ndarray
    iterations: int

    @property
    def largest(self) -> float:
        """d_m"""
        return float(self.values.max())

    def save(self, path: Path) -> None:
        arrays = self.mesh.packed() | {"values": self.values, "held": self.held}
        write_archive(path, "distance", {"iterations": self.iterations}, arrays)

    @staticmethod
    def load(path: Path) -> "Distance":
        header, arrays = read_archive(path, "distance")
        return Distance(Mesh.unpacked(arrays), arrays["values"], arrays["held"], header["iterations"])
