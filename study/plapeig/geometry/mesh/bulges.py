"""How far the elements of a file are from the flat simplices that stand for them."""

from itertools import product

import numpy as np

from plapeig.geometry.mesh import CORNERS
from plapeig.geometry.mesh.lagrange import lattice
from plapeig.geometry.mesh.polygons import area_vectors, warped
from plapeig.geometry.mesh.solids import FACES, SOLID_CORNERS
from plapeig.geometry.mesh.topology import set_numbers

# A node that is off its place by less than this share of its cell has only been rounded.
STRAIGHT = 1e-5
# So many cells show which place each node has in its cell.
_PROBES = 30


def bulges_of(vertices: np.ndarray, rows: np.ndarray, shape: str) -> np.ndarray:
    """For each element, the largest distance that it leaves its flat self by."""
    found, count = np.zeros(len(rows)), (CORNERS | SOLID_CORNERS).get(shape, rows.shape[1])
    if shape in ("point", "interval") or not len(rows):
        return found
    if shape in SOLID_CORNERS:
        found = _of_outer_faces(vertices, rows[:, :count], shape)
    if rows.shape[1] > count:
        found = np.maximum(found, _of_nodes(vertices[rows[:, :count]], vertices[rows[:, count:]], shape))
    return found


def warps_of(corners: np.ndarray) -> np.ndarray:
    """How far each polygon's corners are from its mean plane, or 0 if that is only rounding."""
    normals = area_vectors(corners)
    heights = np.einsum("pcx,px->pc", corners - corners.mean(axis=1, keepdims=True), normals)
    return warped(corners) * np.abs(heights).max(axis=1) / (np.linalg.norm(normals, axis=1) + 1e-300)


def _of_outer_faces(vertices: np.ndarray, cells: np.ndarray, shape: str) -> np.ndarray:
    """Splitting a warped face between two cells changes nothing."""
    faces = cells[:, [face for face in FACES[shape] if len(face) == 4]].reshape(-1, 4)
    numbers = set_numbers(faces)
    return (warps_of(vertices[faces]) * (np.bincount(numbers)[numbers] == 1)).reshape(len(cells), -1).max(axis=1)


def _of_nodes(corners: np.ndarray, nodes: np.ndarray, shape: str) -> np.ndarray:
    """Formats list the further nodes in different orders, so each is given the place of the lattice that fits best."""
    degree = 2
    while len(shares := _lattice_shares(shape, degree)) < corners.shape[1] + nodes.shape[1]:
        degree += 1
    probes = slice(None, None, 1 + len(corners) // _PROBES)
    distances = np.linalg.norm(nodes[probes, :, None] - (shares @ corners[probes])[:, None], axis=3)
    places = np.median(distances, axis=0).argmin(axis=1)
    offsets = np.linalg.norm(nodes - shares[places] @ corners, axis=2).max(axis=1)
    return offsets * (offsets > STRAIGHT * np.ptp(corners, axis=1).max(axis=1))


def _lattice_shares(shape: str, degree: int) -> np.ndarray:
    """Equally spaced points of a cell, as [point, corner]."""
    if shape == "quadrilateral":
        x, y = lattice(shape, degree).T
        return np.column_stack([(1 - x) * (1 - y), x * (1 - y), x * y, (1 - x) * y])
    if shape == "pyramid":
        layers = [(_lattice_shares("quadrilateral", size), size / degree) for size in range(1, degree + 1)]
        below = [np.column_stack([width * base, np.full(len(base), 1 - width)]) for base, width in layers]
        return np.vstack([*below, np.eye(5)[4]])
    if shape in SOLID_CORNERS:
        base = _lattice_shares("triangle" if shape == "prism" else "quadrilateral", degree)
        return np.array([np.r_[(1 - z) * row, z * row] for z, row in product(np.linspace(0, 1, degree + 1), base)])
    points = lattice(shape, degree)
    return np.column_stack([1 - points.sum(axis=1), points])
