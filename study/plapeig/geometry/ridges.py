"""Lines of a planar mesh along the ridges of its distance function.

At large p, u has a sharp ridge midway between two facing walls. It snaps to the nearest line of the mesh, and no
affordable refinement brings one near enough. So the mesh is cut along it beforehand.
"""

from functools import partial

import numpy as np
import shapely

from plapeig.geometry.depth import NEARLY_AS_DEEP
from plapeig.geometry.domain import Level
from plapeig.geometry.mesh import Region
from plapeig.geometry.slicing import split_edges
from plapeig.geometry.topology import distinct, edges_of

# Two walls face each other if the cosine of the angle between the ways to them is below this.
FACING = -0.9
# A ridge that passes within this fraction of an edge's length from a vertex passes through it.
THROUGH_VERTEX = 2e-3


def along_ridges(level: Level) -> tuple[Level, np.ndarray]:
    """The level with its deep ridges as edges, and the ends of those edges as [edge, end, coordinate]."""
    mesh, nothing = level.mesh, np.empty((0, 2, 3))
    walls = (
        Region.union([level.dirichlet, *(region for _, region in level.robin)])
        .closure()
        .entities.get("interval", nothing)
    )
    if mesh.shape != "triangle" or len(mesh.axes) != 2 or not len(walls):
        return level, nothing
    flat = (mesh.vertices - mesh.centre)[:, mesh.axes]
    tree = shapely.STRtree(shapely.linestrings(flat[walls]))

    def to_wall(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points = shapely.points(places)
        ends = shapely.get_coordinates(shapely.shortest_line(points, tree.geometries[tree.nearest(points)]))
        depth = np.linalg.norm(ends[1::2] - ends[::2], axis=1)
        return (ends[1::2] - ends[::2]) / np.maximum(depth, 1e-300)[:, None], depth

    edges = edges_of(mesh.cells, mesh.shape)
    edges, (ways, depths) = edges[distinct(edges)], to_wall(flat)
    edges = edges[(ways[edges[:, 0]] * ways[edges[:, 1]]).sum(axis=1) < FACING]
    start, step, fractions = flat[edges[:, 0]], flat[edges[:, 1]] - flat[edges[:, 0]], np.full(len(edges), 0.5)
    if not len(edges):
        return level, nothing
    for halving in range(2, 26):
        way, depth = to_wall(start + fractions[:, None] * step)
        fractions += np.sign((way * ways[edges[:, 0]]).sum(axis=1)) / 2**halving
    deep = depth >= NEARLY_AS_DEEP * max(depth.max(), depths.max())
    inner = deep & (np.abs(fractions - 0.5) < 0.5 - THROUGH_VERTEX)
    level = level.cut(partial(split_edges, edges=edges[inner], fractions=fractions[inner]))
    cut = level.mesh
    on_ridge = np.arange(len(cut.vertices)) >= len(mesh.vertices)
    on_ridge[edges[deep & ~inner, np.round(fractions[deep & ~inner]).astype(int)]] = True
    sides = edges_of(cut.cells, cut.shape)
    return level, cut.vertices[sides[on_ridge[sides].all(axis=1)]]
