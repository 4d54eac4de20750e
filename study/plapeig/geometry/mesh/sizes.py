"""Lengths, areas and volumes of the parts of a mesh, on its true shape."""

from functools import cache
from itertools import product

import numpy as np

from plapeig.geometry.mesh import DIMENSION, Mesh, Region, simplex_measures
from plapeig.geometry.mesh.curving import GEOMETRY_DEGREE, Curving, node_shares
from plapeig.geometry.mesh.lagrange import Piecewise
from plapeig.geometry.mesh.slicing import as_simplices
from plapeig.geometry.mesh.topology import distinct

# Gauss points per direction, which integrate a planar curved cell exactly.
POINTS = 5
# Curved cells are measured so many at a time, which bounds the memory.
CELLS_AT_ONCE = 5000


@cache
def gauss_rule(shape: str, points: int = POINTS) -> tuple[np.ndarray, np.ndarray]:
    """Places in the reference cell, and their weights. A simplex is a collapsed cube."""
    nodes, shares = np.polynomial.legendre.leggauss(points)
    indices = np.array(list(product(range(points), repeat=DIMENSION[shape])), dtype=int)
    places = (1 + nodes[indices]) / 2
    weights = (shares[indices] / 2).prod(axis=1)
    for axis in range(1, DIMENSION[shape]) if shape != "quadrilateral" else ():
        left = 1 - places[:, :axis].sum(axis=1)
        places[:, axis] *= left
        weights *= left
    return places, weights


def stretches(tangents: np.ndarray) -> np.ndarray:
    """Of the measure, from the derivatives of a map as […, direction, coordinate]."""
    return np.sqrt(np.abs(np.linalg.det(tangents @ tangents.swapaxes(-1, -2))))


def curved_cells(mesh: Mesh, curving: Curving) -> Piecewise:
    """The map onto the true shape of each of these simplices."""
    corners = mesh.vertices[mesh.cells]
    nodes = node_shares(mesh.shape) @ corners
    cells = np.arange(len(nodes)).repeat(nodes.shape[1])
    moved = curving.in_cells(corners.mean(axis=1), cells, nodes.reshape(-1, 3))
    return Piecewise.by_cell(mesh.shape, GEOMETRY_DEGREE, moved.reshape(nodes.shape))


def _moments(geometry: Piecewise) -> np.ndarray:
    places, weights = gauss_rule(geometry.shape)
    jets = geometry.in_each_cell(places, slopes=True)
    sizes = stretches(jets[:, :, 1:]) * weights
    return np.append(sizes.sum(), np.einsum("cp,cpx->x", sizes, jets[:, :, 0]))


def _flat_moments(mesh: Mesh) -> np.ndarray:
    corners = mesh.vertices[mesh.cells]
    sizes = simplex_measures(corners) if mesh.dimension else np.ones(len(corners))
    return np.append(sizes.sum(), sizes @ corners.mean(axis=1))


def size_and_centre(mesh: Mesh, region: Region, curving: Curving | None = None) -> tuple[float, np.ndarray]:
    """Of the region's entities of the highest dimension. Points are counted."""
    mesh, region = as_simplices(mesh, region) if curving else (mesh, region)
    dimension = max((DIMENSION[shape] for shape, _ in region), default=0)
    moments = np.zeros(4)
    for shape, rows in (part for part in region if DIMENSION[part[0]] == dimension):
        rows = rows[distinct(rows)]
        if shape == "quadrilateral":
            for start in range(0, len(rows), CELLS_AT_ONCE):
                moments += _moments(
                    Piecewise.linear(Mesh(mesh.vertices, rows[start : start + CELLS_AT_ONCE], shape), mesh.vertices)
                )
            continue
        is_curved = np.zeros(len(rows), dtype=bool)
        if curving and dimension:
            is_curved = curving.at(np.abs(curving.displacements).max(axis=(1, 2)), mesh.vertices[rows].mean(axis=1)) > 0
            for start in range(0, is_curved.sum(), CELLS_AT_ONCE):
                chosen = rows[is_curved][start : start + CELLS_AT_ONCE]
                moments += _moments(curved_cells(Mesh(mesh.vertices, chosen, shape), curving))
        moments += _flat_moments(Mesh(mesh.vertices, rows[~is_curved], shape))
    return float(moments[0]), moments[1:] / (moments[0] or 1)
