"""The paper's five domains and the ball, each scaled so that the largest distance to its boundary is 1."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from plapeig.geometry.mesh import Mesh, in_space
from plapeig.geometry.mesh.lagrange import Piecewise, lattice, reference_corners
from plapeig.geometry.mesh.refine import FLAT, Placement

SPHERE_RADIUS = 2 / np.pi
TUBE_RADIUS = 2 / np.pi
RING_RADIUS = 2 * TUBE_RADIUS
# A vertex that was put on the curved surface or boundary is off it by less than this.
ON_RADIUS = 1e-12
# Of the gap between a chord and its arc.
MEAN_OVER_LARGEST = 2 / 3

_SQUARE = np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]])
_FIVE_CELLS = np.array([[4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]])


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


class OnDisk(Placement):
    def midpoints(self, ends: np.ndarray, on_boundary: np.ndarray) -> np.ndarray:
        points = ends.mean(axis=1)
        points[on_boundary] = unit(points[on_boundary])
        return points


class InBall(Placement):
    """Every vertex lies on one of a set of concentric spheres."""

    def midpoints(self, ends: np.ndarray, on_boundary: np.ndarray) -> np.ndarray:
        return unit(ends.mean(axis=1)) * np.linalg.norm(ends, axis=2).mean(axis=1, keepdims=True)


class OnSphere(Placement):
    def midpoints(self, ends: np.ndarray, on_boundary: np.ndarray) -> np.ndarray:
        return SPHERE_RADIUS * unit(ends.mean(axis=1))

    def centres(self, corners: np.ndarray, midpoints: np.ndarray) -> np.ndarray:
        """The weighted geodesic mean. Projecting the flat mean instead moves λ by up to 7e-4."""
        points = unit(np.concatenate([corners, midpoints], axis=1))
        weights = np.repeat([-0.25, 0.5], 4)
        mean = unit(super().centres(corners, midpoints))
        for _ in range(50):
            cosine = np.einsum("cpx,cx->cp", points, mean)
            tangents = points - cosine[..., None] * mean[:, None]
            angle = np.arctan2(np.linalg.norm(tangents, axis=2), cosine)
            step = np.einsum("cp,cpx->cx", weights / np.sinc(angle / np.pi), tangents)
            mean = unit(mean + step)
            if np.abs(step).max() < 1e-14:
                break
        return SPHERE_RADIUS * mean


def torus_point(around: np.ndarray, across: np.ndarray) -> np.ndarray:
    """The point at the given angles around the axis and across the tube."""
    radius = RING_RADIUS + TUBE_RADIUS * np.cos(across)
    return np.stack([radius * np.cos(around), radius * np.sin(around), TUBE_RADIUS * np.sin(across)], axis=-1)


def torus_angles(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, y, z = np.moveaxis(points, -1, 0)
    return np.arctan2(y, x), np.arctan2(np.abs(z), np.hypot(x, y) - RING_RADIUS)


class OnTorus(Placement):
    def midpoints(self, ends: np.ndarray, on_boundary: np.ndarray) -> np.ndarray:
        return self._mean(ends)

    def centres(self, corners: np.ndarray, midpoints: np.ndarray) -> np.ndarray:
        return self._mean(corners)

    @staticmethod
    def _mean(points: np.ndarray) -> np.ndarray:
        around, across = torus_angles(points)
        return torus_point(np.angle(np.exp(1j * around).mean(axis=1)), across.mean(axis=1))


def _disk() -> Mesh:
    outer = _SQUARE / np.sqrt(2)
    return Mesh(in_space(np.vstack([outer, outer / (1 + np.sqrt(2))])), _FIVE_CELLS, "quadrilateral")


def _hemisphere() -> Mesh:
    equator = in_space(_SQUARE / np.sqrt(2))
    top = in_space(_SQUARE / np.sqrt(8)) + np.array([0, 0, np.sqrt(3) / 2])
    return Mesh(SPHERE_RADIUS * np.vstack([equator, top]), _FIVE_CELLS, "quadrilateral")


def _half_torus() -> Mesh:
    around, across = np.meshgrid(np.arange(6) * np.pi / 3, np.arange(3) * np.pi / 2, indexing="ij")
    here = np.arange(18).reshape(6, 3)
    onward = np.roll(here, -1, axis=0)
    cells = np.stack([here[:, :-1], onward[:, :-1], onward[:, 1:], here[:, 1:]], axis=-1).reshape(-1, 4)
    return Mesh(torus_point(around, across).reshape(-1, 3), cells, "quadrilateral")


def _octahedron() -> Mesh:
    cells = np.array([(0, *corners) for corners in product((1, 4), (2, 5), (3, 6))])
    return Mesh(np.vstack([np.zeros(3), np.eye(3), -np.eye(3)]), cells, "tetrahedron")


def _from_origin(points: np.ndarray) -> np.ndarray:
    return np.linalg.norm(points, axis=-1)


def _on_sphere(points: np.ndarray) -> np.ndarray:
    return _from_origin(points) / SPHERE_RADIUS


def _from_core(points: np.ndarray) -> np.ndarray:
    x, y, z = np.moveaxis(points, -1, 0)
    return np.hypot(np.hypot(x, y) - RING_RADIUS, z) / TUBE_RADIUS


@dataclass(frozen=True)
class Builtin:
    """`radius` is a distance from the centre, or from the tube's core, that is 1 on the curved surface or boundary.

    `measures` are those of the domain and of its boundary.
    """

    coarse: Callable[[], Mesh]
    placement: Placement
    default_refinement: int
    conforming: bool = True
    radius: Callable[[np.ndarray], np.ndarray] | None = None
    measures: tuple[float, float] = field(kw_only=True)

    def measures_at(self, scale: float) -> tuple[float, float]:
        dimension = self.coarse().dimension
        return self.measures[0] * scale**dimension, self.measures[1] * scale ** (dimension - 1)


BUILTINS = {
    "interval": Builtin(
        lambda: Mesh(in_space(np.array([-1.0, 1.0])), np.array([[0, 1]]), "interval"), FLAT, 8, measures=(2, 2)
    ),
    "disk": Builtin(_disk, OnDisk(), 5, radius=_from_origin, measures=(np.pi, 2 * np.pi)),
    "square": Builtin(
        lambda: Mesh(in_space(_SQUARE), np.array([[0, 1, 2, 3]]), "quadrilateral"), FLAT, 6, measures=(4, 8)
    ),
    "hemisphere": Builtin(
        _hemisphere,
        OnSphere(),
        5,
        conforming=False,
        radius=_on_sphere,
        measures=(2 * np.pi * SPHERE_RADIUS**2, 2 * np.pi * SPHERE_RADIUS),
    ),
    "half-torus": Builtin(
        _half_torus,
        OnTorus(),
        4,
        conforming=False,
        radius=_from_core,
        measures=(2 * np.pi**2 * RING_RADIUS * TUBE_RADIUS, 4 * np.pi * RING_RADIUS),
    ),
    "ball": Builtin(_octahedron, InBall(), 4, radius=_from_origin, measures=(4 * np.pi / 3, 4 * np.pi)),
}


def missed_shares(name: str | None, scale: float, cells: Piecewise) -> np.ndarray | None:
    """The share by which each of these cells misses a curved built-in domain, on which its corners lie.

    On a surface, a cell that is off by a share δ of the radius misses 2δ of its area. Elsewhere only the boundary
    counts, and δ is set against the cell's depth.
    """
    if name is None or (radius := BUILTINS[name].radius) is None:
        return None
    corners, points = reference_corners(cells.shape), lattice(cells.shape, cells.degree + 1)
    at_corners = radius(cells.in_each_cell(corners)[:, :, 0] / scale)
    count = len(at_corners)
    near = np.flatnonzero(at_corners.max(axis=1) > 1 - ON_RADIUS)
    cells, at_corners = replace(cells, cell_nodes=cells.cell_nodes[near]), at_corners[near]
    corner_basis = replace(cells, nodes=corners).basis(points)[:, 0]
    on_radius = at_corners @ corner_basis.T > 1 - ON_RADIUS
    gaps = np.abs(radius(cells.in_each_cell(points)[:, :, 0] / scale) - 1) * on_radius
    depths = np.where(on_radius.all(axis=1), 1 / 2, np.ptp(at_corners, axis=1))
    shares = np.zeros(count)
    shares[near] = MEAN_OVER_LARGEST * gaps.max(axis=1) / depths
    return shares
