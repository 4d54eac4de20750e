"""Parts of a mesh that touch only at a point, or in a volume only along an edge.

A set of codimension c has no capacity for p ≤ c. Functions of W^(1,p) on its two sides are then independent.
"""

from itertools import combinations

import numpy as np

from plapeig.geometry.mesh import EDGES, FACETS, Mesh, Region
from plapeig.geometry.mesh.topology import components, distinct, find_rows, set_numbers


def separated(mesh: Mesh, p: float = 1) -> tuple[Mesh, np.ndarray]:
    """The same cells, with a copy of a vertex for each further part that only touches there, and each one's original.

    Old vertices keep their numbers.
    """
    count = len(mesh.vertices)
    if mesh.dimension == 1 or p > mesh.dimension:
        return mesh, np.arange(count)
    joints = np.array(EDGES[mesh.shape] if p > 2 else FACETS[mesh.shape])
    corners = np.arange(mesh.cells.size).reshape(mesh.cells.shape)[:, joints].reshape(-1, joints.shape[1])
    vertex_of = mesh.cells.ravel()
    corners = np.take_along_axis(corners, vertex_of[corners].argsort(axis=1), axis=1)
    numbers = set_numbers(vertex_of[corners])
    partners = np.empty((numbers.max() + 1, joints.shape[1]), dtype=corners.dtype)
    partners[numbers] = corners
    # A fan is a group of cells around one vertex that shared joints connect.
    fan_of = components(mesh.cells.size, corners, partners[numbers])
    originals = vertex_of[np.unique(fan_of, return_index=True)[1]]
    is_copy = np.ones(len(originals), dtype=bool)
    is_copy[np.unique(originals, return_index=True)[1]] = False
    if not is_copy.any():
        return mesh, np.arange(count)
    new_number = np.where(is_copy, count + np.cumsum(is_copy) - 1, originals)
    origin = np.concatenate([np.arange(count), originals[is_copy]])
    return Mesh(mesh.vertices[origin], new_number[fan_of].reshape(mesh.cells.shape), mesh.shape), origin


def on_copies(region: Region, joined: Mesh, apart: Mesh) -> Region:
    """The region in a mesh that has the same cells with other vertex numbers."""
    found = {}
    for shape, rows in region:
        sides = EDGES[joined.shape] if shape == "interval" else combinations(range(joined.cells.shape[1]), len(rows[0]))
        local = np.array(list(sides))
        old = joined.cells[:, local].reshape(-1, local.shape[1])
        new = apart.cells[:, local].reshape(old.shape)[find_rows(rows, old) >= 0]
        found[shape] = new[distinct(new)]
    return Region(found)
