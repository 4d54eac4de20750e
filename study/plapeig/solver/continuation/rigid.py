"""The first eigenpair below p = 2 with a stiffness whose contrast makes Newton's matrix singular to round-off.

In a part with stiffness a, ∇u is of order a^(−1/(p−1)), so a stiff part is rigid long before that. Capping the
stiffness gives a lower bound on λ. Making that eigenfunction constant on each capped part gives an upper bound, as its
quotient under the true stiffness. The cap is raised until the two meet.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from plapeig.geometry.domain.level import Level
from plapeig.geometry.domain.weight import Weight
from plapeig.geometry.mesh.topology import connected_cells
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.fem.quadrature import AGREEMENT, Discretisation
from plapeig.solver.state import Solution

# Each cap makes ∇u in the capped parts smaller by this factor than the last did.
STIFFENING = 1e4


def _constant_on(level: Level, cells: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Each connected group of these cells gets its mean, or 0 if it touches the Dirichlet set."""
    corners = level.mesh.cells[cells]
    rigid = u.copy()
    part = connected_cells(corners, np.ones(len(u), dtype=bool))
    means = np.bincount(part, u[corners].mean(axis=1)) / np.bincount(part)
    rigid[corners] = (means * (np.bincount(part, level.constrained[corners].sum(axis=1)) == 0))[part, None]
    return rigid


def by_capping(level: Level, p: float, true: Discretisation, solve: Callable[[Level], Eigenpair]) -> Eigenpair | None:
    """None if the bounds do not meet below the largest stiffness. `solve` may raise `StepFailure`."""
    a = level.weights["stiffness"]
    factor = max(3.0, STIFFENING ** (p - 1))
    least_in_cell = a.values.min(axis=1)
    cap = a.values.min() * factor
    while cap <= least_in_cell.max():
        capped = Weight(np.minimum(a.values, cap), a.logarithmic)
        lower = solve(replace(level, prolongation=None, weights={**level.weights, "stiffness": capped}))
        assert lower.root and lower.eigenfunction is not None and lower.quadrature_points
        u = _constant_on(level, least_in_cell >= cap, lower.eigenfunction)
        if u.max() > 0:
            root = true.root(Solution(p, u / u.max(), lower.root), lower.quadrature_points)
            if p * np.log(root / lower.root) <= AGREEMENT:
                return replace(lower, root=root, eigenfunction=u / u.max())
        cap *= factor
    return None
