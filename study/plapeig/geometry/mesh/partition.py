"""Each rank's share of a mesh, which it works out alone."""

from dataclasses import dataclass

import numpy as np

from plapeig.geometry.mesh import Mesh

# The cubes of the sizes of all separators, over N^1.5. A square grid has 2.5.
MOST_WORK = 8.0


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
            corners, half = mesh.cells if count == ranks else mesh.cells[cells], count // 2
            along = mesh.vertices[:, np.argmax([np.ptp(axis[corners[:, 0]]) for axis in mesh.vertices.T])].copy()
            # By their centres, or round-off would fray a cut that follows a line of the mesh.
            order = np.argpartition(sum(along[corner] for corner in corners.T), middle := len(cells) * half // count)
            lower, upper = np.split(cells[order], [middle])
            parts += [(lower, first, half), (upper, first + half, count - half)]
    return owners


def shares(mesh: Mesh, rank: int, ranks: int) -> tuple[Share, Share, bool]:
    """Of the vertices and of the cells, and whether the vertices are in an order of nested dissection.

    All cells around an own vertex are seen.
    """
    owners, cells = cell_owners(mesh, ranks), np.arange(len(mesh.cells))
    first, last = np.full(len(mesh.vertices), len(cells)), np.zeros(len(mesh.vertices), dtype=int)
    for corner in mesh.cells.T:
        np.minimum.at(first, corner, cells)
        np.maximum.at(last, corner, cells)
    dissected = _dissected(first, last) if mesh.dimension == 2 else None
    order = np.argsort(first, kind="stable") if dissected is None else dissected
    around = (owners == rank) | (owners[first] == rank)[mesh.cells].any(axis=1)
    seen = np.zeros(len(first), dtype=bool)
    seen[mesh.cells[around]] = True
    return Share.of(rank, owners[first], order, seen), Share.of(rank, owners, cells, around), dissected is not None


def _dissected(first: np.ndarray, last: np.ndarray) -> np.ndarray | None:
    """Each vertex comes after the least aligned block of 2ⁿ cells that holds its `first` and `last` cell.

    A cell's children are consecutive, so on a much refined mesh these blocks have short separators. Otherwise None.
    """
    bits = np.frexp(first ^ last)[1].astype(int)
    blocks = (first | ((1 << bits) - 1)) << 6 | bits
    order = np.argsort(blocks, kind="stable")
    separators = np.diff(np.flatnonzero(np.diff(blocks[order], prepend=-1, append=-1)))
    return order if (separators.astype(float) ** 3).sum() < MOST_WORK * len(order) ** 1.5 else None
