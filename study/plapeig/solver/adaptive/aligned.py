"""The error in λ that arises where a line of the mesh, laid along a ridge of u, misses that ridge."""

import numpy as np

from plapeig.geometry.distance.ridges import lie_on
from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.adaptive.comparison import steepness
from plapeig.solver.continuation.branch import Branch
from plapeig.solver.fem.shape_derivative import ShapeDerivative

# The cost of an offset is from a quadratic model, so it gets this margin.
SNAPPING_MARGIN = 2.0
# The weight of a chord's sag, which is an offset only about the middle of the chord.
SAG = 0.1


def snapping_costs(
    mesh: AdaptiveMesh, branch: Branch, mass: np.ndarray, ridges: np.ndarray, curvature: float = 0.0
) -> np.ndarray:
    """Each cell's part of the error in log λ from the line's offset, or infinity for a cell that is not on a line.

    An offset δ costs 2m(pδ λ^(1/p))², where m is the share of uᵖ about that stretch of the ridge. So the cost follows
    from the derivative of log λ with respect to the positions of the line's vertices.
    """
    solution = branch.solution
    quotient = branch.integrals
    vertices = mesh.vertex_space
    p = solution.p
    corners = vertices.cell_node_map().values
    on_line = lie_on(ridges, mesh.on_flat(mesh.node_parameters(vertices)[1]), 1e-9 * mesh.first.extent)[corners]

    branch.space.assign(solution.u)
    slopes = mesh.for_vertices(ShapeDerivative(quotient).at(p, solution.root))

    # A cell has only the part of the mass that lies within its width of the ridge.
    within_cell = -np.expm1(-steepness(branch.space, solution) - 1e-9)
    shares = on_line * (mass / within_cell / on_line.sum(axis=1).clip(1))[:, None]
    around = np.bincount(corners.ravel(), shares.ravel()) + 1e-100
    costs = SNAPPING_MARGIN * (slopes**2).sum(axis=1) / (8 * around * (p * solution.root) ** 2)
    # Between its vertices, a curved ridge leaves a chord of length L by κL²/8.
    squared_edges = ((mesh.frames - np.roll(mesh.frames, 1, axis=1)) ** 2).sum(axis=2)
    chords = squared_edges * (on_line & np.roll(on_line, 1, axis=1))
    sagging = SAG * shares.sum(axis=1) * (p * solution.root * curvature * chords.max(axis=1) / 8) ** 2
    return np.where(on_line.any(axis=1), (shares * (costs / around)[corners]).sum(axis=1) + sagging, np.inf)
