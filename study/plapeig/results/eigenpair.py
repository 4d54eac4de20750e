"""The result at one p, and the distance to the Dirichlet set."""

import math
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from plapeig.files import read_archive, write_archive
from plapeig.geometry.mesh import Mesh

# The `mesh_error` that stands for any larger one, and for that of an eigenvalue which tends to 0 under refinement.
BOUNDLESS = 1e99


def for_json(p: float) -> float | str:
    return "inf" if p == math.inf else p


@dataclass(frozen=True, eq=False)
class Field:
    """Values at the vertices of a mesh."""

    mesh: Mesh
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Eigenpair:
    """The result at one p. docs/reference.md describes each field.

    A solve that did not converge has no `root` and no `eigenfunction`, and `message` says why. One that missed a
    requested tolerance has its best values, with `converged` false.
    """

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

    @property
    def log10_eigenvalue(self) -> float | None:
        return None if self.root is None or self.p == math.inf else self.p * math.log10(self.root)

    @property
    def eigenvalue(self) -> float | None:
        """None where λ does not fit a double."""
        if self.root is None or not -307 < self.p * math.log10(self.root) < 308.25:
            return None
        return self.root**self.p

    def summary(self) -> dict[str, Any]:
        """The entry of `--json`. Fields that do not apply are left out."""
        always = ["p", "eigenvalue", "log10_eigenvalue", "root", "converged", "newton_steps", "mesh_error"]
        always += ["dofs", "error_estimate"] if self.dofs is not None else []
        optional = [item.name for item in fields(self) if item.repr and getattr(self, item.name) is not None]
        return {name: getattr(self, name) for name in always + optional} | {"p": for_json(self.p)}

    def packed(self, prefix: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        header = {item.name: getattr(self, item.name) for item in fields(self) if item.repr} | {
            "cycles": self.cycles,
            "p": for_json(self.p),
        }
        arrays = {} if self.eigenfunction is None else {f"{prefix}u": self.eigenfunction}
        if self.adapted is not None:
            arrays |= self.adapted.mesh.packed(prefix) | {f"{prefix}adapted": self.adapted.values}
        return header, arrays

    @staticmethod
    def unpacked(header: dict[str, Any], arrays: dict[str, np.ndarray], prefix: str) -> "Eigenpair":
        values = arrays.get(f"{prefix}adapted")
        adapted = None if values is None else Field(Mesh.unpacked(arrays, prefix), values)
        header = header | {"p": float(header["p"])}
        return Eigenpair(**header, eigenfunction=arrays.get(f"{prefix}u"), adapted=adapted)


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
