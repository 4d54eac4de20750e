"""Seeded random domains of the kinds that people bring, as meshes whose whole boundary is Dirichlet."""

from collections.abc import Callable
from itertools import permutations

import numpy as np
import shapely
from numpy.random import Generator

from plapeig import Polygon
from plapeig.geometry.mesh import Mesh, simplex_measures
from plapeig.geometry.mesh.topology import boundary
from plapeig.geometry.prepare import prepare
from plapeig.options import MeshOptions


def meshed(outline: shapely.Polygon, cells: int = 400) -> Mesh:
    """Refined once, so that a corridor one cell wide is open."""
    polygon = Polygon(outline.exterior.coords, [hole.coords for hole in outline.interiors])
    return prepare(polygon, MeshOptions(size=np.sqrt(2.3 * outline.area / (cells / 4)), refine=1)).finest.mesh


def _star(random: Generator, corners: int, least_radius: float) -> shapely.Polygon:
    angles = 2 * np.pi * (np.arange(corners) + random.uniform(-0.3, 0.3, corners)) / corners
    return shapely.Polygon(
        random.uniform(least_radius, 1, (corners, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    )


def star(random: Generator) -> Mesh:
    return meshed(_star(random, int(random.integers(5, 16)), 0.2))


def dumbbell(random: Generator) -> Mesh:
    """Two to four lobes in a row, of nearly the same width or exactly equal."""
    equal, parts, x = random.random() < 0.3, [], 0.0
    for _ in range(random.integers(2, 5)):
        width, length = (1.0, 1.0) if equal else (random.uniform(0.75, 1), random.uniform(1, 2.5))
        parts.append(shapely.box(x, -width / 2, x + length, width / 2))
        x += length + random.uniform(0.1, 0.7)
    neck = random.uniform(0.04, 0.25)
    return meshed(shapely.union_all([*parts, shapely.box(0.5, -neck, parts[-1].centroid.x, neck)]), 600)


def holes(random: Generator) -> Mesh:
    plate = shapely.box(0, 0, 2, random.uniform(1, 2))
    for _ in range(random.integers(1, 5)):
        hole = shapely.Point(random.uniform(0, 2, 2)).buffer(random.uniform(0.05, 0.4), quad_segs=2)
        plate = plate.difference(hole) if plate.contains(hole.buffer(0.05)) else plate
    return meshed(plate, 600)


def thin(random: Generator) -> Mesh:
    """A bent strip, or a ring."""
    if random.random() < 0.3:
        centre = shapely.Point(0, 0)
        return meshed(
            centre.buffer(1, quad_segs=4).difference(centre.buffer(random.uniform(0.5, 0.8), quad_segs=4)), 600
        )
    turns = np.cumsum(random.uniform(-1.2, 1.2, random.integers(1, 4)))
    path = np.cumsum(np.vstack([[0, 0], np.column_stack([np.cos(turns), np.sin(turns)])]), axis=0)
    return meshed(shapely.LineString(path).buffer(random.uniform(0.05, 0.2), cap_style="flat", join_style="mitre"), 600)


def tip(random: Generator) -> Mesh:
    """An obtuse or needle-like triangle, or a square with a spike."""
    spike = shapely.Polygon([(0, 0), (1, 0), (random.uniform(-0.5, 1.5), 10 ** random.uniform(-1.5, -0.6))])
    if random.random() < 0.3:
        spike = shapely.Polygon([(0, 0), (1, 0), (1, 0.45), (random.uniform(2, 4), 0.5), (1, 0.55), (1, 1), (0, 1)])
    return meshed(spike)


def _grid(columns: int, rows: int) -> tuple[np.ndarray, np.ndarray]:
    x, y = np.meshgrid(np.linspace(0, 1, columns + 1), np.linspace(0, 1, rows + 1))
    at = np.arange(x.size).reshape(x.shape)
    cells = np.stack([at[:-1, :-1], at[:-1, 1:], at[1:, 1:], at[1:, :-1]], axis=-1).reshape(-1, 4)
    return np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)]), cells


def _halved(random: Generator, quadrilaterals: np.ndarray) -> np.ndarray:
    turned = np.where(random.random((len(quadrilaterals), 1)) < 0.5, quadrilaterals, np.roll(quadrilaterals, 1, axis=1))
    return turned[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)


def graded(random: Generator) -> Mesh:
    vertices, cells = _grid(*random.integers(10, 18, 2))
    vertices = vertices ** random.uniform(1, 3.5, 3) * [random.uniform(1, 4), 1, 1]
    return (
        Mesh(vertices, cells, "quadrilateral")
        if random.random() < 0.4
        else Mesh(vertices, _halved(random, cells), "triangle")
    )


def distorted(random: Generator) -> Mesh:
    """Inner vertices are moved until some cells are slivers."""
    mesh = star(random) if random.random() < 0.5 else holes(random)
    vertices, free = mesh.vertices.copy(), ~boundary(mesh).mask(len(mesh.vertices))

    def areas(points: np.ndarray) -> np.ndarray:
        return np.cross(*(points[mesh.cells[:, 1:]] - points[mesh.cells[:, :1]]).swapaxes(0, 1))[:, 2]

    size = np.sqrt(np.median(simplex_measures(vertices[mesh.cells])))
    for _ in range(6):
        moved = vertices + free[:, None] * [1, 1, 0] * random.normal(0, size / 3, vertices.shape)
        while (crushed := areas(moved) / areas(mesh.vertices) < 0.03).any():
            moved[mesh.cells[crushed]] = vertices[mesh.cells[crushed]]
        vertices = moved
    return Mesh(vertices, mesh.cells, "triangle")


def bumpy(random: Generator) -> Mesh:
    """A sheet with hills, some of them as tall as fingers."""
    vertices, cells = _grid(18, 18)
    for _ in range(random.integers(2, 6)):
        squares = ((vertices[:, :2] - random.uniform(0.15, 0.85, 2)) ** 2).sum(axis=1)
        vertices[:, 2] += random.uniform(-0.6, 0.6) * np.exp(-squares / random.uniform(0.06, 0.2) ** 2)
    return Mesh(vertices, _halved(random, cells), "triangle")


def solid(random: Generator) -> Mesh:
    """Two blocks and a passage between them, in shaken cubes of six tetrahedra each."""
    filled = np.zeros((10, 4, 4), dtype=bool)
    filled[:4], filled[random.integers(5, 7) :, : random.integers(3, 5)], filled[:, 1:3, 1:3] = True, True, True
    paths = np.array(
        [
            np.cumsum(np.vstack([[0, 0, 0], np.eye(3, dtype=int)[list(order)]]), axis=0)
            for order in permutations(range(3))
        ]
    )
    points, cells = np.unique((np.argwhere(filled)[:, None, None] + paths).reshape(-1, 3), axis=0, return_inverse=True)
    return Mesh(points + random.uniform(-0.15, 0.15, points.shape), cells.reshape(-1, 4), "tetrahedron")


_PLANAR_AND_SURFACES = [star, dumbbell, holes, thin, tip, graded, distorted, bumpy]
KINDS: list[Callable[[Generator], Mesh]] = [*_PLANAR_AND_SURFACES * 3, solid]


def domain(seed: int) -> tuple[str, Mesh]:
    kind = KINDS[seed % len(KINDS)]
    return kind.__name__, kind(np.random.default_rng(seed))
