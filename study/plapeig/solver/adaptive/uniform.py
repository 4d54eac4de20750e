"""A second route to a polygon's adaptive eigenvalue, with another element and no error estimate."""

import numpy as np

from plapeig.geometry.domain import Level
from plapeig.geometry.mesh.topology import boundary
from plapeig.options import SolverOptions
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.adaptive.adapted import Adapted, first_branch
from plapeig.solver.adaptive.triangulation import Triangulation
from plapeig.solver.backend.process import entry_point
from plapeig.solver.fem.forms import Forms
from plapeig.solver.state import Solution

# Not the adaptive loop's degree, so that the two routes share no error.
DEGREE = 2
# The first guess is only linear in each cell, and at large p that is far from the solution.
MAX_CONFIRMING_STEPS = 1000


@entry_point
def under_uniform_refinement(pair: Eigenpair, refinements: int) -> list[tuple[int, float]]:
    """The cells and λ of P2 on the adapted mesh and on each halving of it, with u = 0 on the whole boundary.

    The adaptive solution is only the first guess. Raises `StepFailure`.
    """
    assert pair.adapted is not None and pair.root is not None and pair.error_estimate is not None
    mesh = Triangulation.of(Level(pair.adapted.mesh, boundary(pair.adapted.mesh)), None)
    branch = first_branch(mesh, DEGREE, Forms(), SolverOptions(max_steps=MAX_CONFIRMING_STEPS))
    linear = mesh.space(1)
    at_nodes = np.empty(linear.V.dim())
    at_nodes[linear.V.cell_node_map().values] = pair.adapted.values[mesh.first_vertices()]
    guess = Solution(pair.p, mesh.prolong(mesh, linear, at_nodes, branch.space.V), pair.root)
    current = Adapted(mesh, branch, guess)
    values = []
    for refinement in range(refinements + 1):
        if refinement:
            current = current.on(current.mesh.refined(np.ones(len(current.mesh.frames))))
        values.append((len(current.mesh.frames), float(current.solve(pair.error_estimate).root ** pair.p)))
    return values
