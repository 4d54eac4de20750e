"""Finding points near other points."""

import numpy as np

from plapeig.geometry.mesh.topology import components


class Nearby:
    def __init__(self, points: np.ndarray) -> None:
        from scipy.spatial import KDTree

        # Firedrake's kernels flush subnormals to zero, after which KDTree recurses for ever on coordinates of 0.
        self.points, self._shift = points, (np.linalg.norm(np.ptp(points, axis=0)) or 1.0) - points.min(axis=0)
        self._tree = KDTree(points + self._shift)

    def nearest(self, places: np.ndarray, ranks: range, limit: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
        """The distances and numbers of the points of these ranks, counted from 1, as [place, rank]."""
        return self._tree.query(places + self._shift, k=list(ranks), distance_upper_bound=limit)

    def within(self, places: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each place and point that are that near."""
        found = self._tree.query_ball_point(places + self._shift, radii)
        return np.repeat(np.arange(len(places)), list(map(len, found))), np.concatenate(found).astype(int)

    def pairs(self, distance: float) -> np.ndarray:
        return self._tree.query_pairs(distance, output_type="ndarray")

    def clusters(self, distance: float) -> np.ndarray:
        """For each point, the first of those that steps this short connect it with."""
        return firsts(len(self.points), self.pairs(distance))


def firsts(count: int, pairs: np.ndarray) -> np.ndarray:
    """For each of so many items, the first of those that the pairs connect it with."""
    labels = components(count, *pairs.T)
    return np.unique(labels, return_index=True)[1][labels]
