"""The distance to the Dirichlet set, and its largest value."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array

from plapeig.geometry.domain import Level
from plapeig.geometry.mesh import DIMENSION, EDGES, Region
from plapeig.geometry.nearby import Nearby
from plapeig.geometry.refine import CHILDREN
from plapeig.geometry.slicing import as_simplices
from plapeig.geometry.topology import boundary, distinct, edges_of, find_rows

# The search for the deepest point gives up on more cells than this, and says how far it got.
MOST_CANDIDATES = 100_000
# Of a point and a wall. The middle of a round domain is nearly as far from every wall, and must try them all.
PAIRS_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class Depths:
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


def marched(level: Level) -> Depths:
    """On any mesh, to first order in the size of its cells."""
    mesh = as_simplices(level.mesh, Region())[0]
    corners, far = mesh.cells.shape[1], 1e6 * len(mesh.cells) * mesh.extent
    rows = np.vstack([np.roll(mesh.cells, -corner, axis=1) for corner in range(corners)])
    rows = rows[~level.held[rows[:, 0]]]
    uses = csr_array(
        (np.ones(rows[:, 1:].size), (rows[:, 1:].ravel(), np.arange(len(rows)).repeat(corners - 1))),
        shape=(len(mesh.vertices), len(rows)),
    )
    values, pending = np.where(level.held, 0, far), level.held.copy()
    stride = np.median(np.linalg.norm(mesh.vertices[rows[:, 0]] - mesh.vertices[rows[:, 1]], axis=1))
    while pending.any():
        # Only the nearest of the changed vertices go on, so that few have to be done again.
        front = np.flatnonzero(pending & (values <= values[pending].min() + stride))
        pending[front], due = False, rows[np.unique(uses[front].indices)]
        before = values.copy()
        np.minimum.at(
            values, due[:, 0], arrival(mesh.vertices[due[:, 0]], mesh.vertices[due[:, 1:]], values[due[:, 1:]])
        )
        pending |= values < before - 1e-7 * stride
    edges = edges_of(mesh.cells, mesh.shape)
    between = (
        values[edges].sum(axis=1) + np.linalg.norm(np.diff(mesh.vertices[edges], axis=1)[:, 0], axis=1)
    ).max() / 2
    return Depths(values, float(values.max()), float(between / values.max() - 1))


def is_walled_in(level: Level) -> bool:
    """Whether the domain is flat and all its boundary is held, so that the nearest held point is in plain sight."""
    held = dict(level.dirichlet.closure())
    sides = all(shape in held and (find_rows(held[shape], rows) >= 0).all() for shape, rows in boundary(level.mesh))
    return sides and len(level.mesh.axes) == level.mesh.dimension


class _Walls:
    """The held points, edges and faces. A point is nearest to the inside of one of them, straight across."""

    def __init__(self, level: Level) -> None:
        mesh, region = as_simplices(level.mesh, level.dirichlet)
        parts = [rows[distinct(rows)] for shape, rows in region.closure() if DIMENSION[shape] < mesh.dimension]
        self.parts = [mesh.vertices[rows] - mesh.centre for rows in parts]
        self.trees = [Nearby(part.mean(axis=1)) for part in self.parts]

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distance, and the wall as a row of (part, number)."""
        best, wall = np.full(len(points), np.inf), np.zeros((len(points), 2), dtype=int)
        for kind, (part, tree) in enumerate(zip(self.parts, self.trees, strict=True)):
            reach = np.linalg.norm(part - part.mean(axis=1, keepdims=True), axis=2).max()
            todo, tried = np.arange(len(points)), 0
            while len(todo) and tried < len(part):
                ranks = range(tried + 1, min(2 * tried + 4, tried + 1 + PAIRS_AT_ONCE // len(todo), len(part)) + 1)
                gaps, numbers = tree.nearest(points[todo], ranks)
                places, walls = points[todo].repeat(len(ranks), axis=0), part[numbers.ravel()]
                found = arrival(places, walls, np.zeros(walls.shape[:2])).reshape(numbers.shape)
                least = np.arange(len(todo)), found.argmin(axis=1)
                nearer = found[least] < best[todo] * (1 + 1e-12)
                best[todo[nearer]] = found[least][nearer]
                wall[todo[nearer]] = np.column_stack([np.full(nearer.sum(), kind), numbers[least][nearer]])
                todo, tried = todo[gaps[:, -1] ** 2 - reach**2 < best[todo] ** 2], ranks[-1]
        return best, wall

    def distance(self, points: np.ndarray, wall: np.ndarray) -> np.ndarray:
        found = np.empty(len(points))
        for kind, part in enumerate(self.parts):
            own = wall[:, 0] == kind
            found[own] = arrival(points[own], part[wall[own, 1]], np.zeros((own.sum(), part.shape[1])))
        return found


def in_plain_sight(level: Level, tolerance: float) -> Depths:
    """Exact at the vertices. Cells that may hold a deeper point are halved until it is within the tolerance."""
    walls, (mesh, held) = _Walls(level), as_simplices(level.mesh, level.dirichlet)
    values, wall = walls.nearest(mesh.vertices - mesh.centre)
    values[level.held] = 0
    rows = mesh.cells[find_rows(held.entities.get(mesh.shape, mesh.cells[:0]), mesh.cells) < 0]
    cells, nearest, largest = (mesh.vertices - mesh.centre)[rows], wall[rows], float(values.max())
    corners = cells.shape[1]
    while True:
        # The distance to one wall is convex, and so is the mean of two, which is exact along a ridge between them.
        to = [
            walls.distance(cells.reshape(-1, 3), nearest[:, n].repeat(corners, axis=0)).reshape(-1, corners)
            for n in range(corners)
        ]
        bounds = np.min([(one + other).max(axis=1) / 2 for one in to for other in to], axis=0)
        cells = cells[bounds > largest * (1 + tolerance)]
        if not len(cells) or len(cells) > MOST_CANDIDATES:
            return Depths(values, largest, max(float(bounds.max()) / largest - 1, tolerance * (not len(cells))))
        nodes = np.hstack([cells, cells[:, EDGES[mesh.shape]].mean(axis=2)])
        depths, wall = walls.nearest(nodes.reshape(-1, 3))
        children = CHILDREN[mesh.shape]
        cells, nearest = (
            nodes[:, children].reshape(-1, corners, 3),
            wall.reshape(len(nodes), -1, 2)[:, children].reshape(-1, corners, 2),
        )
        largest = max(largest, float(depths.max()))
