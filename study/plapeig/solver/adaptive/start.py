"""The first mesh of an adaptive solve, and its polynomial degree."""

from dataclasses import dataclass, replace

import numpy as np

from plapeig.geometry.distance.maxima import DistanceMaxima
from plapeig.geometry.distance.ridges import Aligned, for_ridges
from plapeig.geometry.domain import Domain, Level
from plapeig.geometry.domain.adaptive_start import FEWEST_CELLS, chart_of
from plapeig.geometry.domain.corners import Corners
from plapeig.geometry.mesh.refine import refine
from plapeig.options import SolverOptions
from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.adaptive.strips import Strips
from plapeig.solver.adaptive.triangulation import Triangulation

USUAL_DEGREE, HIGH_DEGREE = 3, 8
# At p = 2, u is analytic but for the corners. The high degree pays on so few unknowns, and below a tolerance that
# rises from the first to the second as more modes are wanted.
TIGHT, TIGHT_FOR_MANY, MOST_FOR_HIGH_DEGREE = 1e-6, 1e-3, 60_000
# From this p on, a mesh is cut along its ridges first. Between 2 and this p, only along one of so many inradii.
# Refinement costs more in a volume, which is cut from 2 less.
SHARP_RIDGE, VERY_LONG_RIDGE = 6, 30
# The longest edges about a ridge, in inradii.
FOR_ANY_RIDGE, FOR_LONG_RIDGE = 1.0, 0.6
FEWEST_TETRAHEDRA = FEWEST_CELLS["tetrahedron"]
# The share of the tolerance that graded corners may take.
FOR_CORNERS = 0.05


@dataclass(frozen=True, eq=False)
class Start:
    """`factors` has, for each vertex of the mesh, the error at it over the drop that the next degree brings."""

    mesh: AdaptiveMesh
    degree: int
    aligned: Aligned
    factors: np.ndarray

    @staticmethod
    def of(
        domain: Domain, p: float, options: SolverOptions, ridges: bool = False, plain: bool = False, fewest: int = 1
    ) -> "Start":
        """A `plain` one is the domain's own mesh in the usual degree. `fewest` counts the vertices that are free."""
        tol, levels = options.tol or 1.0, domain.levels if domain.coarse and not plain else [domain.finest]
        level = _for_ridges(levels, p) if ridges and p > 2 and levels[0].mesh.dimension == 2 else levels[0]
        level = replace(level, dirichlet=level.with_capacity(p)) if level.with_capacity(p) or level.robin else level
        # The Dirichlet set can cut off a piece of a few cells, which has no unknown yet.
        while domain.builtin != "half-torus" and (
            (~level.constrained).sum() < fewest
            or len(level.mesh.cells) < FEWEST_TETRAHEDRA * (level.mesh.dimension == 3)
        ):
            level = replace(level.refined(refine(level.mesh)), prolongation=None)
        aligned = Aligned(level, np.empty(0))
        if domain.builtin == "half-torus":
            return Start(Strips.of(level, domain.scale), USUAL_DEGREE, aligned, np.ones(len(level.mesh.vertices)))
        if (ridges or (level.mesh.dimension == 3 and not plain)) and p > 2 and not domain.builtin:
            cut = for_ridges(level, p)
            aligned = (
                cut if p >= SHARP_RIDGE - 2 * (level.mesh.dimension == 3) or cut.length > VERY_LONG_RIDGE else aligned
            )
        level, chart = aligned.level, chart_of(domain)
        unknowns = len(level.mesh.cells) * HIGH_DEGREE**2 / 2
        high = level.mesh.dimension == 2 and p == 2 and tol < min(TIGHT * fewest**2, TIGHT_FOR_MANY) and not plain
        high &= unknowns <= min(MOST_FOR_HIGH_DEGREE, options.max_dofs / 4)
        high &= not any(weight.function for weight in level.coefficients.values())
        if high and domain.builtin and chart:
            # Otherwise the geometry would be less accurate than the solution.
            level = replace(level.refined(refine(level.mesh)), prolongation=None)
        degree, corners = HIGH_DEGREE if high else USUAL_DEGREE, Corners.of(level, p, chart is not None)
        if not plain and not domain.builtin:
            graded = corners.graded(level, degree, FOR_CORNERS * tol)
            level = graded if len(graded.mesh.cells) * degree**2 <= options.max_dofs else level
        mesh = Triangulation.of(level, chart, domain.builtin, domain.scale)
        return Start(mesh, degree, aligned, corners.factors(len(level.mesh.vertices), degree))

    def at_corners(self, mesh: AdaptiveMesh) -> np.ndarray:
        """The same factor, for each cell of a refinement of the mesh."""
        return np.append(self.factors, 1)[mesh.first_vertices().clip(-1)].max(axis=1)


def _for_ridges(levels: list[Level], p: float) -> Level:
    """A ridge is found on the edges that cross it, so none may reach from it to the boundary."""
    for level in levels[:-1]:
        coarseness = DistanceMaxima.of(level).coarseness
        if coarseness < FOR_LONG_RIDGE or (coarseness < FOR_ANY_RIDGE and not for_ridges(level, p).has_layers):
            return level
    return levels[-1]
