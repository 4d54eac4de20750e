"""Edges, boundaries, connected parts and orientability."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from plapeig.geometry.mesh import EDGES, FACETS, SIMPLEX, Mesh, Region


def set_numbers(rows: np.ndarray) -> np.ndarray:
    """Number the rows from 0, so that rows with the same vertices in any order share a number."""
    ordered = np.sort(rows, axis=1).astype(np.int64)
    numbers, base = ordered[:, 0], ordered.max(initial=0) + 1
    if ordered.shape[1] == 1:
        return np.unique(numbers, return_inverse=True)[1]
    for column in ordered.T[1:]:
        numbers = np.unique(numbers * base + column, return_inverse=True)[1]
    return numbers


def distinct(rows: np.ndarray) -> np.ndarray:
    """The position of the first row of each vertex set, in order."""
    return np.sort(np.unique(set_numbers(rows), return_index=True)[1])


def find_rows(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The position in `table` of each row's vertex set, or -1."""
    numbers = set_numbers(np.concatenate([table, rows]))
    position = np.full(numbers.max(initial=0) + 1, -1)
    position[numbers[: len(table)]] = np.arange(len(table))
    return position[numbers[len(table) :]]


def edges_of(cells: np.ndarray, shape: str) -> np.ndarray:
    """Each cell's edges in turn, shared ones repeated."""
    return cells[:, np.array(EDGES[shape], dtype=int).reshape(-1, 2)].reshape(-1, 2)


def facets(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's facets in turn, and how many cells share each."""
    rows = mesh.cells[:, FACETS[mesh.shape]].reshape(-1, mesh.dimension)
    numbers = set_numbers(rows)
    return rows, np.bincount(numbers)[numbers]


def boundary(mesh: Mesh) -> Region:
    rows, sharing = facets(mesh)
    return Region({SIMPLEX[mesh.dimension - 1]: rows[sharing == 1]})


def components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Label the connected parts of a graph, in the order of their lowest nodes."""
    graph = coo_array((np.ones(first.size, dtype=bool), (first.ravel(), second.ravel())), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def connected_cells(cells: np.ndarray, joining: np.ndarray | None = None) -> np.ndarray:
    """Label from 0 the groups of cells that share vertices, counting only `joining` vertices if given.

    A cell with no joining vertex gets -1.
    """
    joins = np.ones(cells.shape, dtype=bool) if joining is None else joining[cells]
    cell, corner = np.nonzero(joins)
    labels = components(len(cells) + cells.max(initial=0) + 1, cell, len(cells) + cells[cell, corner])[: len(cells)]
    joined = joins.any(axis=1)
    groups = np.full(len(cells), -1)
    groups[joined] = np.unique(labels[joined], return_inverse=True)[1]
    return groups


def boundary_loops(mesh: Mesh) -> int:
    """The number of connected parts of the boundary."""
    return sum(int(connected_cells(rows).max()) + 1 for _, rows in boundary(mesh))


def _one_sided(count: int, nodes: np.ndarray, edges: np.ndarray) -> bool:
    """Whether no choice of signs for the nodes lets the two nodes at each shared edge cross it in opposite senses."""
    numbers = set_numbers(edges)
    order = np.argsort(numbers, kind="stable")
    shared = numbers[order[1:]] == numbers[order[:-1]]
    one, other = order[:-1][shared], order[1:][shared]
    forward = edges[:, 0] < edges[:, 1]
    flip = count * (forward[one] == forward[other])
    # In the double cover, a node meets its own mirror image only on a one-sided band.
    labels = components(
        2 * count, np.r_[nodes[one], nodes[one] + count], np.r_[nodes[other] + flip, nodes[other] + count - flip]
    )
    return bool((labels[:count] == labels[count:]).any())


def orientable(mesh: Mesh) -> bool:
    if mesh.dimension != 2:
        return True
    edges = edges_of(mesh.cells, mesh.shape)
    cell = np.arange(len(edges)) // mesh.cells.shape[1]
    return not _one_sided(len(mesh.cells), cell, edges)


def has_twisted_strip(mesh: Mesh) -> bool:
    """Whether a strip of quadrilaterals closes up like a Möbius band, which Firedrake cannot number."""
    edges = edges_of(mesh.cells, mesh.shape)
    cell, side = np.divmod(np.arange(len(edges)), 4)
    return _one_sided(2 * len(mesh.cells), 2 * cell + side % 2, edges)


def spanned_by(mesh: Mesh, chosen: np.ndarray) -> Region:
    """The chosen vertices, with every edge, face and cell that has only chosen vertices."""
    near = mesh.cells[chosen[mesh.cells].any(axis=1)]
    candidates = {"interval": edges_of(near, mesh.shape), mesh.shape: near}
    if mesh.shape == "tetrahedron":
        candidates["triangle"] = near[:, FACETS[mesh.shape]].reshape(-1, 3)
    inside = {shape: rows[chosen[rows].all(axis=1)] for shape, rows in candidates.items()}
    return Region(
        {"point": np.flatnonzero(chosen)[:, None], **{shape: rows[distinct(rows)] for shape, rows in inside.items()}}
    )
