"""The largest gradient and flux of a solution, or the singularity that makes them infinite."""

from dataclasses import replace

import numpy as np

from plapeig.geometry.conditions.data import jump
from plapeig.geometry.domain import Domain
from plapeig.geometry.domain.corners import SMOOTH
from plapeig.geometry.domain.singularities import Singularities, singularities
from plapeig.geometry.mesh.inverse import Located
from plapeig.geometry.mesh.lagrange import lattice, reference_corners
from plapeig.geometry.mesh.nearby import Nearby
from plapeig.results.derived import Derived, located
from plapeig.results.function import ElementFunction
from plapeig.results.poisson import PoissonSolution, PoissonSolutions

# So many cells are searched closely.
CANDIDATES = 24
# The lattice for that has so many intervals along a side, over the dimension.
INTERVALS = 24
# So many are sampled at a time, which bounds the memory.
POINTS_AT_ONCE = 50_000
# A corner at which ∇u varies by less than this share of its peak is not singular for these data, as if u is linear.
CONSTANT = 1e-6
# If u varies by less than this share of its size, its differences across a cell have too few digits.
LEAST_VARIATION = 1e-9
# Cells whose stiffness differs by more than this share are of different materials.
SAME_MATERIAL = 0.05


def with_peaks(results: PoissonSolutions) -> PoissonSolutions:
    assert results.problem is not None
    domain = results.problem.domain
    solutions = [each if each.u is None else _with_peak(Derived(results, each), each, domain) for each in results]
    return replace(results, solutions=solutions)


def _with_peak(derived: Derived, solution: PoissonSolution, domain: Domain) -> PoissonSolution:
    assert solution.u is not None
    is_lost = np.ptp(solution.u) < LEAST_VARIATION * np.abs(solution.u).max()
    if is_lost and solution.log10_energy is not None:
        return replace(solution, peak_note="u is so nearly constant that round-off hides the peak of its gradient")
    slopes, fluxes = _in_each_cell(derived)
    gradient, _ = _highest(derived, slopes, "gradient")
    flux, found = _highest(derived, fluxes, "flux")
    if where := jump(domain.finest):
        return replace(solution, peak_note=f"{where}, so the true peak is infinite")
    note = None
    corners = singularities(domain.finest, domain.curving, solution.u) if not domain.builtin else None
    if corners and len(corners.places):
        # On a fixed mesh, a slight corner may stand for a curve.
        is_sharp = corners.excesses > (0 if solution.adapted else SMOOTH)
        if worst := _worst(derived, domain, corners, is_sharp, gradient):
            cause, place = worst
            return replace(solution, peak_at=place, peak_note=f"the true peak is infinite, at {cause}: {shown(place)}")
        if not is_sharp.all():
            angle = np.degrees(corners.excesses[~is_sharp].max())
            note = f"corners of up to {angle:.2g}° are taken as smooth. If they are meant, the true peak is infinite"
    solution = replace(solution, peak_gradient=gradient, peak_note=note)
    if not np.isfinite(flux) or (gradient and not flux):
        return replace(solution, peak_note="the peak of the flux does not fit a double")
    place = derived.function.geometry.at(found.cells, found.places)[0]
    return replace(solution, peak_flux=flux, peak_at=_as_given(derived, place), peak_error=_error(derived, found, flux))


def _in_each_cell(derived: Derived) -> tuple[np.ndarray, np.ndarray]:
    """Roughly, the largest |∇u|, and the logarithm of the largest flux."""
    function = derived.function
    mesh = function.mesh
    centre = reference_corners(mesh.shape).mean(axis=0, keepdims=True)
    is_constant = function.u.degree == 1 and mesh.shape != "quadrilateral"
    places = centre if is_constant else lattice(mesh.shape, function.u.degree)
    every = np.arange(len(mesh.cells))
    parts = np.array_split(every, 1 + len(every) * len(places) // POINTS_AT_ONCE)
    slopes = np.concatenate([_slopes(function, cells, places).max(axis=1) for cells in parts])
    stiffness = derived.stiffness(located(every, centre))
    return slopes, np.log(stiffness) + (derived.entry.p - 1) * np.log(slopes + 1e-300)


def _slopes(function: ElementFunction, cells: np.ndarray, places: np.ndarray) -> np.ndarray:
    """As [cell, place]. The normal equations are far faster than `gradients_at`, and good enough to rank the cells."""
    tangents, rises = function.derivatives(cells, places)
    metric = tangents @ tangents.swapaxes(2, 3)
    metric += 1e-15 * metric * np.eye(places.shape[1])
    sizes = np.abs(rises).max(axis=2, keepdims=True) + 1e-300
    rises /= sizes
    squares = (rises * np.linalg.solve(metric, rises[..., None])[..., 0]).sum(axis=2)
    return sizes[..., 0] * np.sqrt(np.abs(squares))


def _highest(derived: Derived, roughly: np.ndarray, kind: str) -> tuple[float, Located]:
    mesh = derived.function.mesh
    places = lattice(mesh.shape, 1 if derived.function.u.degree == 1 else INTERVALS // mesh.dimension)
    found = located(np.argsort(-roughly)[:CANDIDATES], places)
    sizes = np.hypot.reduce(derived.vectors(found, kind), axis=1)
    best = [sizes.argmax()]
    return float(sizes[best[0]]), Located(found.cells[best], found.places[best], found.distances[best])


def _around(derived: Derived, vertices: np.ndarray) -> tuple[np.ndarray, Located]:
    """Each of these vertices as each of its cells has it."""
    mesh = derived.function.mesh
    cells, corners = np.nonzero(np.isin(mesh.cells, vertices))
    geometry = derived.function.geometry
    places = reference_corners(mesh.shape)
    # A cell's corners need not be in the order of the reference cell's.
    images = geometry.at(cells.repeat(len(places)), np.tile(places, (len(cells), 1))).reshape(len(cells), -1, 3)
    own = mesh.cells[cells, corners]
    nearest = np.linalg.norm(images - mesh.vertices[own, None], axis=2).argmin(axis=1)
    return own, Located(cells, places[nearest], np.zeros(len(cells)))


def _spreads(vertices: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each entry, the range of the values that have its vertex."""
    high = np.full((vertices.max() + 1, *values.shape[1:]), -np.inf)
    low = -high
    np.maximum.at(high, vertices, values)
    np.minimum.at(low, vertices, values)
    return (high - low)[vertices]


def _error(derived: Derived, peak: Located, flux: float) -> float:
    """The true flux is continuous within a material, so the jumps at the corners of the peak's cell show the error."""
    vertices, found = _around(derived, derived.function.mesh.cells[peak.cells[0]])
    is_alike = np.abs(np.log(derived.stiffness(found) / derived.stiffness(peak))) < SAME_MATERIAL
    vectors = derived.vectors(found, "flux") / (flux or 1)
    # Beyond a Dirichlet set it is 0, or points the other way.
    is_alike &= vectors @ derived.vectors(peak, "flux")[0] > CONSTANT * flux
    is_alike |= found.cells == peak.cells[0]
    return float(np.linalg.norm(_spreads(vertices[is_alike], vectors[is_alike]), axis=1).max())


def _worst(
    derived: Derived, domain: Domain, corners: Singularities, chosen: np.ndarray, gradient: float
) -> tuple[str, list[float]] | None:
    """The cause and the place of the chosen one at which ∇u is largest, unless ∇u is constant about them all."""
    if not chosen.any():
        return None
    places = corners.places[chosen]
    places = domain.curving(places) if domain.curving else places
    function = derived.function
    own = Nearby(function.mesh.vertices).nearest(places, range(1, function.mesh.dimension))[1]
    vertices, found = _around(derived, own)
    gradients = function.gradients_at(found)
    sizes = np.zeros(len(function.mesh.vertices))
    varies = np.linalg.norm(_spreads(vertices, gradients), axis=1) > CONSTANT * gradient
    np.maximum.at(sizes, vertices, np.linalg.norm(gradients, axis=1) * varies)
    if not sizes.any():
        return None
    worst = sizes[own].max(axis=1).argmax()
    return str(corners.causes[chosen][worst]), _as_given(derived, places[worst])


def _as_given(derived: Derived, place: np.ndarray) -> list[float]:
    """With two coordinates in the plane z = 0, and with no round-off to speak of."""
    mesh = derived.results.mesh
    place = np.where(np.abs(place) < 1e-12 * mesh.extent, 0.0, place)
    return place[: 3 if mesh.vertices[:, 2].any() else 2].tolist()


def shown(place: list[float]) -> str:
    return f"({', '.join(f'{x:.6g}' for x in place)})"
