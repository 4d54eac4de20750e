"""A domain ready to solve on: nested meshes, each with its Dirichlet set."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy import sparse

from plapeig.files import read_archive, write_archive
from plapeig.geometry.mesh import Mesh, Region
from plapeig.geometry.topology import connected_cells, has_twisted_strip

_DESCRIPTION = ("name", "repairs", "builtin", "conforming", "scale")


@dataclass(frozen=True, eq=False)
class Level:
    """`prolongation` interpolates from the level before, whose cells have consecutive children here."""

    mesh: Mesh
    dirichlet: Region
    prolongation: sparse.csr_array | None = None

    @property
    def held(self) -> np.ndarray:
        return self.dirichlet.mask(len(self.mesh.vertices))

    def pieces(self) -> np.ndarray:
        """Label the groups of cells that free vertices connect. Each is an eigenproblem of its own."""
        return connected_cells(self.mesh.cells, ~self.held)


@dataclass(frozen=True, eq=False)
class Piece:
    """The levels of one connected problem. `vertices` numbers its finest vertices in the whole domain."""

    levels: list[Level]
    vertices: np.ndarray


@dataclass(frozen=True, eq=False)
class Domain:
    """`vertex_of` gives the mesh vertex that each of the user's `file_vertices` became, or -1.

    `conforming` says that every function on the mesh is one on the true domain, so that no quotient is below λ_p.
    """

    name: str
    levels: list[Level]
    file_vertices: np.ndarray
    vertex_of: np.ndarray
    repairs: str = ""
    builtin: str | None = None
    conforming: bool = True
    scale: float = 1.0

    @property
    def finest(self) -> Level:
        return self.levels[-1]

    def digest(self) -> str:
        digest = hashlib.sha256(f"{self.builtin} {self.finest.mesh.shape}".encode())
        for level in self.levels:
            for array in (level.mesh.vertices, level.mesh.cells, *(rows for _, rows in level.dirichlet)):
                digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()

    def pieces(self) -> Iterator[Piece]:
        labels = self.finest.pieces()
        if labels.max() == 0:
            yield Piece(_usable(self.levels), np.arange(len(self.finest.mesh.vertices)))
            return
        for label in range(labels.max() + 1):
            yield self._piece(np.flatnonzero(labels == label))

    def _piece(self, cells: np.ndarray) -> Piece:
        levels: list[Level] = []
        kept: list[np.ndarray] = []
        for level in self.levels:
            children = len(self.finest.mesh.cells) // len(level.mesh.cells)
            mesh, new_number = level.mesh.restricted(np.unique(cells // children))
            kept.append(np.flatnonzero(new_number >= 0))
            prolongation = level.prolongation[kept[-1]][:, kept[-2]] if level.prolongation is not None else None
            levels.append(Level(mesh, level.dirichlet.renumbered(new_number), prolongation))
        return Piece(_usable(levels), kept[-1])

    def save(self, path: Path) -> None:
        arrays = {"file_vertices": self.file_vertices, "vertex_of": self.vertex_of}
        for n, level in enumerate(self.levels):
            arrays |= {f"{n}/vertices": level.mesh.vertices, f"{n}/cells": level.mesh.cells}
            arrays |= level.dirichlet.packed(f"{n}/dirichlet/")
            if (matrix := level.prolongation) is not None:
                arrays |= {f"{n}/data": matrix.data, f"{n}/indices": matrix.indices, f"{n}/indptr": matrix.indptr}
        header = {name: getattr(self, name) for name in _DESCRIPTION}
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
            levels.append(Level(mesh, Region.unpacked(arrays, f"{n}/dirichlet/"), matrix))
        description = {name: header[name] for name in _DESCRIPTION}
        return Domain(
            levels=levels, file_vertices=arrays["file_vertices"], vertex_of=arrays["vertex_of"], **description
        )


def _usable(levels: list[Level]) -> list[Level]:
    """The finest levels that pose the same kind of problem: one piece, held somewhere, on the same cells."""
    usable = [levels[-1]]
    for fine, coarse in pairwise(reversed(levels)):
        if coarse.mesh.shape != fine.mesh.shape or not coarse.dirichlet or coarse.pieces().max() != 0:
            break
        # Refinement undoes a twist, so only the first level can have one.
        if coarse is levels[0] and coarse.mesh.shape == "quadrilateral" and has_twisted_strip(coarse.mesh):
            break
        usable.insert(0, coarse)
    return usable
