"""Results, and the files that hold them. Reading them needs no Firedrake."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from plapeig.files import read_archive, write_archive
from plapeig.geometry.mesh import Mesh

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

RESULTS_FILE = "results.npz"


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

    @property
    def log10_eigenvalue(self) -> float | None:
        return None if self.root is None else self.p * math.log10(self.root)

    @property
    def eigenvalue(self) -> float | None:
        """None where λ does not fit a double."""
        if self.root is None or not -307 < self.p * math.log10(self.root) < 308.25:
            return None
        return self.root**self.p

    def summary(self) -> dict[str, Any]:
        """The entry of `--json`. Fields that do not apply are left out."""
        always = ["p", "eigenvalue", "log10_eigenvalue", "root", "converged", "newton_steps"]
        always += ["dofs", "error_estimate"] if self.dofs is not None else []
        optional = [item.name for item in fields(self) if item.repr and getattr(self, item.name) is not None]
        return {name: getattr(self, name) for name in always + optional}

    def packed(self, prefix: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        header = {item.name: getattr(self, item.name) for item in fields(self) if item.repr} | {"cycles": self.cycles}
        arrays = {} if self.eigenfunction is None else {f"{prefix}u": self.eigenfunction}
        if self.adapted is not None:
            arrays |= _packed_mesh(self.adapted.mesh, prefix) | {f"{prefix}adapted": self.adapted.values}
        return header, arrays

    @staticmethod
    def unpacked(header: dict[str, Any], arrays: dict[str, np.ndarray], prefix: str) -> "Eigenpair":
        values = arrays.get(f"{prefix}adapted")
        adapted = None if values is None else Field(_unpacked_mesh(arrays, prefix), values)
        return Eigenpair(**header, eigenfunction=arrays.get(f"{prefix}u"), adapted=adapted)


@dataclass(frozen=True, eq=False)
class Results:
    """The eigenpairs of one domain, in increasing p. `results[p]` is the one for p.

    Eigenfunctions have one value for each vertex of `mesh`, and `held` marks the Dirichlet set among them.
    `vertex_of` gives the vertex that each of the user's `file_vertices` became, or -1.
    """

    domain: str
    mesh: Mesh = field(repr=False)
    held: np.ndarray = field(repr=False)
    eigenpairs: list[Eigenpair]
    bodies: int
    repairs: str
    file_vertices: np.ndarray = field(repr=False)
    vertex_of: np.ndarray = field(repr=False)
    provenance: dict[str, Any] = field(repr=False)

    def __iter__(self) -> Iterator[Eigenpair]:
        return iter(self.eigenpairs)

    def __len__(self) -> int:
        return len(self.eigenpairs)

    def __getitem__(self, p: float) -> Eigenpair:
        for pair in self:
            if math.isclose(pair.p, p, rel_tol=1e-12):
                return pair
        raise KeyError(f"p = {p:g} is not among {[pair.p for pair in self]}")

    @property
    def converged(self) -> bool:
        return all(pair.converged for pair in self)

    @property
    def table(self) -> "pd.DataFrame":
        """One row for each p, with the fields of `--json` as columns."""
        import pandas as pd

        return pd.DataFrame([pair.summary() for pair in self])

    def eigenfunction(self, p: float) -> np.ndarray:
        """u_p at the vertices of `mesh`."""
        if (u := self[p].eigenfunction) is None:
            raise KeyError(self[p].message)
        return u

    def on_input_vertices(self, p: float) -> np.ndarray:
        """u_p at the vertices of the user's file or array, in their order. NaN marks those that no cell used."""
        u = self.eigenfunction(p)
        return np.append(u, np.nan)[self.vertex_of] if len(self.vertex_of) else u

    def summary(self) -> dict[str, Any]:
        """The object that `--json` prints. With a tolerance, the sizes are those of the last adapted mesh."""
        sizes = [(len(pair.adapted.mesh.cells), pair.dofs) for pair in self if pair.adapted]
        cells, dofs = sizes[-1] if sizes else (len(self.mesh.cells), len(self.mesh.vertices))
        described = {
            "domain": self.domain,
            "cells": cells,
            "dofs": dofs,
            "bodies": self.bodies,
            "repairs": self.repairs,
        }
        return described | {"eigenpairs": [pair.summary() for pair in self], "provenance": self.provenance}

    def plot(self, p: float | None = None) -> "Figure":
        """Contours of the eigenfunction at p, or of up to six of them."""
        from plapeig.figures.single import contours

        return contours(self, p)

    def plot_eigenvalues(self) -> "Figure":
        from plapeig.figures.single import eigenvalues

        return eigenvalues(self)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write what `--out` writes."""
        from plapeig.export import write_folder

        write_folder(self, Path(folder))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `plapeig.load` reopens."""
        arrays = _packed_mesh(self.mesh, "") | {name: getattr(self, name) for name in _ARRAYS}
        header: dict[str, Any] = {name: getattr(self, name) for name in _DESCRIPTION} | {"eigenpairs": []}
        for number, pair in enumerate(self):
            entry, values = pair.packed(f"{number}/")
            header["eigenpairs"].append(entry)
            arrays |= values
        write_archive(Path(path), "results", header, arrays)


_ARRAYS = ("held", "file_vertices", "vertex_of")
_DESCRIPTION = ("domain", "bodies", "repairs", "provenance")


def load(path: str | os.PathLike[str]) -> Results:
    """Reopen results from their file, or from the folder that `--out` wrote."""
    header, arrays = read_archive(Path(path, RESULTS_FILE) if Path(path).is_dir() else Path(path), "results")
    pairs = [Eigenpair.unpacked(entry, arrays, f"{number}/") for number, entry in enumerate(header["eigenpairs"])]
    stored: dict[str, Any] = {name: header[name] for name in _DESCRIPTION} | {name: arrays[name] for name in _ARRAYS}
    return Results(mesh=_unpacked_mesh(arrays, ""), eigenpairs=pairs, **stored)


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
        arrays = _packed_mesh(self.mesh, "") | {"values": self.values, "held": self.held}
        write_archive(path, "distance", {"iterations": self.iterations}, arrays)

    @staticmethod
    def load(path: Path) -> "Distance":
        header, arrays = read_archive(path, "distance")
        return Distance(_unpacked_mesh(arrays, ""), arrays["values"], arrays["held"], header["iterations"])


def _packed_mesh(mesh: Mesh, prefix: str) -> dict[str, np.ndarray]:
    return {f"{prefix}vertices": mesh.vertices, f"{prefix}cells": mesh.cells, f"{prefix}shape": np.array(mesh.shape)}


def _unpacked_mesh(arrays: dict[str, np.ndarray], prefix: str) -> Mesh:
    return Mesh(arrays[f"{prefix}vertices"], arrays[f"{prefix}cells"], str(arrays[f"{prefix}shape"]))
