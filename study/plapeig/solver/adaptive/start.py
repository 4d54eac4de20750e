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

# Away from p = 2, u has only about two derivatives at its peak, so a higher degree would gain little.
USUAL_DEGREE = 3
# At p = 2, u is analytic but for the corners.
HIGH_DEGREE = 8
# A curve's chords can make the first mesh far finer than the high degree needs.
MIDDLE_DEGREE = 5
# That is so with more cells than this, and more than the second for each free vertex that the modes need.
MANY_CELLS = 600
MANY_FOR_EACH = 200
# The high degree pays below this tolerance for one mode.
TIGHT = 1e-6
# That tolerance rises with the number of modes, up to this.
TIGHT_FOR_MANY = 1e-3
# On a first mesh with more unknowns than this, it costs more than refinement would.
MOST_FOR_HIGH_DEGREE = 60_000
# From this p on, a mesh is cut along its ridges first. Refinement costs more in a volume, which is cut from 2 less.
SHARP_RIDGE = 6
# A ridge of so many inradii is too long to refine along, so it is cut at any p above 2.
VERY_LONG_RIDGE = 30
# The longest edges about a ridge, in inradii. None may reach from it to the boundary.
FOR_ANY_RIDGE = 1.0
# The same for a ridge that gets layers of cells.
FOR_LONG_RIDGE = 0.6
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
        """A `plain` one is the domain's own mesh in the usual degree. `fewest` counts the vertices that are free.

        A certificate needs the usual degree too. Without a tolerance, the corners are not graded.
        """
        tol = options.tol or 1.0
        level = _first_level(domain, p, ridges, plain, fewest)
        aligned = Aligned(level, np.empty(0))
        if domain.builtin == "half-torus":
            return Start(Strips.of(level, domain.scale), USUAL_DEGREE, aligned, np.ones(len(level.mesh.vertices)))
        is_volume = level.mesh.dimension == 3
        has_ridges = ridges or (is_volume and not plain)
        if has_ridges and p > 2 and not domain.builtin:
            cut = for_ridges(level, p)
            sharp_from = SHARP_RIDGE - 2 if is_volume else SHARP_RIDGE
            if p >= sharp_from or cut.length > VERY_LONG_RIDGE:
                aligned = cut
        level = aligned.level
        chart = chart_of(domain)
        degree = USUAL_DEGREE
        if p == 2 and not (plain or options.certify):
            degree = _degree_at_two(level, tol, fewest, options.max_dofs)
        if degree > USUAL_DEGREE and domain.builtin and chart:
            # Otherwise the geometry would be less accurate than the solution.
            level = _refined(level)
        corners = Corners.of(level, p, chart is not None)
        if options.tol and not plain and not domain.builtin:
            graded = corners.graded(level, degree, FOR_CORNERS * tol)
            if len(graded.mesh.cells) * degree**2 <= options.max_dofs:
                level = graded
        mesh = Triangulation.of(level, chart, domain.builtin, domain.scale)
        return Start(mesh, degree, aligned, corners.factors(len(level.mesh.vertices), degree))

    def at_corners(self, mesh: AdaptiveMesh) -> np.ndarray:
        """The same factor, for each cell of a refinement of the mesh."""
        return np.append(self.factors, 1)[mesh.first_vertices().clip(-1)].max(axis=1)


def _refined(level: Level) -> Level:
    return replace(level.refined(refine(level.mesh)), prolongation=None)


def _first_level(domain: Domain, p: float, ridges: bool, plain: bool, fewest: int) -> Level:
    levels = domain.levels if domain.coarse and not plain else [domain.finest]
    level = levels[0]
    if ridges and p > 2 and level.mesh.dimension == 2:
        level = _for_ridges(levels, p)
    if level.with_capacity(p) or level.robin:
        level = replace(level, dirichlet=level.with_capacity(p))
    if domain.builtin == "half-torus":
        return level
    fewest_cells = FEWEST_TETRAHEDRA if level.mesh.dimension == 3 else 0
    # The Dirichlet set can cut off a piece of a few cells, which has no unknown yet.
    while np.count_nonzero(~level.constrained) < fewest or len(level.mesh.cells) < fewest_cells:
        level = _refined(level)
    return level


def _degree_at_two(level: Level, tol: float, fewest: int, max_dofs: int) -> int:
    if level.mesh.dimension != 2 or any(weight.function for weight in level.coefficients.values()):
        return USUAL_DEGREE
    cells = len(level.mesh.cells)
    is_tight = tol < min(TIGHT * fewest**2, TIGHT_FOR_MANY)
    if not is_tight or cells * HIGH_DEGREE**2 / 2 > min(MOST_FOR_HIGH_DEGREE, max_dofs / 4):
        return USUAL_DEGREE
    return MIDDLE_DEGREE if cells > max(MANY_CELLS, MANY_FOR_EACH * fewest) else HIGH_DEGREE


def _for_ridges(levels: list[Level], p: float) -> Level:
    """A ridge is found on the edges that cross it, so none may reach from it to the boundary."""
    for level in levels[:-1]:
        coarseness = DistanceMaxima.of(level).coarseness
        if coarseness < FOR_LONG_RIDGE or (coarseness < FOR_ANY_RIDGE and not for_ridges(level, p).has_layers):
            return level
    return levels[-1]
