"""Each rank's share of a mesh, which it works out alone."""

from dataclasses import dataclass

import numpy as np

from plapeig.geometry.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Share:
    """The vertices or the cells that one rank sees, by their numbers in the mesh: its own, and then its ghosts.

    `homes` gives each ghost's owner, and its place there.
    """

    numbers: np.ndarray
    homes: np.ndarray

    @property
    def owned(self) -> int:
        return len(self.numbers) - len(self.homes)

    @staticmethod
    def of(rank: int, owners: np.ndarray, order: np.ndarray, seen: np.ndarray) -> "Share":
        order = order[np.argsort(owners[order], kind="stable")]
        owner = owners[order]
        ghosts = np.flatnonzero(seen[order] & (owner != rank))
        homes = np.column_stack([owner[ghosts], ghosts - np.searchsorted(owner, owner[ghosts])])
        return Share(np.r_[order[owner == rank], order[ghosts]], homes)


def cell_owners(mesh: Mesh, ranks: int) -> np.ndarray:
    """Recursive bisection across the longest side."""
    owners, parts = np.zeros(len(mesh.cells), dtype=np.int16), [(np.arange(len(mesh.cells)), 0, ranks)]
    while parts:
        cells, first, count = parts.pop()
        owners[cells] = first
        if count > 1:
            corners, half = mesh.cells[cells, 0], count // 2
            along = mesh.vertices[:, np.argmax([np.ptp(axis[corners]) for axis in mesh.vertices.T])]
            lower, upper = np.split(cells[np.argsort(along[corners], kind="stable")], [len(cells) * half // count])
            parts += [(lower, first, half), (upper, first + half, count - half)]
    return owners


def shares(mesh: Mesh, rank: int, ranks: int) -> tuple[Share, Share]:
    """Of the vertices, in the order in which the cells meet them, and of the cells. All around an own vertex is seen."""
    owners, first = cell_owners(mesh, ranks), np.full(len(mesh.vertices), mesh.cells.size)
    np.minimum.at(first, mesh.cells.ravel(), np.arange(mesh.cells.size))
    of_vertices = owners[first // mesh.cells.shape[1]]
    cells = (owners == rank) | (of_vertices == rank)[mesh.cells].any(axis=1)
    vertices = np.zeros(len(first), dtype=bool)
    vertices[mesh.cells[cells]] = True
    return Share.of(rank, of_vertices, np.argsort(first), vertices), Share.of(rank, owners, np.arange(len(cells)), cells)
