"""A domain ready to solve on: nested meshes, each with its Dirichlet set."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy import sparse

from plapeig.files import read_archive, write_archive
from plapeig.geometry.mesh import DIMENSION, Mesh, Region
from plapeig.geometry.topology import connected_cells, find_rows, has_twisted_strip, set_numbers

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

    def with_capacity(self, p: float) -> Region:
        """The part of the Dirichlet set that W^(1,p) can feel: a set of codimension c counts only for p > c."""
        return Region({shape: rows for shape, rows in self.dirichlet if p > self.mesh.dimension - DIMENSION[shape]})

    def pieces(self) -> np.ndarray:
        """Label the groups of cells that free vertices connect. Each is an eigenproblem of its own."""
        return connected_cells(self.mesh.cells, ~self.held)

    def parts(self) -> np.ndarray:
        """The same for the domain itself, in which free edges and faces connect cells too."""
        cells, held = self.mesh.cells, dict(self.dirichlet.closure())
        entities = Region({self.mesh.shape: cells}).closure()
        joints, free, count = [], [], 0
        for shape, rows in entities:
            numbers = set_numbers(rows)
            joints.append(count + numbers.reshape(len(cells), -1))
            free.append(np.ones(numbers.max() + 1, dtype=bool))
            free[-1][numbers[find_rows(held.get(shape, rows[:0]), rows) >= 0]] = False
            count += len(free[-1])
        return connected_cells(np.hstack(joints), np.concatenate(free))

    def restricted(self, cells: np.ndarray) -> tuple["Level", np.ndarray]:
        """The level of these cells, and which vertices it has. Whatever is held on them stays held."""
        mesh, new_number = self.mesh.restricted(cells)
        return Level(mesh, self.dirichlet.closure().renumbered(new_number)), np.flatnonzero(new_number >= 0)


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

    @property
    def finest(self) -> Level:
        return self.levels[-1]

    def digest(self) -> str:
        digest = hashlib.sha256(f"{self.builtin} {self.finest.mesh.shape}".encode())
        for level in self.levels:
            for array in (level.mesh.vertices, level.mesh.cells, *(rows for _, rows in level.dirichlet)):
                digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()

    def pieces(self, adaptive: bool = False) -> Iterator[Piece]:
        """An `adaptive` solve adds unknowns, which connect what the mesh's own vertices do not."""
        labels = self.finest.parts() if adaptive else self.finest.pieces()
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
            part, vertices = level.restricted(np.unique(cells // children))
            kept.append(vertices)
            prolongation = level.prolongation[kept[-1]][:, kept[-2]] if level.prolongation is not None else None
            levels.append(Level(part.mesh, part.dirichlet, prolongation))
        return Piece(_usable(levels), kept[-1])

    def save(self, path: Path) -> None:
        arrays = {"file_vertices": self.file_vertices, "vertex_of": self.vertex_of}
        for n, level in enumerate(self.levels):
            arrays |= {f"{n}/vertices": level.mesh.vertices, f"{n}/cells": level.mesh.cells}
            arrays |= level.dirichlet.packed(f"{n}/dirichlet/")
            if (matrix := level.prolongation) is not None:
                arrays |= {f"{n}/data": matrix.data, f"{n}/indices": matrix.indices, f"{n}/indptr": matrix.indptr}
        header = {name: getattr(self, name) for name in (*_DESCRIPTION, "unit", "remarks")}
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
        description |= {"unit": header.get("unit"), "remarks": tuple(header.get("remarks", ()))}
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
