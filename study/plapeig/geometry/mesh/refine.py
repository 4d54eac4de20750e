"""Uniform refinement, and the splitting of triangles into quadrilaterals."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plapeig.geometry.mesh import EDGES, Mesh, Region
from plapeig.geometry.mesh.topology import edges_of, find_rows, set_numbers

# Children in terms of the parent's corners, then its edge midpoints, then its centre.
CHILDREN = {
    "point": [[0]],
    "interval": [[0, 2], [2, 1]],
    "triangle": [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    "quadrilateral": [[0, 4, 8, 7], [4, 1, 5, 8], [8, 5, 2, 6], [7, 8, 6, 3]],
    # Bey's order, which keeps the shapes of all descendants within three classes.
    "tetrahedron": [
        [0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3], [4, 5, 6, 8], [4, 5, 7, 8], [5, 6, 8, 9], [5, 7, 8, 9],
    ],
}  # fmt: skip
QUADRILATERALS_OF_TRIANGLE = [[0, 3, 6, 5], [3, 1, 4, 6], [5, 6, 4, 2]]


class Placement:
    """Where new vertices go: on the flat cells here, and on a curved domain in subclasses."""

    def midpoints(self, ends: np.ndarray, on_boundary: np.ndarray) -> np.ndarray:
        return ends.mean(axis=1)

    def centres(self, corners: np.ndarray, midpoints: np.ndarray) -> np.ndarray:
        return 2 * midpoints.mean(axis=1) - corners.mean(axis=1)


FLAT = Placement()


@dataclass(frozen=True, eq=False)
class Refinement:
    """A mesh and its subdivision. Old vertices keep their numbers, and a cell's children are consecutive."""

    coarse: Mesh
    fine: Mesh
    edges: np.ndarray

    def prolongation(self) -> sparse.csr_array:
        """The matrix that interpolates vertex values from the coarse mesh to the fine one."""
        count = len(self.coarse.vertices)
        parents = [np.arange(count)[:, None], self.edges]
        if self.fine.shape == "quadrilateral":
            parents.append(self.coarse.cells)
        return sparse.vstack([_averaging(rows, count) for rows in parents], format="csr")

    def carry(self, region: Region) -> Region:
        """The same region of the fine mesh."""
        return Region.union(self._split(shape, rows) for shape, rows in region)

    def _split(self, shape: str, rows: np.ndarray) -> Region:
        count = len(self.coarse.vertices)
        near = np.flatnonzero(Region({shape: rows}).mask(count)[self.edges].all(axis=1))
        middle = np.append(near, -1)[find_rows(self.edges[near], edges_of(rows, shape))].reshape(len(rows), -1)
        in_mesh = (middle >= 0).all(axis=1)
        if shape == self.coarse.shape:
            parent = find_rows(self.coarse.cells, rows)
            in_mesh = parent >= 0
            children = self.fine.cells.reshape(len(self.coarse.cells), -1)[parent[in_mesh]]
            split = Region({self.fine.shape: children.reshape(-1, self.fine.cells.shape[1])})
        else:
            nodes = np.hstack([rows, count + middle])[in_mesh]
            split = Region({shape: nodes[:, CHILDREN[shape]].reshape(-1, rows.shape[1])})
        return Region.union([split, Region({"point": rows[~in_mesh].reshape(-1, 1)})])


def refine(mesh: Mesh, placement: Placement = FLAT) -> Refinement:
    """Halve every edge."""
    return _subdivide(mesh, mesh.shape, CHILDREN[mesh.shape], placement)


def split_into_quadrilaterals(mesh: Mesh) -> Refinement:
    """Split each triangle into three quadrilaterals that meet at its centroid."""
    return _subdivide(mesh, "quadrilateral", QUADRILATERALS_OF_TRIANGLE, FLAT)


def _subdivide(mesh: Mesh, shape: str, children: list[list[int]], placement: Placement) -> Refinement:
    sides = edges_of(mesh.cells, mesh.shape)
    numbers = set_numbers(sides)
    edges = np.empty((numbers.max() + 1, 2), dtype=sides.dtype)
    edges[numbers] = sides
    cell_edges = numbers.reshape(len(mesh.cells), len(EDGES[mesh.shape]))
    midpoints = placement.midpoints(mesh.vertices[edges], np.bincount(numbers) == 1)
    points, nodes = [mesh.vertices, midpoints], [mesh.cells, len(mesh.vertices) + cell_edges]
    if shape == "quadrilateral":
        points.append(placement.centres(mesh.vertices[mesh.cells], midpoints[cell_edges]))
        nodes.append(len(mesh.vertices) + len(edges) + np.arange(len(mesh.cells))[:, None])
    vertices = np.concatenate(points)
    # Round-off must not lift a planar mesh out of its plane.
    constant = np.ptp(mesh.vertices, axis=0) == 0
    vertices[:, constant] = mesh.vertices[0, constant]
    cells = np.hstack(nodes)[:, children].reshape(-1, len(children[0]))
    return Refinement(mesh, Mesh(vertices, cells, shape), edges)


def _averaging(rows: np.ndarray, count: int) -> sparse.csr_array:
    width = rows.shape[1]
    starts, columns = np.arange(0, rows.size + 1, width, dtype=np.int32), rows.ravel().astype(np.int32)
    return sparse.csr_array((np.full(rows.size, 1 / width), columns, starts), shape=(len(rows), count))
