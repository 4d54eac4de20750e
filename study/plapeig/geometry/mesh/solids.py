"""Hexahedra, prisms and pyramids into tetrahedra that match across faces.

Each quadrilateral is split from its lowest corner, and each cell is the cone from its own lowest corner. Lowest is by
position, so neighbours agree even before they are welded.
"""

import numpy as np

from plapeig.geometry.mesh.polygons import GENERIC_DIRECTION

# The corners are numbered as in VTK, Gmsh, Abaqus and Exodus.
FACES: dict[str, list[tuple[int, ...]]] = {
    "hexahedron": [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
    "prism": [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "pyramid": [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
}
SOLID_CORNERS = {"hexahedron": 8, "prism": 6, "pyramid": 5}


def _lowest(vertices: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return (vertices[rows] @ GENERIC_DIRECTION).argmin(axis=1)


def split_faces(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Faces with the same number of corners, as [face, triangle, corner]."""
    size = faces.shape[1]
    turned = np.take_along_axis(faces, (np.arange(size) + _lowest(vertices, faces)[:, None]) % size, axis=1)
    return turned[:, [(0, corner, corner + 1) for corner in range(1, size - 1)]]


def tetrahedra(vertices: np.ndarray, cells: np.ndarray, shape: str) -> np.ndarray:
    return cones(vertices, cells, shape)[0]


def cones(vertices: np.ndarray, cells: np.ndarray, shape: str) -> tuple[np.ndarray, np.ndarray]:
    """The tetrahedra, and the cell that each is part of."""
    apex = cells[np.arange(len(cells)), _lowest(vertices, cells)]
    bases = np.concatenate([split_faces(vertices, cells[:, face]) for face in FACES[shape]], axis=1)
    found = np.dstack([bases, np.broadcast_to(apex[:, None], bases.shape[:2])]).reshape(-1, 4)
    whole = np.diff(np.sort(found, axis=1), axis=1).all(axis=1)
    return found[whole], np.flatnonzero(whole) // bases.shape[1]
