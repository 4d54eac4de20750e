"""The top of u: the error of a peak or ridge that has snapped to the mesh, and the refinement that it needs."""

import firedrake as fd
import numpy as np

from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.adaptive.comparison import steepness
from plapeig.solver.fem.space import Space
from plapeig.solver.state import Solution

# In a volume a peak is a far weaker singularity than a ridge, and snaps to the mesh as one does only from this p on.
SHARP_CONE = 20
# The mesh is to have a vertex where u is within this of its maximum, so that pictures and VTU files show the peak.
PEAK_MISSED = 0.015
# A cell at a peak may cost this share of the goal, since there are a few such cells.
FOR_A_CELL = 0.05
# Halving such a cell divides its cost by this.
FALL_AT_PEAK = 8
# More such cells than this are a ridge, where refining twice would make too many.
MOST_AT_PEAKS = 40


def ridge_errors(mesh: AdaptiveMesh, space: Space, solution: Solution, weights: np.ndarray) -> np.ndarray:
    """In each cell, the most that a sharp ridge can cost by snapping to a line of the mesh. Both degrees share that.

    At large p the ridge snaps from δ = h/5 to h/3 away, at a cost in log λ of 2(pδ)², and a cell on either side has a
    share ph/2 of the mass. At p = 2 the ridge is round and costs nothing. The passage between them is empirical.
    """
    p = solution.p
    sharpness = 0.2 * max(0, p - 2) / (p + 10)
    cones = min(1, (p / SHARP_CONE) ** 2) if mesh.first.dimension == 3 else 1
    space.assign(solution.u)
    return sharpness * ridge_cells(mesh, space.u, cones) * weights * steepness(space, solution)


def ridge_cells(mesh: AdaptiveMesh, u: fd.Function, cones: float = 1.0) -> np.ndarray:
    """1 for the cells at a vertex around which the directions of ∇u mostly cancel: a peak, or a ridge.

    Where those directions spread evenly, as about the tip of a cone, it falls to `cones`.
    """
    cells = fd.VectorFunctionSpace(mesh.mesh, "DG", 0)
    gradients = fd.assemble(fd.inner(fd.grad(u), fd.TestFunction(cells)) * fd.dx(degree=3)).dat.data_ro
    gradients = gradients.reshape(len(gradients), -1)[cells.cell_node_map().values[:, 0]]
    directions = gradients / (np.linalg.norm(gradients, axis=1, keepdims=True) + 1e-300)

    corners = mesh.vertex_space.cell_node_map().values
    counts = np.bincount(corners.ravel())
    axes = directions.shape[1]
    resultant = np.zeros((len(counts), axes))
    np.add.at(resultant, corners, directions[:, None])
    cancelling = np.linalg.norm(resultant, axis=1) < counts / 2

    spread = np.zeros((len(counts), axes, axes))
    np.add.at(spread, corners, (directions[:, :, None] * directions[:, None])[:, None])
    along_one_axis = np.linalg.eigvalsh(spread)[:, -1] / counts
    flatness = ((2 * along_one_axis - 1).clip(0) ** 2).clip(cones, 1)
    return (flatness * cancelling)[corners].max(axis=1)


def near_peak(mesh: AdaptiveMesh, space: Space, u: np.ndarray) -> tuple[np.ndarray, bool]:
    """How often to refine each cell so that the values at the vertices show the peak of u, and whether they do."""
    peak = np.abs(u).max()
    shown = bool(np.abs(mesh.at_vertices(space, u)).max() > (1 - PEAK_MISSED) * peak)
    heights = np.abs(u)[space.cell_nodes] / peak
    # Halving a cell at a smooth peak divides the range of u in it by 4.
    needed = np.ceil(np.log(np.ptp(heights, axis=0) / (4 * PEAK_MISSED) + 1e-9) / np.log(4))
    halvings = needed.clip(0 if shown else 1, 2).astype(int)
    at_peak = heights.max(axis=0) > 1 - PEAK_MISSED / 10
    return halvings * at_peak, shown


def at_top(costs: np.ndarray, goal: float) -> np.ndarray:
    """How often to halve the cells at a peak of u, where one halving in each cycle would take many cycles."""
    needed = np.ceil(np.log(costs / (FOR_A_CELL * goal) + 1e-300) / np.log(FALL_AT_PEAK))
    halvings = needed.clip(0, 2).astype(int)
    halvings[costs <= costs.max() / FALL_AT_PEAK**2] = 0
    if np.count_nonzero(halvings > 1) > MOST_AT_PEAKS:
        return np.zeros_like(halvings)
    return halvings
