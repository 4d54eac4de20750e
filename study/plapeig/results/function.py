"""A finite element function as it was solved for, in plain arrays. Evaluating it needs no Firedrake."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from plapeig.errors import InputError
from plapeig.geometry.mesh import Mesh
from plapeig.geometry.mesh.inverse import Inverse, Located
from plapeig.geometry.mesh.lagrange import Piecewise, lattice, reference_corners
from plapeig.geometry.mesh.refine import refine

# A point this far outside, as a fraction of the extent, is on the boundary.
ON_BOUNDARY = 1e-7
# For a picture, cells are divided until there would be more than so many.
MOST_SAMPLED = 200_000


@dataclass(frozen=True, eq=False)
class Field:
    """Values at the vertices of a mesh."""

    mesh: Mesh
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class ElementFunction:
    """`geometry` maps the reference cell to each cell of `mesh`, which may be curved, and `u` is a polynomial there."""

    mesh: Mesh
    geometry: Piecewise
    u: Piecewise

    @staticmethod
    def linear(field: Field) -> "ElementFunction":
        mesh = field.mesh
        return ElementFunction(mesh, Piecewise.linear(mesh, mesh.vertices), Piecewise.linear(mesh, field.values))

    @staticmethod
    def joined(parts: list["ElementFunction"]) -> "ElementFunction":
        """On separate bodies, in the highest degree of any."""
        shape = parts[0].mesh.shape

        def together(each: list[Piecewise]) -> Piecewise:
            degree = max(part.degree for part in each)
            values = [part.in_each_cell(lattice(shape, degree))[:, :, 0] for part in each]
            return Piecewise.by_cell(shape, degree, np.concatenate(values))

        starts = np.cumsum([0, *(len(part.mesh.vertices) for part in parts)])
        cells = np.vstack([start + part.mesh.cells for start, part in zip(starts, parts, strict=False)])
        mesh = Mesh(np.vstack([part.mesh.vertices for part in parts]), cells, shape)
        return ElementFunction(mesh, together([part.geometry for part in parts]), together([part.u for part in parts]))

    def with_values(self, values: np.ndarray) -> "ElementFunction":
        return replace(self, u=replace(self.u, values=values))

    @cached_property
    def _inverse(self) -> Inverse:
        return Inverse(self.geometry)

    def locate(self, points: np.ndarray) -> Located:
        """On a surface every point has a nearest one. Elsewhere a point outside has no cell."""
        on_surface = self.mesh.dimension < len(self.mesh.axes)
        return self._inverse.locate(points, np.inf if on_surface else ON_BOUNDARY * self.mesh.extent)

    def nearest(self, points: np.ndarray) -> Located:
        return self._inverse.locate(points, np.inf)

    def values_at(self, found: Located, tidy: bool = False) -> np.ndarray:
        """If `tidy`, what is zero but for round-off is zero, as on the Dirichlet set."""
        values = np.where(found.cells >= 0, self.u.at(found.cells, found.places), np.nan)
        sizes = np.abs(self.u.values)[self.u.cell_nodes].max(axis=1)[found.cells] if tidy else 0
        return np.where(np.abs(values) < 1e-11 * sizes, 0, values)

    def gradients_at(self, found: Located) -> np.ndarray:
        tangents, slopes = (each.jet(found.cells, found.places)[:, 1:] for each in (self.geometry, self.u))
        return np.where(found.cells[:, None] >= 0, (np.linalg.pinv(tangents) @ slopes[..., None])[..., 0], np.nan)

    def derivatives(self, cells: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the geometry and of u at the same reference points of these cells, as [cell, point, direction, …]."""
        geometry, u = (replace(each, cell_nodes=each.cell_nodes[cells]) for each in (self.geometry, self.u))
        return geometry.in_each_cell(places, slopes=True)[:, :, 1:], u.in_each_cell(places, slopes=True)[:, :, 1:]

    def mean_slopes(self) -> np.ndarray:
        """At each vertex, the mean of |∇u| at the centres of its cells."""
        cells, count = self.mesh.cells, len(self.mesh.cells)
        centres = np.tile(reference_corners(self.mesh.shape).mean(axis=0), (count, 1))
        slopes = np.linalg.norm(self.gradients_at(Located(np.arange(count), centres, np.zeros(count))), axis=1)
        return np.bincount(cells.ravel(), slopes.repeat(cells.shape[1])) / np.bincount(cells.ravel())

    def extreme(self, sign: float = 1) -> float:
        """The maximum of u, or for a negative sign its minimum, which may lie between the nodes."""
        shape, highest = self.mesh.shape, (sign * self.u.values)[self.u.cell_nodes].max(axis=1)
        if self.u.degree == 1:
            return float(sign * highest.max())
        cells, grid = np.argsort(-highest)[:24], lattice(shape, 6)
        u, size = replace(self.u, cell_nodes=self.u.cell_nodes[cells]), np.arange(len(cells))
        places = grid[(sign * u.in_each_cell(grid)[:, :, 0]).argmax(axis=1)]
        # Each round searches a smaller copy of the cell about the best point so far.
        for ratio in 0.6 ** np.arange(1, 20):
            tried = places[:, None] + ratio * (grid - places[:, None])
            heights = sign * u.at(size.repeat(len(grid)), tried.reshape(-1, grid.shape[1])).reshape(len(cells), -1)
            better = heights.max(axis=1) > sign * u.at(size, places)
            places[better] = tried[size, heights.argmax(axis=1)][better]
        return float(sign * max((sign * u.at(size, places)).max(), highest.max()))

    def subdivided(self, most: int = MOST_SAMPLED) -> tuple[Mesh, Located]:
        """A finer mesh on the curved cells, and where its vertices lie. Those of `mesh` come first."""
        mesh, corners = self.mesh, reference_corners(self.mesh.shape)
        one = Mesh(np.pad(corners, ((0, 0), (0, 3 - mesh.dimension))), np.arange(len(corners))[None], mesh.shape)
        for _ in range(0 if max(self.u.degree, self.geometry.degree) == 1 else 5):
            if len(mesh.cells) * 2**mesh.dimension <= most:
                mesh, one = refine(mesh).fine, refine(one).fine
        place, corner = np.divmod(np.unique(mesh.cells, return_index=True)[1], mesh.cells.shape[1])
        cells, child = np.divmod(place, len(one.cells))
        places = one.vertices[one.cells[child, corner], : mesh.dimension]
        vertices = np.where(np.ptp(mesh.vertices, axis=0) > 0, self.geometry.at(cells, places), mesh.vertices)
        return replace(mesh, vertices=vertices), Located(cells, places, np.zeros(len(cells)))

    def sampled(self, most: int = MOST_SAMPLED) -> Field:
        """On so fine a mesh that its contours are smooth."""
        mesh, found = self.subdivided(most)
        return Field(mesh, self.values_at(found, tidy=True))

    def packed(self, prefix: str) -> dict[str, np.ndarray]:
        return self.mesh.packed(prefix) | self.geometry.packed(f"{prefix}geometry/") | self.u.packed(f"{prefix}u/")

    @staticmethod
    def unpacked(arrays: Mapping[str, np.ndarray], prefix: str) -> "ElementFunction | None":
        if f"{prefix}cells" not in arrays:
            return None
        mesh = Mesh.unpacked(arrays, prefix)
        return ElementFunction(
            mesh, *(Piecewise.unpacked(mesh.shape, arrays, prefix + part) for part in ("geometry/", "u/"))
        )


def as_points(given: ArrayLike, mesh: Mesh) -> np.ndarray:
    """With three coordinates. Fewer are those that vary on the mesh, or else the first."""
    try:
        points = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError("the points must be numbers, in an array of shape (n, 2) or (n, 3).") from None
    if points.ndim < 2:
        points = points.reshape(-1, 1) if mesh.dimension == 1 else points.reshape(-1, points.size or 3)
    if points.ndim != 2 or not len(mesh.axes) <= points.shape[1] <= 3:
        shapes = " or ".join(f"(n, {width})" for width in range(len(mesh.axes), 4))
        raise InputError(f"the points have shape {points.shape}. Give an array of shape {shapes}.")
    full = np.tile(mesh.vertices[0], (len(points), 1))
    full[:, mesh.axes if points.shape[1] == len(mesh.axes) else slice(points.shape[1])] = points
    return full


def evaluated(function: ElementFunction, whole: Field, given: ArrayLike, gradient: bool = False) -> np.ndarray:
    """u or ∇u at a user's points. The function may cover one piece of the `whole` domain, and is 0 on the others."""
    points = as_points(given, whole.mesh)
    finite = (np.abs(points) < 1e100).all(axis=1)
    found, answer = function.locate(points[finite]), np.full((len(points), 3) if gradient else len(points), np.nan)
    values = function.gradients_at(found) if gradient else function.values_at(found)
    idle = ~whole.values[whole.mesh.cells].any(axis=1)
    if idle.any() and function.mesh is not whole.mesh:
        # A cell of the function's own piece can have nothing but Dirichlet vertices too.
        own = function.locate(whole.mesh.vertices[whole.mesh.cells[idle]].mean(axis=1)).distances
        idle[idle] = own > 0.05 * np.ptp(whole.mesh.vertices[whole.mesh.cells[idle]], axis=1).max(axis=1)
        if idle.any():
            others = ElementFunction.linear(Field(replace(whole.mesh, cells=whole.mesh.cells[idle]), whole.values))
            values[others.locate(points[finite]).distances < found.distances] = 0
    answer[finite] = values
    return answer
