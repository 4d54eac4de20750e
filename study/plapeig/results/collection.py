"""What the results of any problem on one domain share: finding an entry, evaluating it, a table, and a file."""

import html
import math
import os
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from plapeig.files import read_archive, write_archive
from plapeig.geometry.domain import Domain, Level
from plapeig.geometry.domain.adaptive_start import chart_of
from plapeig.geometry.mesh import Mesh, Region
from plapeig.geometry.mesh.curving import Curving
from plapeig.problem import Problem
from plapeig.results.entry import BOUNDLESS, Entry, flattened
from plapeig.results.function import ElementFunction, Field, evaluated

if TYPE_CHECKING:
    import pandas as pd

E = TypeVar("E", bound=Entry)

RESULTS_FILE = "results.npz"
_ARRAYS = ("held", "file_vertices", "vertex_of")
_DESCRIPTION = ("domain", "bodies", "repairs", "provenance")


def file_of(path: str | os.PathLike[str]) -> Path:
    return Path(path, RESULTS_FILE) if Path(path).is_dir() else Path(path)


class Collection(Generic[E]):
    """For a dataclass with these fields, and with its list of `ENTRY` under the name `KEY`."""

    ENTRY: ClassVar[Any]
    KEY: ClassVar[str]

    domain: str
    mesh: Mesh
    held: np.ndarray
    bodies: int
    repairs: str
    file_vertices: np.ndarray
    vertex_of: np.ndarray
    provenance: dict[str, Any]
    problem: Problem | None

    @classmethod
    def of(cls, problem: Problem, pairs: list[E], bodies: int, provenance: dict[str, Any]) -> Self:
        domain, level = problem.domain, problem.domain.finest
        # An adaptive solve refines a flat mesh, and maps it onto a curved domain.
        chart = chart_of(domain) if provenance.get("parameters", {}).get("tol") else None
        mesh = replace(level.mesh, vertices=chart(level.mesh.vertices)) if chart else level.mesh
        origin = domain.repairs, domain.file_vertices, domain.vertex_of
        return cls(domain.name, mesh, level.held, pairs, bodies, *origin, provenance, problem.on_finest())  # type: ignore[call-arg]

    def __iter__(self) -> Iterator[E]:
        return iter(getattr(self, self.KEY))

    def __len__(self) -> int:
        return len(getattr(self, self.KEY))

    def __getitem__(self, key: float | tuple[float, int | None]) -> E:
        p, index = key if isinstance(key, tuple) else (key, None)
        at_p = [entry for entry in self if math.isclose(entry.p, p, rel_tol=1e-12)]
        if not at_p:
            raise KeyError(f"p = {p:g} is not among {list(dict.fromkeys(entry.p for entry in self))}")
        for entry in at_p:
            if index in (None, entry.index):
                return entry
        raise KeyError(f"index {index} is not among those from {at_p[0].index} to {at_p[-1].index}")

    @property
    def converged(self) -> bool:
        """Whether every entry converged, and met its tolerance."""
        return all(entry.converged for entry in self)

    @cached_property
    def _measures(self) -> tuple[float, float]:
        if self.problem:
            return self.problem.domain.true_measures()
        return Domain(self.domain, [Level(self.mesh, Region())], self.file_vertices, self.vertex_of).true_measures()

    @property
    def measure(self) -> float:
        """The true domain's length, area or volume."""
        return self._measures[0]

    @property
    def boundary_measure(self) -> float:
        """Its perimeter, or the area of its boundary."""
        return self._measures[1]

    @property
    def table(self) -> "pd.DataFrame":
        """One row for each entry, with the fields of `--json` as columns. A flux has the column `fluxes.TAG`."""
        import pandas as pd

        return pd.DataFrame([flattened(entry.summary()) | {"p": entry.p} for entry in self])

    def _repr_html_(self) -> str:
        table = self.table.replace({"mesh_error": {BOUNDLESS: "unbounded"}})
        return f"<p><b>{html.escape(self.domain)}</b></p>" + table.to_html(index=False, na_rep="")

    def _at_vertices(self, p: float, index: int | None) -> np.ndarray:
        if (u := self[p, index].values) is None:
            raise KeyError(self[p, index].message)
        return u

    def on_input_vertices(self, p: float, index: int | None = None) -> np.ndarray:
        """u at the vertices of your own file or array, in their order. NaN marks those that no cell used.

        :param p: One of the exponents that were solved for.
        :param index: Which eigenpair. By default the lowest that was computed.
        """
        u = self._at_vertices(p, index)
        return np.append(u, np.nan)[self.vertex_of] if len(self.vertex_of) else u

    def whole(self, p: float, index: int | None = None) -> ElementFunction:
        """u as arrays of a finite element function. A file of format 1 or 2 has only its values at vertices.

        :param p: One of the exponents that were solved for.
        :param index: Which eigenpair. By default the lowest that was computed.
        """
        entry, linear = self[p, index], vars(self).setdefault("_linear", {})
        if entry.whole is None and entry not in linear:
            linear[entry] = ElementFunction.linear(entry.adapted or Field(self.mesh, self._at_vertices(p, index)))
        return entry.whole or linear[entry]

    def evaluate(self, p: float, points: ArrayLike, index: int | None = None) -> np.ndarray:
        """u in the degree that it was solved in. It is NaN outside the domain. This needs no Firedrake.

        :param p: One of the exponents that were solved for.
        :param points: Of shape (n, 2) or (n, 3). On a surface, the nearest point of it is taken.
        :param index: Which eigenpair. By default the lowest that was computed.
        """
        return evaluated(self.whole(p, index), Field(self.mesh, self._at_vertices(p, index)), points)

    def gradient(self, p: float, points: ArrayLike, index: int | None = None) -> np.ndarray:
        """∇u, of shape (n, 3). It is NaN outside the domain, and tangential on a surface. This needs no Firedrake.

        :param p: One of the exponents that were solved for.
        :param points: Of shape (n, 2) or (n, 3). On a surface, the nearest point of it is taken.
        :param index: Which eigenpair. By default the lowest that was computed.
        """
        return evaluated(self.whole(p, index), Field(self.mesh, self._at_vertices(p, index)), points, gradient=True)

    def summary(self) -> dict[str, Any]:
        """The object that `--json` prints. With a tolerance, the sizes are those of the last adapted mesh."""
        sizes = [(len(entry.adapted.mesh.cells), entry.dofs) for entry in self if entry.adapted and entry.dofs]
        cells, dofs = sizes[-1] if sizes else (len(self.mesh.cells), len(self.mesh.vertices))
        described = {
            "domain": self.domain,
            "cells": cells,
            "dofs": dofs,
            "bodies": self.bodies,
            "repairs": self.repairs,
            "unit": self.problem.domain.unit if self.problem else None,
            "measure": self.measure,
            "boundary_measure": self.boundary_measure,
        }
        return described | {self.KEY: [entry.summary() for entry in self], "provenance": self.provenance}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `plapeig.load` reopens.

        :param path: The file, whose name should end in `.npz`.
        """
        arrays = self.mesh.packed() | {name: getattr(self, name) for name in _ARRAYS}
        header: dict[str, Any] = {name: getattr(self, name) for name in _DESCRIPTION} | {self.KEY: []}
        if self.problem:
            domain, header["problem"] = self.problem.domain, self.problem.description()
            arrays |= domain.finest.packed() | {"flat_vertices": domain.finest.mesh.vertices}
            arrays |= domain.curving.packed() if domain.curving else {}
        for number, entry in enumerate(self):
            described, values = entry.packed(f"{number}/")
            header[self.KEY].append(described)
            arrays |= values
        write_archive(Path(path), "results", header, arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Reopen results.

        :param path: Their file, or the folder that `--out` wrote.
        """
        header, arrays = read_archive(file_of(path), "results")
        stored: dict[str, Any] = {name: (header | arrays)[name] for name in (*_DESCRIPTION, *_ARRAYS)}
        stored[cls.KEY] = [cls.ENTRY.unpacked(entry, arrays, f"{n}/") for n, entry in enumerate(header[cls.KEY])]
        mesh = stored["mesh"] = Mesh.unpacked(arrays)
        if "problem" in header:
            level = Level.unpacked(replace(mesh, vertices=arrays.get("flat_vertices", mesh.vertices)), arrays)
            origin = (stored[name] for name in ("file_vertices", "vertex_of", "repairs"))
            domain = replace(Domain(stored["domain"], [level], *origin), curving=Curving.unpacked(arrays))
            stored["problem"] = Problem.described(domain, header["problem"])
        return cls(**stored)
