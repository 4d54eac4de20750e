"""The geodesic distance to the Dirichlet set, and its largest value.

It is the exact Euclidean distance where the domain is flat and all its boundary is Dirichlet. Elsewhere it solves the
eikonal equation |∇d| = 1 to first order, by marching the Hopf–Lax formula across the mesh.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array

from plapeig.geometry.domain import Level
from plapeig.geometry.mesh import DIMENSION, EDGES, Region
from plapeig.geometry.mesh.nearby import Nearby
from plapeig.geometry.mesh.refine import CHILDREN
from plapeig.geometry.mesh.slicing import as_simplices
from plapeig.geometry.mesh.topology import boundary, distinct, edges_of, find_rows

# The search for the farthest point gives up on more cells than this, and says how far it got.
MOST_CANDIDATES = 100_000
# Of a point and a side. The middle of a round domain is nearly as far from every side, and must try them all.
PAIRS_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class Distances:
    """`values` are at the vertices. The largest value between them may exceed `largest` by the fraction `slack`."""

    values: np.ndarray
    largest: float
    slack: float


def arrival(points: np.ndarray, faces: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Hopf and Lax's formula: the least of t(x) + |point − x| over a simplex, on which t is linear."""
    best = (times + np.linalg.norm(faces - points[:, None], axis=2)).min(axis=1)
    for size in range(2, faces.shape[1] + 1):
        for first, *others in combinations(range(faces.shape[1]), size):
            sides, offset = faces[:, others] - faces[:, first, None], points - faces[:, first]
            rises, inverse = times[:, others] - times[:, first, None], np.linalg.inv(sides @ sides.swapaxes(1, 2))
            foot, climb = (
                np.einsum("nij,nj->ni", inverse, each) for each in (np.einsum("nix,nx->ni", sides, offset), rises)
            )
            height = np.linalg.norm(offset - np.einsum("ni,nix->nx", foot, sides), axis=1)
            flatness = 1 - (climb * rises).sum(axis=1)
            way = height / np.sqrt(np.maximum(flatness, 1e-30))
            place = foot - way[:, None] * climb
            inside = (flatness > 0) & (place.min(axis=1) >= 0) & (place.sum(axis=1) <= 1)
            best = np.where(inside, np.minimum(best, times[:, first] + (place * rises).sum(axis=1) + way), best)
    return best


def marched(level: Level) -> Distances:
    """On any mesh, to first order in the size of its cells."""
    mesh = as_simplices(level.mesh, Region())[0]
    corners, far = mesh.cells.shape[1], 1e6 * len(mesh.cells) * mesh.extent
    rows = np.vstack([np.roll(mesh.cells, -corner, axis=1) for corner in range(corners)])
    rows = rows[~level.constrained[rows[:, 0]]]
    uses = csr_array(
        (np.ones(rows[:, 1:].size), (rows[:, 1:].ravel(), np.arange(len(rows)).repeat(corners - 1))),
        shape=(len(mesh.vertices), len(rows)),
    )
    values, pending = np.where(level.constrained, 0, far), level.constrained.copy()
    band = np.median(np.linalg.norm(mesh.vertices[rows[:, 0]] - mesh.vertices[rows[:, 1]], axis=1))
    while pending.any():
        # Only the nearest of the changed vertices go on, so that few have to be done again.
        front = np.flatnonzero(pending & (values <= values[pending].min() + band))
        pending[front], due = False, rows[np.unique(uses[front].indices)]
        before = values.copy()
        np.minimum.at(
            values, due[:, 0], arrival(mesh.vertices[due[:, 0]], mesh.vertices[due[:, 1:]], values[due[:, 1:]])
        )
        pending |= values < before - 1e-7 * band
    edges = edges_of(mesh.cells, mesh.shape)
    between = (
        values[edges].sum(axis=1) + np.linalg.norm(np.diff(mesh.vertices[edges], axis=1)[:, 0], axis=1)
    ).max() / 2
    return Distances(values, float(values.max()), float(between / values.max() - 1))


def is_euclidean(level: Level) -> bool:
    """Whether the domain is flat and all its boundary is Dirichlet, so that the shortest path to it is straight."""
    constrained = dict(level.dirichlet.closure())
    sides = all(
        shape in constrained and (find_rows(constrained[shape], rows) >= 0).all()
        for shape, rows in boundary(level.mesh)
    )
    return sides and len(level.mesh.axes) == level.mesh.dimension


def at_vertices(level: Level) -> np.ndarray:
    """Exactly if the domain allows."""
    return (euclidean(level, 1.0) if is_euclidean(level) else marched(level)).values


class _DirichletSet:
    """Its points, edges and faces. A point is nearest to the inside of one of them, straight across."""

    def __init__(self, level: Level) -> None:
        mesh, region = as_simplices(level.mesh, level.dirichlet)
        parts = [rows[distinct(rows)] for shape, rows in region.closure() if DIMENSION[shape] < mesh.dimension]
        self.parts = [mesh.vertices[rows] - mesh.centre for rows in parts]
        self.trees = [Nearby(part.mean(axis=1)) for part in self.parts]

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distance, and the entity as a row of (part, number)."""
        best, entity = np.full(len(points), np.inf), np.zeros((len(points), 2), dtype=int)
        for kind, (part, tree) in enumerate(zip(self.parts, self.trees, strict=True)):
            reach = np.linalg.norm(part - part.mean(axis=1, keepdims=True), axis=2).max()
            todo, tried = np.arange(len(points)), 0
            while len(todo) and tried < len(part):
                ranks = range(tried + 1, min(2 * tried + 4, tried + 1 + PAIRS_AT_ONCE // len(todo), len(part)) + 1)
                gaps, numbers = tree.nearest(points[todo], ranks)
                places, dirichlet = points[todo].repeat(len(ranks), axis=0), part[numbers.ravel()]
                found = arrival(places, dirichlet, np.zeros(dirichlet.shape[:2])).reshape(numbers.shape)
                least = np.arange(len(todo)), found.argmin(axis=1)
                nearer = found[least] < best[todo] * (1 + 1e-12)
                best[todo[nearer]] = found[least][nearer]
                entity[todo[nearer]] = np.column_stack([np.full(nearer.sum(), kind), numbers[least][nearer]])
                todo, tried = todo[gaps[:, -1] ** 2 - reach**2 < best[todo] ** 2], ranks[-1]
        return best, entity

    def distance(self, points: np.ndarray, entity: np.ndarray) -> np.ndarray:
        found = np.empty(len(points))
        for kind, part in enumerate(self.parts):
            own = entity[:, 0] == kind
            found[own] = arrival(points[own], part[entity[own, 1]], np.zeros((own.sum(), part.shape[1])))
        return found


def euclidean(level: Level, tolerance: float) -> Distances:
    """Exact at the vertices. Cells that may contain a farther point are halved until it is within the tolerance."""
    dirichlet, (mesh, constrained) = _DirichletSet(level), as_simplices(level.mesh, level.dirichlet)
    values, entity = dirichlet.nearest(mesh.vertices - mesh.centre)
    values[level.constrained] = 0
    rows = mesh.cells[find_rows(constrained.entities.get(mesh.shape, mesh.cells[:0]), mesh.cells) < 0]
    cells, nearest, largest = (mesh.vertices - mesh.centre)[rows], entity[rows], float(values.max())
    corners = cells.shape[1]
    while True:
        # The distance to one entity is convex, and so is the mean of two, which is exact along a ridge between them.
        to = [
            dirichlet.distance(cells.reshape(-1, 3), nearest[:, n].repeat(corners, axis=0)).reshape(-1, corners)
            for n in range(corners)
        ]
        bounds = np.min([(one + other).max(axis=1) / 2 for one in to for other in to], axis=0)
        cells = cells[bounds > largest * (1 + tolerance)]
        if not len(cells) or len(cells) > MOST_CANDIDATES:
            return Distances(values, largest, max(float(bounds.max()) / largest - 1, tolerance * (not len(cells))))
        nodes = np.hstack([cells, cells[:, EDGES[mesh.shape]].mean(axis=2)])
        distances, entity = dirichlet.nearest(nodes.reshape(-1, 3))
        children = CHILDREN[mesh.shape]
        cells, nearest = (
            nodes[:, children].reshape(-1, corners, 3),
            entity.reshape(len(nodes), -1, 2)[:, children].reshape(-1, corners, 2),
        )
        largest = max(largest, float(distances.max()))
