"""From a file's blocks of elements to a raw mesh with tags."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from plapeig.geometry.mesh import CORNERS, DIMENSION, Region, in_space
from plapeig.geometry.mesh.curving import QUADRATIC_EDGES
from plapeig.geometry.mesh.raw import RawMesh, Tag
from plapeig.geometry.mesh.solids import SOLID_CORNERS, tetrahedra

ALL_CORNERS = CORNERS | SOLID_CORNERS
ALL_DIMENSIONS = DIMENSION | dict.fromkeys(SOLID_CORNERS, 3) | {"polygon": 2}
# An array with more different values than this numbers the elements, and marks no sets.
MOST_TAGS = 2000

Names = dict[tuple[int, int], str]


@dataclass(frozen=True, eq=False)
class Block:
    """Elements of one shape, corners first. `numbers` gives each one's tag, with 0 for none.

    `places` says where each stands in the file's arrays of cell data, if not simply after the block before.
    """

    shape: str
    rows: np.ndarray
    numbers: np.ndarray | int = 0
    places: np.ndarray | None = None

    def with_edges(self, edges: Mapping[str, Sequence[tuple[int, int]]]) -> "Block":
        """For a format whose quadratic simplices list their nodes on these edges: the block in VTK's order."""
        own, corners = edges.get(self.shape, ()), ALL_CORNERS.get(self.shape, 0)
        if not own or self.rows.shape[1] != corners + len(own):
            return self
        order = [*range(corners), *(corners + own.index(edge) for edge in QUADRATIC_EDGES[self.shape])]
        return replace(self, rows=self.rows[:, order])

    def region(self, vertices: np.ndarray, chosen: np.ndarray | slice = slice(None)) -> Region:
        corners = self.rows[chosen, : ALL_CORNERS.get(self.shape)].astype(np.int64)
        if self.shape in SOLID_CORNERS:
            return Region({"tetrahedron": tetrahedra(vertices, corners, self.shape)})
        if self.shape == "polygon":
            fan = [(0, corner, corner + 1) for corner in range(1, corners.shape[1] - 1)]
            return Region({"triangle": corners[:, fan].reshape(-1, 3)})
        return Region({self.shape: corners})


def assembled(
    vertices: np.ndarray, blocks: Iterable[Block], names: Names | None = None, marks: Iterable[Block] = ()
) -> RawMesh:
    """`marks` give tags only. Elements of a lower dimension than the mesh's do too."""
    raw, blocks = (
        RawMesh(in_space(vertices) if len(vertices) else np.empty((0, 3))),
        [each for each in blocks if len(each.rows)],
    )
    for block in blocks:
        if block.rows.shape[1] < ALL_CORNERS.get(block.shape, 3):
            raise ValueError(f"a {block.shape} has only {block.rows.shape[1]} nodes")
        if (outside := (block.rows < 0) | (block.rows >= len(vertices))).any():
            raise ValueError(f"a vertex index is out of range: {block.rows[outside][0]} (from 0), of {len(vertices)}")
        raw.add(block.shape, block.rows.astype(np.int64), block.places)
    raw.tags = _tags(raw.vertices, [*blocks, *marks], names or {})
    return raw


def _tags(vertices: np.ndarray, blocks: Iterable[Block], names: Names) -> list[Tag]:
    regions = defaultdict(list)
    for block in blocks:
        numbers = np.broadcast_to(block.numbers, len(block.rows))
        distinct = np.unique(numbers[numbers != 0])
        for number in distinct if len(distinct) <= MOST_TAGS else ():
            regions[ALL_DIMENSIONS[block.shape], int(number)].append(block.region(vertices, numbers == number))
    return [Tag(key[1], names.get(key), Region.union(parts)) for key, parts in sorted(regions.items())]


def tags_from(groups: Iterable[tuple[str, np.ndarray, np.ndarray]], names: Names) -> list[Tag]:
    """Tags from blocks of (shape, elements, each element's number), which have no hexahedra, prisms or pyramids."""
    return _tags(np.empty((0, 3)), (Block(*group) for group in groups), names)


def positions(labels: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Where each label in `rows` stands among a file's own `labels` for its nodes."""
    order = np.argsort(labels, kind="stable")
    if not np.diff(labels[order]).all():
        raise ValueError(f"two nodes have the number {labels[order][np.diff(labels[order]).argmin()]}")
    found = order[np.searchsorted(labels[order], rows).clip(max=len(labels) - 1)]
    if (missing := labels[found] != rows).any():
        raise ValueError(f"a node index is out of range: there is no node {rows[missing][0]}")
    return found


def grouped(elements: Iterable[tuple[str, list[int], int]]) -> Iterator[Block]:
    """Blocks from single elements, each given as (shape, nodes, number)."""
    groups = defaultdict(list)
    for place, (shape, nodes, number) in enumerate(elements):
        groups[shape, len(nodes)].append([number, place, *nodes])
    for (shape, _), rows in groups.items():
        table = np.array(rows, dtype=np.int64)
        yield Block(shape, table[:, 2:], table[:, 0], table[:, 1])
