"""The eigenpairs of one problem, and the file that holds them."""

import html
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from plapeig.files import read_archive, write_archive
from plapeig.geometry.domain import Domain, Level
from plapeig.geometry.mesh import Mesh
from plapeig.problem import Problem
from plapeig.results.eigenpair import BOUNDLESS, Eigenpair

if TYPE_CHECKING:
    import pandas as pd

RESULTS_FILE = "results.npz"
_ARRAYS = ("held", "file_vertices", "vertex_of")
_DESCRIPTION = ("domain", "bodies", "repairs", "provenance")


@dataclass(frozen=True, eq=False)
class Eigenpairs:
    """The eigenpairs of one domain, in increasing p. `results[p]` is the one for p.

    Eigenfunctions have one value for each vertex of `mesh`, and `held` marks the Dirichlet set among them.
    `vertex_of` gives the vertex that each of the user's `file_vertices` became, or -1. `problem` is None for a file
    of format 1, which does not say enough to pose it again.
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
    problem: Problem | None = field(default=None, repr=False)

    @classmethod
    def of(cls, problem: Problem, pairs: list[Eigenpair], bodies: int, provenance: dict[str, Any]) -> Self:
        domain, level = problem.domain, problem.domain.finest
        origin = domain.repairs, domain.file_vertices, domain.vertex_of
        return cls(domain.name, level.mesh, level.held, pairs, bodies, *origin, provenance, problem.on_finest())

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

        return pd.DataFrame([pair.summary() | {"p": pair.p} for pair in self])

    def _repr_html_(self) -> str:
        table = self.table.replace({"mesh_error": {BOUNDLESS: "unbounded"}})
        return f"<p><b>{html.escape(self.domain)}</b></p>" + table.to_html(index=False, na_rep="")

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
        sizes = [(len(pair.adapted.mesh.cells), pair.dofs) for pair in self if pair.adapted and pair.dofs]
        cells, dofs = sizes[-1] if sizes else (len(self.mesh.cells), len(self.mesh.vertices))
        described = {
            "domain": self.domain,
            "cells": cells,
            "dofs": dofs,
            "bodies": self.bodies,
            "repairs": self.repairs,
            "unit": self.problem.domain.unit if self.problem else None,
        }
        return described | {"eigenpairs": [pair.summary() for pair in self], "provenance": self.provenance}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `plapeig.load` reopens."""
        arrays = self.mesh.packed() | {name: getattr(self, name) for name in _ARRAYS}
        header: dict[str, Any] = {name: getattr(self, name) for name in _DESCRIPTION} | {"eigenpairs": []}
        if self.problem:
            header["problem"] = self.problem.description()
            arrays |= self.problem.domain.finest.packed()
        for number, pair in enumerate(self):
            entry, values = pair.packed(f"{number}/")
            header["eigenpairs"].append(entry)
            arrays |= values
        write_archive(Path(path), "results", header, arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Reopen results from their file, or from the folder that `--out` wrote."""
        header, arrays = read_archive(Path(path, RESULTS_FILE) if Path(path).is_dir() else Path(path), "results")
        pairs = [Eigenpair.unpacked(entry, arrays, f"{number}/") for number, entry in enumerate(header["eigenpairs"])]
        stored: dict[str, Any] = {name: (header | arrays)[name] for name in (*_DESCRIPTION, *_ARRAYS)}
        found = cls(mesh=Mesh.unpacked(arrays), eigenpairs=pairs, **stored)
        if "problem" not in header:
            return found
        level = Level.unpacked(found.mesh, arrays)
        domain = Domain(found.domain, [level], found.file_vertices, found.vertex_of, found.repairs)
        return replace(found, problem=Problem.described(domain, header["problem"]))
