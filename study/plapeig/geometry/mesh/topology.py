"""Edges, boundaries, connected parts and orientability."""

from itertools import combinations

import numpy as np

from plapeig.geometry.mesh import EDGES, FACETS, SIMPLEX, Mesh, Region


def set_numbers(rows: np.ndarray) -> np.ndarray:
    """Number the rows from 0, so that rows with the same vertices in any order share a number."""
    columns = [np.array(column, dtype=np.int64) for column in rows.T]
    # A sorting network is several times as fast as sorting each short row.
    for low, high in combinations(range(len(columns)), 2):
        columns[low], columns[high] = np.minimum(columns[low], columns[high]), np.maximum(columns[low], columns[high])
    keys, base = columns.pop(0), int(rows.max(initial=0)) + 1
    while columns:
        keys = _ranks(keys) if (int(keys.max(initial=0)) + 1) * base >= 2**63 else keys
        keys = keys * base + columns.pop(0)
    return _ranks(keys)


def _ranks(keys: np.ndarray) -> np.ndarray:
    order, ranks = np.argsort(keys), np.zeros_like(keys)
    keys = keys[order]
    ranks[order[1:]] = np.cumsum(keys[1:] != keys[:-1])
    return ranks


def distinct(rows: np.ndarray) -> np.ndarray:
    """The position of the first row of each vertex set, in order."""
    numbers = set_numbers(rows)
    first = np.full(numbers.max(initial=-1) + 1, len(rows))
    np.minimum.at(first, numbers, np.arange(len(rows)))
    return np.sort(first)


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


def on_boundary(region: Region, mesh: Mesh) -> Region:
    """The facets of the boundary that it has."""
    shape = SIMPLEX[mesh.dimension - 1]
    sides = boundary(mesh).entities[shape]
    return Region({shape: sides[find_rows(region.closure().entities.get(shape, sides[:0]), sides) >= 0]})


def without(region: Region, facets: Region) -> Region:
    """What is left keeps the points and edges where it meets those facets."""
    gone = facets.closure().entities
    return Region({shape: rows[find_rows(gone.get(shape, rows[:0]), rows) < 0] for shape, rows in region})


def components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Label the connected parts of a graph, in the order of their lowest nodes."""
    # These take longer to import than most of the study's small jobs take to run.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(first.size, dtype=bool), (first.ravel(), second.ravel())), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def connected_cells(cells: np.ndarray, joining: np.ndarray | None = None) -> np.ndarray:
    """Label from 0 the groups of cells that share vertices, counting only `joining` vertices if given.

    A cell with no joining vertex gets -1.
    """
    joins = np.ones(cells.shape, dtype=bool) if joining is None else joining[cells]
    joined, groups = joins.any(axis=1), np.full(len(cells), -1)
    # Each cell links its joining corners to the first of them.
    hubs = np.take_along_axis(cells, joins.argmax(axis=1)[:, None], axis=1).astype(np.int32)
    spokes = np.where(joins, cells, hubs)[:, 1:].astype(np.int32)
    labels = components(cells.max(initial=0) + 1, np.broadcast_to(hubs, spokes.shape), spokes)[hubs[joined, 0]]
    first = np.full(labels.max(initial=0) + 1, len(labels))
    np.minimum.at(first, labels, np.arange(len(labels)))
    groups[joined] = _ranks(first)[labels]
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
