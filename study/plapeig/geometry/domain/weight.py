"""A coefficient on a mesh, which may jump from cell to cell: a positive weight, a source, or data on the boundary."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from plapeig.errors import InputError
from plapeig.geometry.mesh import CORNERS, EDGES, Mesh, simplex_measures
from plapeig.geometry.mesh.locate import barycentric, locate
from plapeig.geometry.mesh.refine import CHILDREN, QUADRILATERALS_OF_TRIANGLE, Refinement
from plapeig.options.terms import SIGNED

# A polynomial that misses the logarithm of a function by more than this has met a jump, and could overshoot.
JUMP = 0.1
# A function is sampled at so many points at least, however coarse the mesh is. A narrower feature can be missed.
SAMPLES = 200_000

Function = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Weight:
    """`values` is [cell, corner]. Between the corners the weight is linear, or else its logarithm is.

    `function` gives the weight at any points, if that is where the values came from. It is never stored.
    """

    SAMPLED_LOGARITHM = True

    values: np.ndarray
    logarithmic: bool = False
    function: Function | None = None

    @classmethod
    def sampled(cls, function: Function, mesh: Mesh, like: Mesh | None = None) -> "Weight":
        """The points in each cell are those for the mesh `like`, if one is given."""
        corners, values = mesh.vertices[mesh.cells], np.empty(mesh.cells.shape)
        for cells, basis, shares in composite_rules(mesh.shape, _sizes(like or mesh), *corner_rule(mesh.shape)):
            samples = function((basis @ corners[cells]).reshape(-1, 3)).reshape(len(cells), -1)
            values[cells] = cls.fitted(samples, basis, shares)[0]
        return cls(values, cls.SAMPLED_LOGARITHM, function)._with_linear(values)

    @staticmethod
    def fitted(samples: np.ndarray, basis: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In each cell, the nodal values of a polynomial for what is `linear` of it, and its mean miss."""
        return fitted_logarithm(samples, basis, shares, JUMP)

    def mean_of_ratio(self, mesh: Mesh, of: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """In each cell, the mean of a function `of` the weight's own function over what stands for it."""
        assert self.function is not None
        corners, means = mesh.vertices[mesh.cells], np.empty(len(mesh.cells))
        for cells, basis, shares in composite_rules(mesh.shape, _sizes(mesh), *corner_rule(mesh.shape)):
            samples = self.function((basis @ corners[cells]).reshape(-1, 3)).reshape(len(cells), -1)
            means[cells] = of(samples / self.restricted(cells).at(basis)) @ shares
        return means

    @property
    def is_constant(self) -> bool:
        return not self.function and not np.ptp(self.values)

    def shifted(self, by: float) -> "Weight":
        function = self.function
        return replace(self, values=self.values + by, function=function and (lambda points: function(points) + by))

    @property
    def linear(self) -> np.ndarray:
        """What is linear in each cell."""
        return np.log(self.values) if self.logarithmic else self.values

    def _with_linear(self, linear: np.ndarray) -> "Weight":
        return replace(self, values=np.exp(linear) if self.logarithmic else linear)

    def at(self, basis: np.ndarray) -> np.ndarray:
        """As [cell, point], from the corners' basis functions as [point, corner]."""
        return self._with_linear(self.linear @ basis.T).values

    def restricted(self, cells: np.ndarray) -> "Weight":
        return replace(self, values=self.values[cells])

    def scaled(self, factor: float) -> "Weight":
        """For the mesh with its coordinates multiplied by this."""
        function = self.function
        return replace(self, function=function and (lambda points: function(points / factor)))

    def refined(self, step: Refinement) -> "Weight":
        if self.function:
            return self.sampled(self.function, step.fine)
        shape, corners = step.coarse.shape, self.linear
        children = CHILDREN[shape] if step.fine.shape == shape else QUADRILATERALS_OF_TRIANGLE
        nodes = np.column_stack([corners, corners[:, EDGES[shape]].mean(axis=2), corners.mean(axis=1)])
        return self._with_linear(nodes[:, children].reshape(step.fine.cells.shape))

    def transferred(self, old: Mesh, new: Mesh) -> "Weight":
        """Onto another division of the same domain, each of whose cells lies within one of `old`."""
        if self.function:
            return self.sampled(self.function, new)
        if self.is_constant:
            return replace(self, values=np.full(new.cells.shape, self.values[0, 0]))
        halves = [[0, 1, 2], [0, 2, 3]] if old.shape == "quadrilateral" else [list(range(old.cells.shape[1]))]
        simplices, values = (each[:, halves].reshape(-1, len(halves[0])) for each in (old.cells, self.linear))
        corners = new.vertices[new.cells]
        probes = corners.mean(axis=1, keepdims=True)
        if new.shape == "quadrilateral":
            probes, corners = ((probes + 2 * corners) / 3).reshape(-1, 1, 3), corners.reshape(-1, 1, 3)
        parents = locate(old.vertices[simplices], probes[:, 0])[0]
        shares, known = barycentric(old.vertices[simplices[parents]], corners), values[parents]
        least, most = known.min(axis=1, keepdims=True), known.max(axis=1, keepdims=True)
        return self._with_linear(np.einsum("cpk,ck->cp", shares, known).clip(least, most).reshape(new.cells.shape))


class Source(Weight):
    """Of any sign. A function is projected, so that its integral against each polynomial is kept."""

    SAMPLED_LOGARITHM = False

    @staticmethod
    def fitted(samples: np.ndarray, basis: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nodal = _projected(samples, basis, shares)
        return nodal, np.abs(nodal @ basis.T - samples) @ shares


class BoundaryDatum(Weight):
    """A function need not be finite away from its part, so its values at the corners only identify it."""

    @classmethod
    def sampled(cls, function: Function, mesh: Mesh, like: Mesh | None = None) -> "Weight":
        return cls(np.nan_to_num(function(mesh.vertices), posinf=0, neginf=0)[mesh.cells], False, function)


def _projected(samples: np.ndarray, basis: np.ndarray, shares: np.ndarray) -> np.ndarray:
    root = np.sqrt(shares)
    return samples @ (np.linalg.pinv(root[:, None] * basis) * root).T


def _sizes(mesh: Mesh) -> np.ndarray:
    """In proportion to those of the cells."""
    return simplex_measures(mesh.vertices[mesh.cells[:, : mesh.dimension + 1]])


def composite_rules(
    shape: str, sizes: np.ndarray, basis: np.ndarray, shares: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Groups of cells, each with a rule repeated on so many parts that the whole domain has `SAMPLES` points or more.

    A rule is the corners' basis functions at its points, as [point, corner], and each point's share.
    """
    corners = np.eye(CORNERS[shape])
    children = np.vstack([corners, corners[EDGES[shape]].mean(axis=1), corners.mean(axis=0)])[CHILDREN[shape]]
    wanted, left = SAMPLES * sizes / sizes.sum(), np.ones(len(sizes), dtype=bool)
    while left.any():
        if len(cells := np.flatnonzero(left & ~(wanted > len(shares)))):
            yield cells, basis, shares
        left[cells] = False
        basis, shares = (basis @ children).reshape(-1, len(corners)), np.tile(shares, len(children)) / len(children)


def corner_basis(shape: str, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The corners' basis functions at points of the reference cell, as [point, corner], and where its corners are."""
    if shape != "quadrilateral":
        return np.column_stack([1 - points.sum(axis=1), points]), np.eye(CORNERS[shape])[:, 1:]
    x, y = points.T
    basis = np.column_stack([(1 - x) * (1 - y), x * (1 - y), x * y, (1 - x) * y])
    return basis, np.array([(0.0, 0), (1, 0), (1, 1), (0, 1)])


def corner_rule(shape: str) -> tuple[np.ndarray, np.ndarray]:
    """The corners' basis functions at a cell's quadrature points, as [point, corner], and each point's share."""
    if shape == "quadrilateral":
        points = np.array(list(product(0.5 + np.array([-1, 0, 1]) * np.sqrt(0.15), repeat=2)))
        return corner_basis(shape, points)[0], np.outer([5, 8, 5], [5, 8, 5]).ravel() / 324
    # Exact for quadratics, with one point more than a linear function needs, so that a jump shows.
    corners = CORNERS[shape]
    outer = 1 / corners + (np.eye(corners) - 1 / corners) * np.sqrt(4 / 3 / (corners + 1))
    return np.vstack([outer, np.full(corners, 1 / corners)]), np.append(np.full(corners, 0.75 / corners), 0.25)


def fitted_logarithm(
    samples: np.ndarray, basis: np.ndarray, shares: np.ndarray, jump: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's projection of log `samples` on a nodal basis, and its mean miss. Across a `jump` it is constant."""
    nodal = _projected(logarithms := np.log(samples), basis, shares)
    rough = np.abs(nodal @ basis.T - logarithms).max(axis=1) > jump
    nodal[rough] = np.log(samples[rough] @ shares)[:, None]
    return nodal, np.abs(nodal @ basis.T - logarithms) @ shares


def checked(values: np.ndarray, places: np.ndarray, name: str, item: str = "") -> np.ndarray:
    """`item` says what the places are counted as, if they have numbers."""
    signed = name.startswith(SIGNED)
    if (bad := ~(((values > 0) | signed) & np.isfinite(values))).any():
        place = ", ".join(f"{x:.6g}" for x in places[bad.argmax()])
        number = f"{item} {bad.argmax()} (from 0), " * bool(item)
        rule = "It must be finite." if signed else "A weight must be positive and finite."
        raise InputError(f"{name} is {values[bad][0]:g} at {number}({place}). {rule}")
    return values
