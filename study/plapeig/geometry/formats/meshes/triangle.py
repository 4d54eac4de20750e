"""The files of Triangle and TetGen: a mesh as .node and .ele, or an outline as .poly."""

from pathlib import Path

import numpy as np
import shapely

from plapeig.errors import InputError
from plapeig.geometry.formats.disk import beside, content
from plapeig.geometry.formats.elements import Block, assembled, positions
from plapeig.geometry.formats.outlines.regions import mesh_region
from plapeig.geometry.formats.text import decode, records, whole
from plapeig.geometry.mesh import FACETS, SIMPLEX
from plapeig.geometry.mesh.raw import RawMesh

# The edges that the further nodes of a quadratic cell lie on.
_EDGES = {"triangle": [(1, 2), (0, 2), (0, 1)], "tetrahedron": [(2, 3), (0, 3), (0, 1), (1, 2), (1, 3), (0, 2)]}


class _Lists:
    """Each list has a header, whose first number counts the lines that follow."""

    def __init__(self, data: bytes) -> None:
        self.lines = [words for _, words in records(decode(data).replace(",", " "))]

    @staticmethod
    def beside(path: Path, suffix: str) -> "_Lists":
        return _Lists(content(beside(path, path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix).name)))

    def next(self, what: str, last: bool = False) -> tuple[list[int], np.ndarray]:
        header = [int(word) for word in self.lines.pop(0)] if self.lines else [0]
        rows, self.lines = self.lines[: header[0]], self.lines[header[0] :]
        if len(rows) != header[0] or (last and self.lines):
            raise ValueError(f"its header promises {header[0]} {what}, but it holds {len(rows) + len(self.lines)}")
        width = min(map(len, rows), default=3)
        return [*header, 0, 0, 0], np.array([row[:width] for row in rows], dtype=float).reshape(-1, width)


def read_nodes_and_elements(data: bytes, path: Path) -> RawMesh:
    """Either file may be named. Markers come from a .face or .edge file, or else from those of the nodes."""
    (_, axes, attributes, marked, *_), nodes = _Lists.beside(path, ".node").next("vertices", last=True)
    (_, corners, regions, *_), cells = _Lists.beside(path, ".ele").next("elements", last=True)
    axes, labels = axes or 2, whole(nodes[:, 0])
    corners = corners or axes + 1
    if nodes.shape[1] <= axes or cells.shape[1] <= corners:
        raise ValueError("a line has fewer numbers than its header promises")
    dimension, rows = 2 if corners in (3, 6) else 3, positions(labels, whole(cells[:, 1 : 1 + corners]))
    numbers = cells[:, -1] if regions and not (cells[:, -1] % 1).any() else 0
    marks, sides = [], ".edge" if dimension == 2 else ".face"
    if path.with_suffix(sides).is_file():
        (_, marked, *_), table = _Lists.beside(path, sides).next("sides")
        if marked and len(table):
            ends, at = positions(labels, whole(table[:, 1 : 1 + dimension])), 1 + dimension + 3 * (corners == 10)
            marks.append(Block(SIMPLEX[dimension - 1], ends, table[:, at]))
    elif marked and nodes.shape[1] > 1 + axes + attributes:
        marks.append(_marked_sides(rows[:, : dimension + 1], nodes[:, 1 + axes + attributes]))
    return assembled(nodes[:, 1 : 1 + axes], [Block(SIMPLEX[dimension], rows, numbers).with_edges(_EDGES)], marks=marks)


def _marked_sides(cells: np.ndarray, markers: np.ndarray) -> Block:
    """The sides of the boundary whose corners all have the same marker."""
    dimension = cells.shape[1] - 1
    sides = np.sort(cells[:, FACETS[SIMPLEX[dimension]]].reshape(-1, dimension), axis=1)
    sides, sharing = np.unique(sides, axis=0, return_counts=True)
    sides = sides[(sharing == 1) & (np.ptp(markers[sides], axis=1) == 0)]
    return Block(SIMPLEX[dimension - 1], sides, markers[sides[:, 0]])


def mesh_poly(data: bytes, size: float | None, path: Path) -> RawMesh:
    """The domain is what the segments enclose, less the parts that hold a hole's point."""
    lists = _Lists(data)
    header, nodes = lists.next("vertices")
    header, nodes = (header, nodes) if len(nodes) else _Lists.beside(path, ".node").next("vertices")
    if header[1] == 3:
        raise InputError("it describes a solid for TetGen. Mesh it with 'tetgen -pq', and give the .node file.")
    segments, holes = lists.next("segments")[1], lists.next("holes")[1]
    lines = shapely.linestrings(nodes[positions(nodes[:, 0], segments[:, 1:3]), 1:3])
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(lines)]))
    kept = [face for face in faces if not shapely.contains_xy(face, holes[:, 1:3]).any()]
    return mesh_region(shapely.union_all(kept), size)
