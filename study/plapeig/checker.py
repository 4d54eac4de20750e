"""Checks a certificate for the first eigenvalue. Read it beside the proof in docs/certificates.md.

It needs NumPy alone, and trusts nothing in the certificate. Side i of a triangle lies opposite its corner i. Every
polynomial is given by its Bernstein coefficients, of which each of its values is a convex combination.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import count, product
from math import factorial, fsum, prod

import numpy as np

DEGREE = 3
# Barycentric coordinates are multiples of this, so that their sums and differences are exact.
GRID = 2.0**-50
# The bounds hold even if each vertex is moved by this share of the largest coordinate.
VERTEX_ERROR = 4e-15
# A coefficient comes from under 800 operations, so it is off by less than this times the size of their terms.
ROUNDING = 1e-13
# The relative error that is allowed to a power, or to a sum of positive terms.
MARGIN = 1e-11
# A number below this may have underflowed.
TINY = 1e-290
# These limit the work, and `ROUNDING` counts on the first.
MOST_HALVINGS = 14
MOST_PIECES = 2e8
AT_ONCE = 1024
# A Robin side is checked in 2 to this power parts.
ROBIN_HALVINGS = 9
ENDS = np.array([[1, 2], [2, 0], [0, 1]])


class Rejected(Exception):
    """The certificate proves nothing. The message says why."""


def _require(holds: np.ndarray | np.bool_ | bool, claim: str) -> None:
    if not np.all(holds):
        raise Rejected(f"it is not true that {claim}")


@dataclass(frozen=True, eq=False)
class Posed:
    """The domain is these flat triangles, joined where they share vertices.

    `dirichlet` and `β` are as [cell, side], and the weights `a` and `ρ` have a value for each cell.
    """

    vertices: np.ndarray
    cells: np.ndarray
    dirichlet: np.ndarray
    β: np.ndarray
    a: np.ndarray
    ρ: np.ndarray


@dataclass(frozen=True, eq=False)
class Witness:
    """φ and σ on a finer mesh, and u on another. All lengths are multiplied by `scale`.

    A mesh has a parent for each cell, and `corners[cell, corner]` are barycentric coordinates in that. σ is −Σ Fᵢ xᵢ
    over twice the area, where xᵢ are the corners, and the `fluxes[cell, i]` Fᵢ add up to 0. On side i, Fᵢ is σ·n
    times the length. `accuracy` only says how hard to work.
    """

    parents: np.ndarray
    corners: np.ndarray
    φ: np.ndarray
    fluxes: np.ndarray
    u_parents: np.ndarray
    u_corners: np.ndarray
    u: np.ndarray
    scale: float
    accuracy: float


@cache
def exponents(degree: int, corners: int = 3) -> np.ndarray:
    """Of the barycentric coordinates, in each Bernstein polynomial."""
    return np.array([row for row in product(range(degree + 1), repeat=corners) if sum(row) == degree])


def multinomials(rows: np.ndarray) -> np.ndarray:
    return np.array([factorial(sum(row)) / prod(map(factorial, row)) for row in rows.tolist()])


def _place(row: np.ndarray) -> int:
    return exponents(int(row.sum()), len(row)).tolist().index(row.tolist())


@cache
def product_table(one: int, other: int) -> np.ndarray:
    """The coefficients of the product of two Bernstein polynomials of these degrees."""
    table = np.zeros((len(exponents(one)), len(exponents(other)), len(exponents(one + other))))
    for (i, α), (j, γ) in product(enumerate(exponents(one)), enumerate(exponents(other))):
        of_α, of_γ, of_sum = multinomials(np.array([α, γ, α + γ]))
        table[i, j, _place(α + γ)] = of_α * of_γ / of_sum
    return table


@cache
def derivatives() -> np.ndarray:
    """With respect to each barycentric coordinate, as [coordinate, coefficient, coefficient of the derivative]."""
    differences = exponents(DEGREE)[:, None] - exponents(DEGREE - 1)
    return DEGREE * (differences == np.eye(3)[:, None, None]).all(axis=3).astype(float)


@cache
def _halving(degree: int, corners: int) -> np.ndarray:
    """De Casteljau's algorithm, as [child, coefficient, the child's coefficient]. Its entries are exact."""
    own = np.eye(corners)
    children = [(own + own[corner]) / 2 for corner in range(corners)]
    if corners == 3:
        children.append((1 - own) / 2)
    rows = exponents(degree, corners)
    table = np.zeros((len(children), len(rows), len(rows)))
    for (number, child), (j, α) in product(enumerate(children), enumerate(rows)):
        factors = child.repeat(α, axis=0)
        for choice in product(range(corners), repeat=degree):
            table[number, _place(np.bincount(choice, minlength=corners)), j] += factors[range(degree), choice].prod()
    return table


def halved(coefficients: np.ndarray, corners: int) -> np.ndarray:
    """From [piece, …, coefficient] to the same for their children. All first children come first."""
    rows = coefficients.reshape(-1, coefficients.shape[-1])
    degree = next(n for n in count() if len(exponents(n, corners)) == rows.shape[1])
    return (rows @ _halving(degree, corners)).reshape(-1, *coefficients.shape[1:])


Judge = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def _subdivided(coefficients: np.ndarray, corners: int, judge: Judge) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """Yields bounds on pieces that make up the cells, a group at a time, after their share of a cell and their cells.

    `judge` gets the pieces' cells and coefficients. It returns a bound for each, and whether that is good enough.
    """
    children = 2 ** (corners - 1)
    waiting = [(0, np.arange(len(coefficients)), coefficients)]
    visited = 0
    while waiting:
        depth, cells, pieces = waiting.pop()
        visited += len(cells)
        bounds, settled = judge(cells, pieces)
        settled = settled | (depth == MOST_HALVINGS or visited > MOST_PIECES)
        yield float(children) ** -depth, cells[settled], bounds[settled]
        unsettled = np.flatnonzero(~settled)
        for start in range(0, len(unsettled), AT_ONCE):
            chosen = unsettled[start : start + AT_ONCE]
            waiting.append((depth + 1, np.tile(cells[chosen], children), halved(pieces[chosen], corners)))


def _numbered(rows: np.ndarray) -> np.ndarray:
    """Equal rows, along the last axis, get equal numbers."""
    flat = rows.reshape(-1, rows.shape[-1])
    return np.unique(flat, axis=0, return_inverse=True)[1].reshape(rows.shape[:-1])


def _sums(numbers: np.ndarray, values: np.ndarray | float) -> np.ndarray:
    """For each entry, the sum of the values of all that have its number."""
    return np.bincount(numbers.ravel(), np.broadcast_to(values, numbers.shape).ravel())[numbers]


def _agree(numbers: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Whether entries that have the same number have the same value."""
    _, first, inverse = np.unique(numbers.ravel(), return_index=True, return_inverse=True)
    return values.ravel() == values.ravel()[first][inverse]


def _senses(cells: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """±1 for each side. Two cells that lie on either side of an edge have opposite signs."""
    return np.sign(cells[:, ENDS[:, 1]] - cells[:, ENDS[:, 0]]) * np.sign(areas)[:, None]


def _check_posed(posed: Posed) -> None:
    size = len(posed.cells)
    shapes = [array.shape for array in (posed.cells, posed.dirichlet, posed.β, posed.a, posed.ρ)]
    _require(shapes == [(size, 3)] * 3 + [(size,)] * 2 and posed.vertices.shape[1:] == (3,), "the domain is whole")
    _require((posed.cells >= 0) & (posed.cells < len(posed.vertices)), "each cell has three of the vertices")
    _require((posed.a > 0) & (posed.ρ > 0) & (posed.β >= 0).all(axis=1), "the weights are positive")
    edges = _numbered(np.sort(posed.cells[:, ENDS]))
    sharing = _sums(edges, 1)
    _require((sharing <= 2) | posed.dirichlet, "an edge has at most two cells")
    _require((sharing == 1) | (posed.β == 0), "Robin sides are on the boundary")
    _require(_agree(edges, posed.dirichlet), "an edge has one condition")
    varying = np.ptp(posed.vertices, axis=0) > 0
    if varying.sum() == 2:
        corners = posed.vertices[:, varying][posed.cells]
        senses = _senses(posed.cells, np.linalg.det(corners[:, 1:] - corners[:, :1]))
        _require((sharing == 1) | (_sums(edges, senses) == 0), "the planar domain has no fold")


class Cells:
    """The finer mesh, once it is known to be conforming and to fill the domain.

    `points` numbers the places of the coefficients, and `edges` the sides, so that neighbours agree. `traces[cell,
    side]` lists the coefficients on a side, from its lower vertex on. `places` has the corners in the cell's own plane.
    The true cell is their image under a linear map that changes no length by more than the share `distortion`.
    """

    def __init__(self, posed: Posed, parents: np.ndarray, corners: np.ndarray, scale: float) -> None:
        _check_posed(posed)
        _require(
            corners.shape == (*parents.shape, 3, 3) and parents.ndim == 1, "each cell has a parent and three corners"
        )
        _require((parents >= 0) & (parents < len(posed.cells)), "each parent is a cell of the domain")
        _require((corners >= 0) & (corners <= 1) & (corners % GRID == 0), "each corner has exact coordinates")
        _require(corners.sum(axis=2) == 1, "each corner lies in its parent")
        self._connect(posed, parents, corners)
        self._measure(posed, parents, corners, scale)
        self.a = posed.a[parents]
        self.ρ = posed.ρ[parents]

    def _connect(self, posed: Posed, parents: np.ndarray, corners: np.ndarray) -> None:
        # A vertex is known by its shares of the domain's own vertices, whichever parent it is seen from.
        owners = np.where(corners > 0, posed.cells[parents, None], -1)
        order = np.argsort(owners, axis=2)
        names = [np.take_along_axis(each, order, axis=2) for each in (owners, corners)]
        self.vertices = _numbered(np.concatenate(names, axis=2))
        self.edges = _numbered(np.sort(self.vertices[:, ENDS]))
        repeated = np.array([np.repeat(range(3), α) for α in exponents(DEGREE)])
        self.points = _numbered(np.sort(self.vertices[:, repeated]))
        on_sides = np.array([np.flatnonzero(exponents(DEGREE)[:, side] == 0) for side in range(3)])
        lower = np.array([[1, 2], [0, 2], [0, 1]])
        is_backwards = self.vertices[:, lower[:, 0]] < self.vertices[:, lower[:, 1]]
        self.traces = np.where(is_backwards[:, :, None], on_sides[:, ::-1], on_sides)

        # As [cell, side, side of the parent].
        along = (corners[:, ENDS] == 0).all(axis=2)
        is_inner = ~along.any(axis=2)
        self.dirichlet = (along & posed.dirichlet[parents, None]).any(axis=2)
        self.β = (along * posed.β[parents, None]).sum(axis=2) * ~self.dirichlet
        of_parent = _sums(_numbered(np.sort(posed.cells[:, ENDS])), 1)[parents, None]
        self.sharing = (along * of_parent).sum(axis=2) + 2 * is_inner

        sides = corners[:, 1:, 1:] - corners[:, :1, 1:]
        terms = sides[:, 0] * sides[:, 1, ::-1]
        shares = terms[:, 0] - terms[:, 1]
        _require(np.abs(shares) > ROUNDING * np.abs(terms).sum(axis=1), "each cell has an area")
        # If the inner edges cancel, the cells cover each point of their parent equally often. The area says how often.
        in_parent = _numbered(np.stack(np.broadcast_arrays(self.edges, parents[:, None]), axis=2))
        _require(~is_inner | (_sums(in_parent, _senses(self.vertices, shares)) == 0), "the mesh has no gap")
        covered = np.bincount(parents, np.abs(shares), len(posed.cells))
        _require(np.abs(covered - 1) < 0.1, "the mesh covers the domain once")
        _require(self.dirichlet | (_sums(self.edges, 1) == self.sharing), "the mesh is conforming")

    def _measure(self, posed: Posed, parents: np.ndarray, corners: np.ndarray, scale: float) -> None:
        steps = corners[:, 1:] - corners[:, :1]
        vertices = posed.vertices[posed.cells[parents]]
        first, second = (scale * steps @ (vertices - vertices[:, :1])).swapaxes(0, 1)
        length = np.linalg.norm(first, axis=1)
        self.determinants = np.linalg.norm(np.cross(first, second), axis=1)
        self.places = np.zeros((len(parents), 3, 2))
        self.places[:, 1, 0] = length
        self.places[:, 2, 0] = (first * second).sum(axis=1) / length
        self.places[:, 2, 1] = self.determinants / length
        self.lengths = np.linalg.norm(self.places[:, ENDS[:, 1]] - self.places[:, ENDS[:, 0]], axis=2)
        # Rounding moves a side by less than the vertices may, so both together are counted as twice that.
        moved = 2 * VERTEX_ERROR * scale * np.abs(posed.vertices).max() * np.abs(steps).sum(axis=(1, 2))
        self.distortion = float((moved * self.lengths.sum(axis=1) / self.determinants).max())
        _require(self.distortion < 1e-3, "every cell is thicker than the rounding of its vertices")

    def on_sides(self, coefficients: np.ndarray) -> np.ndarray:
        """From [cell, coefficient] or [cell, side, coefficient] to [cell, side, coefficient of the trace]."""
        by_side = np.broadcast_to(coefficients.reshape(len(self.traces), -1, 10), (len(self.traces), 3, 10))
        return np.take_along_axis(by_side, self.traces, axis=2)

    def robin_weights(self, p: float, scale: float) -> np.ndarray:
        """β times the length of each Robin side, in the scaled unit."""
        chosen = self.β > 0
        weights = np.exp(np.log(self.β[chosen] * self.lengths[chosen]) + (1 - p) * np.log(scale))
        _require((weights > TINY) & (weights < 1 / TINY), "the Robin terms fit a double")
        return weights


def _largest(coefficients: np.ndarray) -> np.ndarray:
    return np.abs(coefficients).reshape(len(coefficients), -1).max(axis=1)


def _integral(
    g: np.ndarray, terms: np.ndarray, sizes: np.ndarray, p: float, corners: int, accuracy: float
) -> np.ndarray:
    """Bounds from below and above on Σ size · (the mean of |g|^p over a cell). g is [cell, component, coefficient].

    By Jensen's inequality, that mean lies between |the mean coefficient|^p and the mean of |coefficient|^p.
    `terms` is the size of those from which each cell's coefficients were summed.
    """
    errors = 2 * ROUNDING * terms + np.sqrt(TINY)
    mean = np.full(g.shape[2], 1 / g.shape[2])

    def bounds(cells: np.ndarray, pieces: np.ndarray) -> np.ndarray:
        means = np.einsum("nic,c->ni", pieces, mean)
        of_mean = np.sqrt(np.einsum("ni,ni->n", means, means))
        of_each = np.sqrt(np.einsum("nic,nic->nc", pieces, pieces))
        low = (of_mean - errors[cells]).clip(0) ** p
        high = (of_each + errors[cells, None]) ** p @ mean
        return np.column_stack([low, high + TINY])

    usual = sizes @ bounds(np.arange(len(g)), g)[:, 0] / (len(g) * sizes)

    def judge(cells: np.ndarray, pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = bounds(cells, pieces)
        low, high = found.T
        return found * sizes[cells, None], ~(high - low > accuracy * (low + usual[cells]))

    parts = [share * found.sum(axis=0) for share, _, found in _subdivided(g, corners, judge)]
    return np.array([fsum(column) for column in np.transpose(parts)]) * [1 - MARGIN, 1 + MARGIN]


def _quotient(cells: Cells, witness: Witness, p: float) -> float:
    """At least the Rayleigh quotient of u."""
    u = witness.u
    _require(_agree(cells.points, u), "u is continuous")
    _require(cells.on_sides(u)[cells.dirichlet] == 0, "u vanishes on the Dirichlet set")
    _require(np.abs(u).max() < 1e3, "u is of ordinary size")
    # Differences are taken first, so that their errors are relative.
    shifted = (u @ (derivatives() / DEGREE)).swapaxes(0, 1)
    rises = DEGREE * (shifted[:, 1:] - shifted[:, :1])
    inverses = np.linalg.inv(cells.places[:, 1:])
    terms = 2 * _largest(inverses) * _largest(rises)
    areas = cells.determinants / 2
    _, energy = _integral(inverses @ rises, terms, cells.a * areas, p, 3, witness.accuracy)
    # The lower of Jensen's two bounds is much the closer.
    mass, _ = _integral(u[:, None], _largest(u), cells.ρ * areas, p, 3, 4 * witness.accuracy)
    if cells.β.any():
        traces = cells.on_sides(u)[cells.β > 0, None]
        weights = cells.robin_weights(p, witness.scale)
        _, on_boundary = _integral(traces, _largest(traces), weights, p, 2, witness.accuracy)
        energy += on_boundary
    _require(min(energy, mass) > TINY / MARGIN, "the integrals of u fit a double")
    return float(energy / mass)


def completed(fluxes: np.ndarray) -> np.ndarray:
    """Each coefficient lies off the side opposite its nearest corner. The flux there is what makes the sum 0."""
    is_dependent = np.arange(3)[:, None] == exponents(DEGREE).argmax(axis=1)
    given = np.where(is_dependent, 0, fluxes)
    return given - is_dependent * given.sum(axis=1, keepdims=True)


def _robin_excess(cells: Cells, witness: Witness, p: float) -> float:
    """Checks the conditions on edges. Returns a κ ≥ 1 with −σ·n ≤ κβφ^(p−1) on the Robin sides."""
    outflows = cells.on_sides(witness.fluxes)
    φ = cells.on_sides(witness.φ)
    places = cells.edges[:, :, None] * (DEGREE + 1) + np.arange(DEGREE + 1)
    inner = ~cells.dirichlet & (cells.sharing == 2)
    natural = ~cells.dirichlet & (cells.sharing == 1) & (cells.β == 0)
    _require(witness.φ > 0, "φ is positive")
    _require(_agree(places[inner], φ[inner]), "φ is continuous")
    _require(_sums(places, outflows)[inner] == 0, "σ is in H(div)")
    _require(outflows[natural] >= 0, "σ·n ≥ 0 on the Neumann sides")
    robin = cells.β > 0
    if not robin.any():
        return 1.0
    inflows = ROUNDING * _largest(outflows[robin])[:, None] - outflows[robin]
    values = φ[robin] - ROUNDING * _largest(φ[robin])[:, None]
    weights = cells.robin_weights(p, witness.scale)[:, None]
    _require(values > 0, "φ is positive")
    for _ in range(ROBIN_HALVINGS):
        inflows = halved(inflows, 2)
        values = halved(values, 2)
        weights = np.vstack([weights, weights])
    # A concave power lies above the polynomial with these powers as coefficients, and a convex one above a tangent.
    middle = values.mean(axis=1, keepdims=True)
    tangents = middle ** (p - 1) * (1 + (p - 1) * (values / middle - 1) - MARGIN)
    powers = np.minimum(values ** (p - 1), tangents) - TINY
    # A piece with a coefficient below 0 has only the bound 0.
    allowed = (weights * powers * (powers > 0).all(axis=1, keepdims=True) - TINY).clip(0)
    _require(np.isfinite(allowed), "φ is of ordinary size")
    _require(inflows <= 2 * allowed, "σ·n + βφ^(p−1) is about 0 or more on the Robin sides")
    return float((inflows / allowed)[inflows > 0].max(initial=1))


def bilinear_table(p: float) -> np.ndarray:
    """P times the determinant, as [side, coefficient of its flux, coefficient of φ, coefficient of P].

    Times the determinant, −div σ is Σ ∂ᵢFᵢ and σ·∇φ is −Σ Fᵢ ∂ᵢφ.
    """
    times = product_table(DEGREE - 1, DEGREE)
    return np.einsum("iac,cbz->iabz", derivatives(), times) - (p - 1) * np.einsum("ibc,caz->iabz", derivatives(), times)


def least_ratios(cells: Cells, φ: np.ndarray, fluxes: np.ndarray, p: float, aim: float, accuracy: float) -> np.ndarray:
    """For each cell, a λ with P − (p − 1) a^(1−q) |σ|^q ≥ λρφ^p if that is positive. P is (p − 1) σ·∇φ − φ div σ."""
    q = p / (p - 1)
    F = completed(fluxes)
    P = (F[:, :, :, None] * φ[:, None, None]).reshape(len(φ), -1) @ bilinear_table(p).reshape(30 * 10, -1)
    P -= (3 * DEGREE * p * ROUNDING * _largest(F) * _largest(φ) + TINY)[:, None]
    P /= cells.determinants[:, None]
    raised = product_table(DEGREE - 1, DEGREE).sum(axis=0)
    σ = -cells.places.swapaxes(1, 2) @ F @ raised / cells.determinants[:, None, None]
    σ_errors = 2 * ROUNDING * _largest(F) * cells.lengths.sum(axis=1) / cells.determinants + np.sqrt(TINY)
    above_φ = φ @ raised + ROUNDING * _largest(φ)[:, None]
    at_corners = exponents(2 * DEGREE - 1).max(axis=1) == 2 * DEGREE - 1

    def judge(own: np.ndarray, pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        a = cells.a[own, None]
        size = np.sqrt(pieces[:, 1] ** 2 + pieces[:, 2] ** 2) + σ_errors[own, None]
        conjugate = (p - 1) * a * ((size / a) ** q + TINY) * (1 + MARGIN)
        ratios = (pieces[:, 0] - conjugate) / (cells.ρ[own, None] * (pieces[:, 3] ** p + TINY))
        ratios[np.isnan(ratios)] = 0
        least = ratios.min(axis=1)
        # The coefficients at corners are values, so no halving can raise the bound above them.
        best = ratios[:, at_corners].min(axis=1)
        return least, (least >= np.where(best > aim, aim, best * (1 - accuracy))) | (best <= 0)

    found = np.full(len(φ), 1 / TINY)
    for _, own, ratios in _subdivided(np.concatenate([P[:, None], σ, above_φ[:, None]], axis=1), 3, judge):
        np.minimum.at(found, own, ratios)
    return found


def _allowance(cells: Cells, p: float) -> float:
    """The distortion enters a gradient p times, and each of two areas twice."""
    return (1 + MARGIN) ** 4 / (1 - cells.distortion) ** (p + 4)


def _check_numbers(posed: Posed, witness: Witness, p: float) -> None:
    _require(1.01 <= p <= 1000, "p is in the range for which round-off is allowed for")
    _require(0 < witness.scale < np.inf and 1e-8 <= witness.accuracy < 1, "the scale and the accuracy are in range")
    for name, array in (vars(posed) | vars(witness)).items():
        kind = {"cells": int, "parents": int, "u_parents": int, "dirichlet": bool}.get(name, float)
        _require(np.asarray(array).dtype == kind and np.isfinite(array).all(), f"{name} has finite numbers of its type")
    size = len(witness.parents)
    shapes = (witness.φ.shape, witness.fluxes.shape, witness.u.shape)
    _require(shapes == ((size, 10), (size, 3, 10), (len(witness.u_parents), 10)), "each cell has its coefficients")


@np.errstate(all="ignore")
def lower_root(posed: Posed, witness: Witness, p: float, aim: float) -> float:
    """At most λ₁^(1/p). It is not refined beyond `aim`. Raises `Rejected`."""
    _check_numbers(posed, witness, p)
    cells = Cells(posed, witness.parents, witness.corners, witness.scale)
    lowering = _allowance(cells, p) * _robin_excess(cells, witness, p)
    scaled_aim = np.float64(aim / witness.scale) ** p * lowering * (1 + p * MARGIN)
    ratios = least_ratios(cells, witness.φ, witness.fluxes, p, scaled_aim, witness.accuracy)
    λ = float(ratios.min().clip(0)) / lowering
    return witness.scale * λ ** (1 / p) * (1 - ROUNDING)


@np.errstate(all="ignore")
def upper_root(posed: Posed, witness: Witness, p: float) -> float:
    """At least λ₁^(1/p). Raises `Rejected`."""
    _check_numbers(posed, witness, p)
    cells = Cells(posed, witness.u_parents, witness.u_corners, witness.scale)
    λ = _quotient(cells, witness, p) * _allowance(cells, p)
    _require(TINY < λ < np.inf, "the quotient of u fits a double")
    return witness.scale * λ ** (1 / p) * (1 + ROUNDING)
