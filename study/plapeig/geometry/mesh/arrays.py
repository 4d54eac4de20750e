"""The mesh type, and sets of its points, edges and faces."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

DIMENSION = {"point": 0, "interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3}
CORNERS = {"point": 1, "interval": 2, "triangle": 3, "quadrilateral": 4, "tetrahedron": 4}
SIMPLEX = ("point", "interval", "triangle", "tetrahedron")
EDGES = {
    "point": [],
    "interval": [(0, 1)],
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quadrilateral": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetrahedron": list(combinations(range(4), 2)),
}
FACETS: dict[str, list] = {**EDGES, "interval": [(0,), (1,)], "tetrahedron": list(combinations(range(4), 3))}


@dataclass(frozen=True, eq=False)
class Region:
    """A closed part of a mesh, as rows of vertex numbers for each shape.

    Vertices alone would not do: an edge between two boundary vertices need not lie in the boundary.
    """

    entities: Mapping[str, np.ndarray] = field(default_factory=dict)

    def __iter__(self) -> Iterator[tuple[str, np.ndarray]]:
        return ((shape, rows) for shape, rows in self.entities.items() if len(rows))

    def __bool__(self) -> bool:
        return any(True for _ in self)

    @staticmethod
    def union(regions: Iterable["Region"]) -> "Region":
        parts: dict[str, list[np.ndarray]] = {}
        for region in regions:
            for shape, rows in region:
                parts.setdefault(shape, []).append(rows)
        return Region({shape: np.concatenate(rows) for shape, rows in parts.items()})

    def mask(self, vertex_count: int) -> np.ndarray:
        inside = np.zeros(vertex_count, dtype=bool)
        for _, rows in self:
            inside[rows] = True
        return inside

    def renumbered(self, new_number: np.ndarray) -> "Region":
        """The same region after renumbering. Entities with a vertex numbered -1 are dropped."""
        mapped = {shape: new_number[rows] for shape, rows in self}
        return Region({shape: rows[(rows >= 0).all(axis=1)] for shape, rows in mapped.items()})

    def closure(self) -> "Region":
        """The same set, with the faces, edges and points of its entities listed too."""
        parts = [self]
        for shape, rows in self:
            sides: dict[str, list] = {
                "point": list(range(CORNERS[shape])),
                "interval": EDGES[shape],
                "triangle": FACETS[shape],
            }
            lower = (name for name in sides if DIMENSION[name] < DIMENSION[shape])
            parts.append(Region({name: rows[:, sides[name]].reshape(-1, CORNERS[name]) for name in lower}))
        return Region.union(parts)

    def packed(self, prefix: str) -> dict[str, np.ndarray]:
        return {prefix + shape: rows for shape, rows in self}

    @staticmethod
    def unpacked(arrays: Mapping[str, np.ndarray], prefix: str) -> "Region":
        return Region({key.removeprefix(prefix): rows for key, rows in arrays.items() if key.startswith(prefix)})


@dataclass(frozen=True, eq=False)
class Mesh:
    """Cells of one shape. Vertices always have three coordinates, and a quadrilateral's go round it."""

    vertices: np.ndarray
    cells: np.ndarray
    shape: str

    @property
    def dimension(self) -> int:
        return DIMENSION[self.shape]

    @property
    def axes(self) -> np.ndarray:
        """The coordinates that vary: two for a mesh in a coordinate plane, three for a surface."""
        return np.flatnonzero(np.ptp(self.vertices, axis=0) > 0)

    @property
    def extent(self) -> float:
        """The diagonal of the bounding box."""
        return float(np.linalg.norm(np.ptp(self.vertices, axis=0)))

    @property
    def centre(self) -> np.ndarray:
        return (self.vertices.min(axis=0) + self.vertices.max(axis=0)) / 2

    def scaled(self, factor: float) -> "Mesh":
        return Mesh(factor * self.vertices, self.cells, self.shape)

    def restricted(self, chosen_cells: np.ndarray | slice) -> tuple["Mesh", np.ndarray]:
        """The mesh of the chosen cells, and each old vertex's new number (-1 if it is gone)."""
        cells = self.cells[chosen_cells]
        used = np.zeros(len(self.vertices), dtype=bool)
        used[cells] = True
        new_number = np.where(used, np.cumsum(used) - 1, -1)
        return Mesh(self.vertices[used], new_number[cells], self.shape), new_number

    def triangles(self) -> np.ndarray:
        """The cells of a two-dimensional mesh as triangles."""
        if self.shape == "quadrilateral":
            return self.cells[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
        return self.cells

    def packed(self, prefix: str = "") -> dict[str, np.ndarray]:
        return {prefix + name: np.asarray(getattr(self, name)) for name in ("vertices", "cells", "shape")}

    @staticmethod
    def unpacked(arrays: Mapping[str, np.ndarray], prefix: str = "") -> "Mesh":
        return Mesh(arrays[f"{prefix}vertices"], arrays[f"{prefix}cells"], str(arrays[f"{prefix}shape"]))


def in_space(points: np.ndarray) -> np.ndarray:
    """Points with one to three coordinates, padded with zeros to three."""
    points = np.asarray(points, dtype=float).reshape(len(points), -1)
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def simplex_measures(corners: np.ndarray) -> np.ndarray:
    """Lengths, areas or volumes, from corner coordinates of shape (cells, corners, 3)."""
    sides = corners[:, 1:] - corners[:, :1]
    if sides.shape[1] == 1:
        return np.linalg.norm(sides[:, 0], axis=1)
    if sides.shape[1] == 2:
        return np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 2
    return np.abs(np.linalg.det(sides)) / 6
