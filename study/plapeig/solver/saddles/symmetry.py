"""Candidates that a symmetry of a planar domain takes to each other. They have one eigenvalue, so one of them will do.

No mesh is exactly symmetric, so each would otherwise be refined to the tolerance before they were seen to tie.
"""

import numpy as np

from plapeig.geometry.mesh.inverse import Inverse
from plapeig.geometry.mesh.lagrange import Piecewise, lattice
from plapeig.geometry.mesh.topology import boundary, find_rows
from plapeig.solver.adaptive.adapted import Adapted
from plapeig.solver.adaptive.base import AdaptiveMesh

# Two candidates are one if they differ by this share in the mean square. Saddles of different kinds differ far more.
ALIKE = 0.1
# The share of the tolerance that a defect of the symmetry may cost.
FOR_DEFECT = 0.05
# Each side of the mesh is sampled at the nodes of this degree.
SIDE_DEGREE = 6
# The functions are compared at so many vertices, and under so many rotations, at most.
MOST_COMPARED = 200
MOST_ROTATIONS = 120


def _is_uniform(mesh: AdaptiveMesh) -> bool:
    """Whether the domain is planar, with no weight, and one condition on all of its boundary."""
    level = mesh.level
    if level.mesh.shape != "triangle" or len(level.mesh.axes) != 2 or level.weights:
        return False
    sides = boundary(level.mesh).entities["interval"]
    if not level.dirichlet:
        return bool(np.ptp(level.β_at(sides)) == 0)
    held = dict(level.dirichlet)
    return (
        held.keys() == {"interval"}
        and len(held["interval"]) == len(sides)
        and find_rows(sides, held["interval"]).min() >= 0
    )


def _thinned(values: np.ndarray, most: int) -> np.ndarray:
    return values[:: 1 + len(values) // most]


class _Outline:
    """The true boundary. Points of the plane are complex numbers here, measured from its centroid."""

    def __init__(self, mesh: AdaptiveMesh) -> None:
        first = mesh.first
        self._first = first
        ends = (first.vertices - first.centre)[:, first.axes][boundary(first).entities["interval"]]
        fractions = lattice("interval", SIDE_DEGREE)
        parameters = ends[:, :1] + fractions * (ends[:, 1:] - ends[:, :1])
        nodes = mesh.in_space(parameters.reshape(-1, 2))
        curve = Piecewise.by_cell("interval", SIDE_DEGREE, nodes.reshape(len(ends), -1, 3))
        self._inverse = Inverse(curve)
        places, weights = np.polynomial.legendre.leggauss(SIDE_DEGREE + 1)
        jets = curve.in_each_cell((1 + places[:, None]) / 2, slopes=True)
        lengths = weights / 2 * np.linalg.norm(jets[:, :, 1], axis=2)
        self.length = lengths.sum()
        self._centre = np.einsum("sk,skx->x", lengths, jets[:, :, 0]) / self.length
        self.points = self.in_plane(nodes)

    def in_plane(self, places: np.ndarray) -> np.ndarray:
        return (places - self._centre)[:, self._first.axes] @ [1, 1j]

    def in_space(self, points: np.ndarray) -> np.ndarray:
        places = np.tile(self._centre, (points.size, 1))
        places[:, self._first.axes] += np.column_stack([points.real.ravel(), points.imag.ravel()])
        return places

    def images(self, points: np.ndarray, defect: float) -> np.ndarray:
        """As [isometry, point], under those that take the farthest point of the boundary to one as far."""
        radii = np.abs(self.points)
        farthest = _thinned(self.points[radii > radii.max() - defect], MOST_ROTATIONS)
        directions = farthest / np.abs(farthest)
        turned = points / directions[0]
        return np.vstack([np.outer(directions, turned), np.outer(directions, turned.conj())])

    def is_kept_by(self, isometry: int, defect: float) -> bool:
        image = self.images(self.points, defect)[isometry]
        return bool(self._inverse.locate(self.in_space(image), defect).cells.min() >= 0)


def without_images(candidates: list[Adapted], tol: float) -> list[Adapted]:
    """All are on one first mesh, and of any that are images of each other the first is kept."""
    mesh = candidates[0].mesh
    if len(candidates) == 1 or not _is_uniform(mesh):
        return candidates
    outline = _Outline(mesh)
    width = float(mesh.sizes.sum()) / 2 / outline.length
    defect = FOR_DEFECT * tol * width / candidates[0].latest.p
    places = _thinned(mesh.places(candidates[0].branch.space.V), MOST_COMPARED)
    functions = [mesh.whole(each.branch.space, each.latest.u) for each in candidates]
    here = functions[0].locate(places)
    images = outline.images(outline.in_plane(places), defect)
    there = functions[0].locate(outline.in_space(images))

    def are_images(one: int, other: int) -> bool:
        u = np.nan_to_num(functions[one].values_at(here))
        moved = np.nan_to_num(functions[other].values_at(there)).reshape(images.shape)
        cosines = np.abs(moved @ u) / (np.linalg.norm(moved, axis=1) * np.linalg.norm(u) + 1e-300)
        return bool(2 - 2 * cosines.max() < ALIKE**2) and outline.is_kept_by(int(cosines.argmax()), defect)

    kept: list[int] = []
    for number in range(len(candidates)):
        if not any(are_images(earlier, number) for earlier in kept):
            kept.append(number)
    return [candidates[number] for number in kept]
