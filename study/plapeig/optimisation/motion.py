"""From the optimiser's variables to a shape of the right area, and from the shape to the vertices of its mesh."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from plapeig.geometry.mesh import Mesh, in_space
from plapeig.geometry.mesh.locate import interpolation
from plapeig.geometry.mesh.topology import boundary, edges_of
from plapeig.optimisation.shape import Shape

# The metric smooths over this length, relative to the radius of a disk of the same area.
SMOOTHING = 0.35


class Controls:
    """A unit of the variables is a displacement of one radius in the H¹ norm along the boundary."""

    def __init__(self, shape: Shape, area: float) -> None:
        self.shape, self.area, free, radius = shape, area, shape.free, np.sqrt(area / np.pi)
        lengths, count = shape.lengths / radius, len(free)
        difference = np.eye(count)[shape.following] - np.eye(count)
        metric = np.diag(lengths + lengths[shape.preceding]) / 2 + SMOOTHING**2 * difference.T @ (
            difference / lengths[:, None]
        )
        stiffness, modes = np.linalg.eigh(metric[np.ix_(free, free)] / (2 * np.pi))
        self._basis = np.zeros((count, free.sum()))
        self._basis[free] = radius * (modes / np.sqrt(stiffness)) @ modes.T
        self.size = 2 * int(free.sum())
        # The area is restored by a dilation, or else along the smoothed normal.
        normal = self._basis @ (self._basis.T @ shape.area_gradient) / radius**2
        self._swelling = shape.points - shape.points.mean(axis=0) if free.all() else normal

    def shape_at(self, variables: np.ndarray) -> Shape | None:
        """None if it cannot have the right area."""
        moved = self.shape.at(self.shape.points + self._basis @ variables.reshape(-1, 2))
        slope, curvature = (moved.area_gradient * self._swelling).sum(), moved.at(self._swelling).area
        discriminant = slope**2 + 4 * curvature * (self.area - moved.area)
        if slope <= 0 or discriminant <= 0:
            return None
        return moved.at(moved.points + 2 * (self.area - moved.area) / (slope + np.sqrt(discriminant)) * self._swelling)

    def gradient(self, shape: Shape, by_point: np.ndarray) -> np.ndarray:
        normal = shape.area_gradient
        return (
            self._basis.T @ (by_point - normal * (by_point * self._swelling).sum() / (normal * self._swelling).sum())
        ).ravel()


class Extension:
    """`matrix` takes the displacements of a shape's points to those of its mesh, exactly if they are affine."""

    def __init__(self, shape: Shape, mesh: Mesh) -> None:
        self.shape, self.mesh, self._corners = shape, mesh, mesh.vertices[mesh.cells, :2]
        rim = boundary(mesh).mask(len(mesh.vertices))
        self.matrix = np.zeros((len(rim), len(shape.points)))
        self.matrix[rim] = interpolation(in_space(shape.points), shape.sides, mesh.vertices[rim]).toarray()
        # Mean value weights are positive, and reproduce linear functions.
        edges, ways = edges_of(mesh.cells, "triangle"), (np.roll(self._corners, -1, axis=1) - self._corners) @ [1, 1j]
        tangents = np.tan(np.abs(np.angle(-np.roll(ways, 1, axis=1) / ways)) / 2)
        weights = np.r_[(tangents / np.abs(ways)).ravel(), (np.roll(tangents, -1, axis=1) / np.abs(ways)).ravel()]
        pulls = sparse.coo_array((weights, tuple(np.vstack([edges, edges[:, ::-1]]).T))).tocsr()
        balance = (sparse.diags_array(pulls.sum(axis=1)) - pulls).tocsr()[~rim]
        if not rim.all():
            self.matrix[~rim] = -splu(balance[:, ~rim].tocsc()).solve(balance[:, rim] @ self.matrix[rim])

    def distortion(self, shape: Shape) -> float:
        """The most that a cell is stretched one way against another, or changed in area. Infinite if one folds."""
        moved = self._corners + (self.matrix @ (shape.points - self.shape.points))[self.mesh.cells]
        change = np.linalg.solve(*(each[:, 1:] - each[:, :1] for each in (self._corners, moved)))
        if not (np.linalg.det(change) > 0).all():
            return np.inf
        most, least = np.linalg.svd(change, compute_uv=False).T
        return float(np.max([most / least, most, 1 / least]))
