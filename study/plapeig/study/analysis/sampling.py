"""The measure that the paper's "L² error" columns turn out to have: a root mean square over points."""

import numpy as np

from plapeig.exact import interval
from plapeig.geometry.domain.weight import corner_basis
from plapeig.geometry.mesh import Mesh

POINTS_ON_INTERVAL = 1025
# A point is in a cell if its reference coordinates are within this of it.
IN_CELL = 1e-10
# The Gauss–Newton method ends at so small a step, and takes far fewer than so many.
SETTLED, MOST_STEPS = 1e-13, 30


def on_interval(mesh: Mesh, u: np.ndarray, p: float) -> float:
    """Against the exact eigenfunction, at equally spaced points."""
    x, points = mesh.vertices[:, 0], np.linspace(-1, 1, POINTS_ON_INTERVAL)
    sampled = np.interp(points, np.sort(x), u[np.argsort(x)])
    return float(np.sqrt(np.mean((sampled - interval.eigenfunction(points, p)) ** 2)))


def at_reference_nodes(coarse: Mesh, u: np.ndarray, fine: Mesh, reference: np.ndarray) -> np.ndarray:
    """For each column of vertex values. A node that projects into no coarse cell is counted, and adds nothing."""
    nodes, cells, places = projected(coarse, fine)
    sampled = np.einsum("nc,nck->nk", corner_basis(coarse.shape, places)[0], u[coarse.cells[cells]])
    return np.sqrt(((sampled - reference[nodes]) ** 2).sum(axis=0) / len(fine.vertices))


def projected(coarse: Mesh, fine: Mesh) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes of a refinement that project orthogonally into a coarse quadrilateral, that cell, and where in it.

    Only the cells that a node's own cells descend from are tried.
    """
    ancestors = np.arange(len(fine.cells)) // (len(fine.cells) // len(coarse.cells))
    nodes, cells = np.divmod(np.unique(fine.cells * len(coarse.cells) + ancestors[:, None]), len(coarse.cells))
    places = _feet(coarse.vertices[coarse.cells[cells]], fine.vertices[nodes])
    inside = np.flatnonzero((np.abs(places - 0.5) <= 0.5 + IN_CELL).all(axis=1))
    first = inside[np.unique(nodes[inside], return_index=True)[1]]
    return nodes[first], cells[first], places[first]


def _feet(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The reference coordinates of each point's nearest one on the bilinear surface through its cell's corners."""
    a, b, c, d = corners.swapaxes(0, 1)
    along_x, along_y, twist, offsets = b - a, d - a, a - b + c - d, points - a
    places, active = np.full((len(points), 2), 0.5), np.arange(len(points))
    for _ in range(MOST_STEPS):
        x, y = places[active].T[..., None]
        tangent_x, tangent_y = along_x[active] + y * twist[active], along_y[active] + x * twist[active]
        tangents = np.stack([tangent_x, tangent_y], axis=1)
        gaps = offsets[active] - x * tangent_x - y * along_y[active]
        steps = np.linalg.solve(tangents @ tangents.swapaxes(1, 2), tangents @ gaps[..., None])[..., 0]
        places[active] += steps
        if not len(active := active[np.abs(steps).max(axis=1) > SETTLED]):
            break
    return places
