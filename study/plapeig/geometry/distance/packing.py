"""Initial guesses for the second eigenfunction, from the largest pairs of equal disjoint balls in the domain.

As p → ∞, λ₂^(1/p) tends to one over their radius, and u has a peak at one centre and a pit at the other.
"""

from functools import cache

import numpy as np
from scipy.sparse import coo_array, triu

from plapeig.geometry.distance.maxima import along_edges, edge_graph
from plapeig.geometry.domain.level import Level

STARTS, MOST_PAIRS = 16, 4
# A pair within this factor of the best radius may be the best at large p. At any p, a lobe's shape counts for 1.5/p.
NEARLY_AS_LARGE, SHAPE = 0.9, 1.5
# The exponent of the smooth minimum of a pair's three bounds on its radius.
SHARPNESS = 12


def _graph(level: Level, p: float) -> coo_array:
    """Edges and the chords of two edges, in the metric that the weights make at this p."""
    mesh, near = level.mesh, edge_graph(level.mesh)
    slowness = np.ones(len(mesh.vertices))
    for name, weight in level.weights.items():
        logarithms = np.bincount(mesh.cells.ravel(), np.log(weight.values).ravel()) / np.bincount(mesh.cells.ravel())
        slowness *= np.exp((1 if name == "density" else -1) * logarithms / p)
    near = near + near.T
    one, other = triu(near + near @ near, k=1).coords
    lengths = np.linalg.norm(mesh.vertices[one] - mesh.vertices[other], axis=1) * (slowness[one] + slowness[other]) / 2
    return coo_array((lengths, (one, other)), shape=near.shape).tocsr()


def _distance(level: Level, graph: coo_array, p: float) -> np.ndarray:
    count = len(level.mesh.vertices)
    parts = level.effective_boundary(p)
    distances = [offset + along_edges(graph, np.flatnonzero(region.mask(count))) for offset, region in parts]
    return np.min([np.full(count, np.inf), *distances], axis=0)


def initial_guesses(level: Level, p: float) -> list[np.ndarray]:
    """For each of the best pairs that differ, a function with a peak at one centre and a pit at the other."""
    graph = _graph(level, p)
    distance = _distance(level, graph, p)
    away = cache(lambda vertex: along_edges(graph, vertex))
    inradius = min(distance.max(), away(0).max())

    def radii(centre: int) -> np.ndarray:
        bounds = (np.maximum(each / inradius, 1e-6) for each in (distance[centre], distance, away(centre) / 2))
        return sum(count * bound**-SHARPNESS for count, bound in zip((1, 1, 2), bounds, strict=True)) ** (
            -1 / SHARPNESS
        )

    pairs, unexplored = {}, np.where(distance >= 0.4 * inradius, np.inf, 0)
    for _ in range(STARTS):
        one = int(np.argmax(np.minimum(unexplored, 2 * distance)))
        unexplored = np.minimum(unexplored, away(one))
        other = int(radii(one).argmax())
        for _ in range(3):
            one, other = other, int(radii(other).argmax())
        pairs[one, other] = radii(one)[other]
    chosen: list[tuple[int, int]] = []
    for (one, other), radius in sorted(pairs.items(), key=lambda item: -item[1]):
        # Mirror images tie exactly, and one of them will do.
        same = any(
            np.isclose(pairs[a, b], radius, rtol=1e-9)
            or min(max(away(a)[one], away(b)[other]), max(away(a)[other], away(b)[one])) < radius * inradius / 2
            for a, b in chosen
        )
        if not same and radius * (1 + SHAPE / p) >= NEARLY_AS_LARGE * max(pairs.values()) and len(chosen) < MOST_PAIRS:
            chosen.append((one, other))
    return [
        _guess(distance, away(one), away(other), min(distance[one], distance[other], away(one)[other] / 2))
        for one, other in chosen
    ]


def _guess(distance: np.ndarray, to_one: np.ndarray, to_other: np.ndarray, radius: float) -> np.ndarray:
    """Its slope is at most 1/radius, and it is nowhere flat."""
    side = (to_other - to_one) / (2 * radius)
    return np.sign(side) * np.min(
        [distance / radius, np.abs(side), np.exp(-np.minimum(to_one, to_other) / radius)], axis=0
    )
