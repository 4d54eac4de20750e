"""Gmsh's formats 1, 2 and 4, as text or binary.

They are parsed here because Gmsh's own library is under the GPL, and meshio fails on element data, partitions,
parametric nodes and version 4.0.
"""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from plapeig.geometry.formats.elements import ALL_DIMENSIONS, Block, assembled, grouped, positions
from plapeig.geometry.formats.text import Words, decode, narrow, whole
from plapeig.geometry.mesh.raw import RawMesh

# Each element type, and its number of nodes.
_NODES = {
    "point": {15: 1},
    "interval": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21, 42: 28, 43: 36, 44: 45, 45: 55, 46: 66}
    | {52 + n: 18 + 3 * n for n in range(5)},
    "quadrilateral": {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20}
    | {47 + n: (7 + n) ** 2 for n in range(5)}
    | {57 + n: 24 + 4 * n for n in range(5)},
    "tetrahedron": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 71: 84, 72: 120, 73: 165, 74: 220, 75: 286}
    | {137: 16} | {79 + n: 34 + 6 * n for n in range(5)},
    "hexahedron": {5: 8, 12: 27, 17: 20} | {92 + n: (4 + n) ** 3 for n in range(7)}
    | {99 + n: 32 + 12 * n for n in range(7)},
    "prism": {6: 6, 13: 18, 18: 15, 90: 40, 91: 75, 106: 126, 107: 196, 108: 288, 109: 405, 110: 550}
    | {111 + n: 24 + 9 * n for n in range(7)},
    "pyramid": {7: 5, 14: 14, 19: 13, 118: 30, 119: 55, 120: 91, 121: 140, 122: 204, 123: 285, 124: 385}
    | {125 + n: 21 + 8 * n for n in range(7)},
}  # fmt: skip
_TYPES = {kind: (shape, nodes) for shape, kinds in _NODES.items() for kind, nodes in kinds.items()}

_EDGES = {"tetrahedron": [(0, 1), (1, 2), (0, 2), (0, 3), (2, 3), (1, 3)]}
Groups = dict[tuple[int, int], list[int]]


class _Section:
    """Numbers in order. In a layout, i is an int, s a size and d a double. `order` is None for text."""

    def __init__(self, body: bytes, order: str | None, width: int) -> None:
        self.body, self.order, self.position = body, order, 0
        self.types, self.words = {"i": "i4", "s": f"u{width}", "d": "f8"}, Words("" if order else body.decode())

    def table(self, rows: int, layout: str) -> np.ndarray:
        if self.order is None:
            return self.words.table(rows, len(layout))
        record = np.dtype([("", self.order + self.types[letter]) for letter in layout])
        if not 0 <= rows * record.itemsize <= len(self.body) - self.position:
            raise ValueError("its header promises more entries than it holds")
        found = np.frombuffer(self.body, record, rows, self.position)
        self.position += found.nbytes
        return np.column_stack([found[name] for name in record.names or ()]).astype(float)

    def integers(self, layout: str) -> list[int]:
        return whole(self.table(1, layout))[0].tolist()

    def counted(self) -> list[int]:
        return whole(self.table(self.integers("s")[0], "i")).ravel().tolist()

    def count_in_text(self) -> int:
        if self.order is None:
            return self.words.integer()
        self.position = self.body.index(b"\n") + 1
        return int(self.body[: self.position])

    def finish(self) -> None:
        self.words.finish()
        if self.order and self.body[self.position :].strip():
            raise ValueError("it holds more than its header promises")


def read_gmsh(data: bytes) -> RawMesh:
    data = narrow(data)
    header = re.search(rb"(?s)\$MeshFormat\s+(\d(?:\.\d+)?)\s+([01])\s+([48])[ \r]*\n?(.{4})", data)
    if not header and b"$NOD" not in data:
        raise ValueError("it has no $MeshFormat section, and is no FreeFem or Medit mesh either")
    version, width = (float(header[1]), int(header[3])) if header else (1.0, 8)
    order = ("<" if header[4][0] else ">") if header and header[2] == b"1" else None
    if order is None:
        data = re.sub(r"(?m)^[ \t]*(//.*)?", "", decode(data)).encode()

    def section(*names: str) -> tuple[str, _Section] | None:
        for name in names:
            if found := re.search(rb"(?s)\$%b[ \t\r]*\n(.*?)\$(?:End|END)%b" % (name.encode(), name.encode()), data):
                return name, _Section(found[1], order, width)
        return None

    nodes, elements = section("Nodes", "ParametricNodes", "NOD"), section("Elements", "ELM")
    if not nodes or not elements:
        raise ValueError(f"its ${'Elements' if nodes else 'Nodes'} section is missing or cut off")
    if version >= 4:
        groups: Groups = {}
        for name, body in filter(None, (section("Entities"), section("PartitionedEntities"))):
            groups |= _groups(body, version, partitioned=name != "Entities")
        points, (blocks, marks, names) = _nodes_4(nodes[1], version), _elements_4(elements[1], version, groups)
    else:
        points = _nodes_2(nodes[1], parametric=nodes[0] == "ParametricNodes")
        (blocks, names), marks = _elements_2(elements[1], version), []
    nodes[1].finish()
    elements[1].finish()
    titles = section("PhysicalNames")
    entries = re.findall(r'(?m)^(\d)[ \t]+(-?\d+)[ \t]+"?(.*?)"?[ \t]*$', decode(titles[1].body) if titles else "")
    labels = whole(points[:, 0])
    blocks, marks = ([replace(each, rows=positions(labels, each.rows)) for each in part] for part in (blocks, marks))
    blocks = [block.with_edges(_EDGES) for block in blocks]
    raw = assembled(points[:, 1:4], blocks, {(int(d), int(number)): name for d, number, name in entries}, marks)
    raw.point_arrays = _views(data, b"NodeData", labels, order)
    raw.cell_arrays = _views(data, b"ElementData", names, order)
    return raw


def _views(data: bytes, kind: bytes, labels: np.ndarray, order: str | None) -> dict[str, np.ndarray]:
    """Each scalar view at its first step, with NaN where it has no value. One that cannot be read is left out."""
    found: dict[str, np.ndarray] = {}
    for body in re.findall(rb"(?s)\$%b[ \t\r]*\n(.*?)\$End%b" % (kind, kind), data):
        with suppress(ValueError, IndexError):
            tags = []
            for _ in ("strings", "reals", "integers"):
                count, body = body.lstrip().split(b"\n", 1)
                *values, body = body.split(b"\n", int(count))
                tags.append(values)
            step, components, count = map(int, tags[2][:3])
            if (step, components) == (0, 1):
                table = _Section(body, order, 8).table(count, "id")
                view = found.setdefault(decode(tags[0][0]).strip().strip('"'), np.full(len(labels), np.nan))
                view[positions(labels, whole(table[:, 0]))] = table[:, 1]
    return found


def _element(kind: int) -> tuple[str, int]:
    if kind not in _TYPES:
        raise ValueError(f"it has elements of the unknown type {kind}")
    return _TYPES[kind]


def _nodes_2(section: _Section, parametric: bool) -> np.ndarray:
    count = section.count_in_text()
    if not parametric:
        return section.table(count, "iddd")
    rows = []
    for _ in range(count):
        rows.append(section.table(1, "idddii")[0])
        section.table({1: 1, 2: 2}.get(int(rows[-1][4]), 0), "d")
    return np.array(rows)


def _elements_2(section: _Section, version: float) -> tuple[list[Block], np.ndarray]:
    """The blocks, and the file's label for each element."""
    count, single, labels = section.count_in_text(), [], []
    words = len(section.words) if section.order is None else (len(section.body) - section.position) // 4
    numbers, at = whole(section.table(words, "i")).ravel().tolist(), 0
    while at < len(numbers):
        if section.order:
            (kind, repeats, tags), at = numbers[at : at + 3], at + 3
            start = 1
        else:
            kind, repeats, tags, start = numbers[at + 1], 1, 3 if version < 2 else numbers[at + 2], 2 + (version >= 2)
        shape, nodes = _element(kind)
        if min(repeats, tags) < 0 or at + repeats * (start + tags + nodes) > len(numbers):
            raise ValueError("its $Elements section does not hold what its header promises")
        for _ in range(repeats):
            labels.append(numbers[at])
            at += start + tags + nodes
            single.append((shape, numbers[at - nodes : at], abs(numbers[at - nodes - tags]) if tags else 0))
    if len(single) != count:
        raise ValueError(f"its header promises {count} elements, but it holds {len(single)}")
    return list(grouped(single)), np.array(labels)


def _groups(section: _Section, version: float, partitioned: bool) -> Groups:
    """The physical groups of each entity."""
    if partitioned:
        section.table(section.integers("ss")[1], "ii")
    groups = {}
    for dimension, count in enumerate(section.integers("ssss")):
        for _ in range(count):
            entity, *parent = section.integers("iii" if partitioned else "i")
            if partitioned:
                section.counted()
            section.table(3 if dimension == 0 and version > 4 else 6, "d")
            # An interface between partitions inherits the groups of the entity that it cuts.
            groups[dimension, entity] = section.counted() * (not parent or parent[0] == dimension)
            if dimension:
                section.counted()
    return groups


def _nodes_4(section: _Section, version: float) -> np.ndarray:
    blocks, count, *_ = section.integers("ssss" if version > 4 else "ss")
    parts = [np.empty((0, 4))]
    for _ in range(blocks):
        first, second, parametric, size = section.integers("iiis")
        layout = "d" * (3 + bool(parametric) * min(3, first if version > 4 else second))
        tables = (
            [section.table(size, "s"), section.table(size, layout)]
            if version > 4
            else [section.table(size, "i" + layout)]
        )
        parts.append(np.hstack(tables)[:, :4])
    if sum(map(len, parts)) != count:
        raise ValueError(f"its header promises {count} nodes, but it holds {sum(map(len, parts))}")
    return np.concatenate(parts)


def _elements_4(section: _Section, version: float, groups: Groups) -> tuple[list[Block], list[Block], np.ndarray]:
    count_of_blocks, count, *_ = section.integers("ssss" if version > 4 else "ss")
    blocks, marks, labels = [], [], [np.arange(0)]
    for _ in range(count_of_blocks):
        first, second, kind, size = section.integers("iiis")
        shape, nodes = _element(kind)
        table = whole(section.table(size, ("s" if version > 4 else "i") * (1 + nodes)))
        blocks.append(Block(shape, rows := table[:, 1:]))
        labels.append(table[:, 0])
        entity = ALL_DIMENSIONS[shape], second if version > 4 else first
        marks += [Block(shape, rows, abs(number)) for number in groups.get(entity, [])]
    if (found := sum(len(block.rows) for block in blocks)) != count:
        raise ValueError(f"its header promises {count} elements, but it holds {found}")
    return blocks, marks, np.concatenate(labels)
