"""A domain ready to solve on: nested meshes, each with its boundary conditions and weights."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy import sparse

from plapeig.files import read_archive, write_archive
from plapeig.geometry.domain.builtin import BUILTINS
from plapeig.geometry.domain.level import Level as Level
from plapeig.geometry.domain.parts import Parts
from plapeig.geometry.mesh import Mesh, Region
from plapeig.geometry.mesh.curving import Curving
from plapeig.geometry.mesh.sizes import size_and_centre
from plapeig.geometry.mesh.topology import boundary, connected_cells, has_twisted_strip

_DESCRIPTION = ("name", "repairs", "builtin", "conforming", "scale")


@dataclass(frozen=True, eq=False)
class Piece:
    """The levels of one connected problem. `vertices` numbers its finest vertices in the whole domain."""

    levels: list[Level]
    vertices: np.ndarray


@dataclass(frozen=True, eq=False)
class Domain:
    """`vertex_of` gives the mesh vertex that each of the user's `file_vertices` became, or -1.

    `conforming` says that every function on the mesh is one on the true domain, so that no quotient is below λ_p.
    `unit` is the file's unit of length, if it names one, and `remarks` are what else its reader had to say.
    `curving` takes a file's flat mesh to its true shape. If `coarse`, an adaptive solve may start on the first level.
    `approximated` names what no refinement will make more exact. `parts` are its tags, and `measures` its own and its
    boundary's, where its source gives them exactly.
    """

    name: str
    levels: list[Level]
    file_vertices: np.ndarray
    vertex_of: np.ndarray
    repairs: str = ""
    builtin: str | None = None
    conforming: bool = True
    scale: float = 1.0
    unit: str | None = None
    remarks: tuple[str, ...] = ()
    curving: Curving | None = None
    coarse: bool = False
    approximated: str | None = None
    parts: Parts | None = None
    measures: Sequence[float] | None = None

    @property
    def finest(self) -> Level:
        return self.levels[-1]

    @property
    def has_one_maximum(self) -> bool:
        """Whether symmetry fixes where u peaks, as it does on a built-in domain without uneven weights."""
        return bool(self.builtin) and not any(np.ptp(each.values) for each in self.finest.weights.values())

    def digest(self) -> str:
        digest = hashlib.sha256(f"{self.builtin} {self.finest.mesh.shape}".encode())
        for level in self.levels:
            for array in (level.mesh.vertices, level.mesh.cells, *level.packed().values()):
                digest.update(np.ascontiguousarray(array).data)
            digest.update(" ".join(level.packed()).encode())
        if self.curving:
            digest.update(np.ascontiguousarray(self.curving.displacements).data)
        for array in self.parts.packed("").values() if self.parts and self.finest.data else ():
            digest.update(array.tobytes())
        return digest.hexdigest()

    def true_measures(self) -> tuple[float, float]:
        """Its length, area or volume, and that of its boundary. An interval's ends are counted."""
        if self.measures:
            return self.measures[0], self.measures[1]
        if self.builtin:
            return BUILTINS[self.builtin].measures_at(self.scale)
        mesh = self.levels[0].mesh
        measure, _ = size_and_centre(mesh, Region({mesh.shape: mesh.cells}), self.curving)
        boundary_measure, _ = size_and_centre(mesh, boundary(mesh), self.curving)
        return measure, boundary_measure

    def bodies(self) -> np.ndarray:
        """Label the finest cells by their body, from 0. Refinement joins none and parts none."""
        first = self.levels[0].mesh.cells
        return connected_cells(first).repeat(len(self.finest.mesh.cells) // len(first))

    def unconstrained_bodies(self, p: float = np.inf) -> int:
        """How many have no condition that counts at this p, and so the eigenvalue 0."""
        level, bodies = replace(self.finest, dirichlet=self.finest.with_capacity(p)), self.bodies()
        return len(np.setdiff1d(bodies, bodies[level.dirichlet_or_robin[level.mesh.cells].any(axis=1)]))

    def pieces(self, adaptive: bool = False) -> Iterator[Piece]:
        """An `adaptive` solve adds unknowns, which connect what the mesh's own vertices do not."""
        labels = np.zeros(1) if self.builtin else self.finest.parts() if adaptive else self.finest.pieces()
        if labels.max() == 0:
            yield Piece(_usable(self.levels, bool(self.builtin)), np.arange(len(self.finest.mesh.vertices)))
            return
        for label in range(labels.max() + 1):
            yield self._piece(np.flatnonzero(labels == label))

    def each_body(self) -> Iterator[Piece]:
        if (labels := self.bodies()).max() == 0:
            yield Piece(_usable(self.levels, True), np.arange(len(self.finest.mesh.vertices)))
            return
        for label in range(labels.max() + 1):
            yield self._piece(np.flatnonzero(labels == label))

    def _piece(self, cells: np.ndarray) -> Piece:
        levels: list[Level] = []
        kept: list[np.ndarray] = []
        for level in self.levels:
            children = len(self.finest.mesh.cells) // len(level.mesh.cells)
            part, vertices = level.restricted(np.unique(cells // children))
            kept.append(vertices)
            prolongation = level.prolongation[kept[-1]][:, kept[-2]] if level.prolongation is not None else None
            levels.append(replace(part, prolongation=prolongation))
        return Piece(_usable(levels), kept[-1])

    def save(self, path: Path) -> None:
        arrays = {"file_vertices": self.file_vertices, "vertex_of": self.vertex_of}
        arrays |= self.curving.packed() if self.curving else {}
        arrays |= self.parts.packed("parts/") if self.parts else {}
        for n, level in enumerate(self.levels):
            arrays |= {f"{n}/vertices": level.mesh.vertices, f"{n}/cells": level.mesh.cells}
            arrays |= level.packed(f"{n}/")
            if (matrix := level.prolongation) is not None:
                arrays |= {f"{n}/data": matrix.data, f"{n}/indices": matrix.indices, f"{n}/indptr": matrix.indptr}
        header = {name: getattr(self, name) for name in (*_DESCRIPTION, "unit", "remarks", "approximated", "measures")}
        write_archive(path, "domain", header | {"shapes": [level.mesh.shape for level in self.levels]}, arrays)

    @staticmethod
    def load(path: Path) -> "Domain":
        header, arrays = read_archive(path, "domain")
        levels: list[Level] = []
        for n, shape in enumerate(header["shapes"]):
            mesh = Mesh(arrays[f"{n}/vertices"], arrays[f"{n}/cells"], shape)
            matrix = None
            if levels:
                parts = tuple(arrays[f"{n}/{part}"] for part in ("data", "indices", "indptr"))
                matrix = sparse.csr_array(parts, shape=(len(mesh.vertices), len(levels[-1].mesh.vertices)))
            levels.append(replace(Level.unpacked(mesh, arrays, f"{n}/"), prolongation=matrix))
        description = {name: header[name] for name in _DESCRIPTION}
        description |= {"unit": header.get("unit"), "remarks": tuple(header.get("remarks", ()))}
        description |= {"curving": Curving.unpacked(arrays), "approximated": header.get("approximated")}
        description |= {"parts": Parts.unpacked(arrays, "parts/"), "measures": header.get("measures")}
        return Domain(
            levels=levels, file_vertices=arrays["file_vertices"], vertex_of=arrays["vertex_of"], **description
        )


def _usable(levels: list[Level], in_one_piece: bool = False) -> list[Level]:
    """The finest levels that pose the same kind of problem: one piece, on the same cells, with the same conditions."""
    usable = [levels[-1]]
    for fine, coarse in pairwise(reversed(levels)):
        kinds = ((each.mesh.shape, bool(each.dirichlet), len(each.robin)) for each in (coarse, fine))
        if len(set(kinds)) > 1 or (coarse.constrained.all() if in_one_piece else coarse.pieces().max() != 0):
            break
        # Refinement undoes a twist, so only the first level can have one.
        if coarse is levels[0] and coarse.mesh.shape == "quadrilateral" and has_twisted_strip(coarse.mesh):
            break
        usable.insert(0, coarse)
    return usable
