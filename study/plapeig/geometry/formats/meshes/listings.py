"""Medit, MFEM and FreeFem: counts, each followed by that many rows of numbers."""

import re
from pathlib import Path

import numpy as np

from plapeig.errors import InputError
from plapeig.geometry.formats.elements import ALL_CORNERS, ALL_DIMENSIONS, Block, assembled, grouped
from plapeig.geometry.formats.isolation import reading
from plapeig.geometry.formats.text import Words, decode, whole
from plapeig.geometry.mesh import SIMPLEX
from plapeig.geometry.mesh.bulges import STRAIGHT
from plapeig.geometry.mesh.locate import barycentric
from plapeig.geometry.mesh.raw import RawMesh

_MEDIT = {
    "edges": ("interval", 2), "edgesp2": ("interval", 3), "triangles": ("triangle", 3), "trianglesp2": ("triangle", 6),
    "quadrilaterals": ("quadrilateral", 4), "quadrangles": ("quadrilateral", 4),
    "quadrilateralsq2": ("quadrilateral", 9),
    "tetrahedra": ("tetrahedron", 4), "tetrahedrap2": ("tetrahedron", 10), "hexahedra": ("hexahedron", 8),
    "hexaedra": ("hexahedron", 8), "hexahedraq2": ("hexahedron", 27), "prisms": ("prism", 6),
    "pentahedra": ("prism", 6), "pyramids": ("pyramid", 5),
}  # fmt: skip
_MESHIO = {"line": "interval", "quad": "quadrilateral", "tetra": "tetrahedron", "wedge": "prism"}
_MFEM = ("point", "interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron", "prism", "pyramid")
_MFEM_ORDERS = {"Quadratic": 2, "QuadraticPos": 2, "Cubic": 3}
_MFEM_EDGES = {
    "interval": [(0, 1)],
    "triangle": [(0, 1), (1, 2), (0, 2)],
    "quadrilateral": [(0, 1), (1, 2), (2, 3), (0, 3)],
    "tetrahedron": [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)],
    "hexahedron": [(0, 1), (1, 2), (2, 3), (0, 3), (4, 5), (5, 6), (6, 7), (4, 7), (0, 4), (1, 5), (2, 6), (3, 7)],
    "prism": [(0, 1), (1, 2), (0, 2), (3, 4), (4, 5), (3, 5), (0, 3), (1, 4), (2, 5)],
    "pyramid": [(0, 1), (1, 2), (2, 3), (0, 3), (0, 4), (1, 4), (2, 4), (3, 4)],
}
# Its shape, nodes and attribute.
Element = tuple[str, list[int], int]


def read_medit(data: bytes) -> RawMesh:
    text = re.sub(r'#.*|"[^"\n]*"', "", decode(data))
    _, *parts = re.split(r"(?i)(?<!\S)(?!nan\b|inf\b)([a-z]\w+)(?!\S)", text)
    sections = [(name.lower(), Words(body)) for name, body in zip(parts[::2], parts[1::2], strict=True)]
    if "end" not in dict(sections) and not text.endswith("\n"):
        raise ValueError("it has no End and stops within a line, so it is cut off")
    dimension, vertices, blocks = 3, np.empty((0, 4)), []
    for name, words in sections:
        if name == "dimension":
            dimension = words.integer()
        elif name == "vertices":
            vertices = words.table(words.integer(), dimension + 1, name)
        elif name in _MEDIT:
            shape, nodes = _MEDIT[name]
            count = words.integer()
            # Gmsh puts curved cells under the plain names.
            nodes = next((more for more in (8, 9, 20, 27) if more > nodes and len(words) == count * (more + 1)), nodes)
            table = whole(words.table(count, nodes + 1, name))
            blocks.append(Block(shape, table[:, :-1] - 1, table[:, -1]))
        else:
            continue
        words.finish()
    return assembled(vertices[:, :-1], blocks)


def read_binary_medit(data: bytes) -> RawMesh:
    return reading(_read_binary_medit, data)


def _read_binary_medit(data: bytes) -> RawMesh:
    import meshio

    Path("mesh.meshb").write_bytes(data)
    mesh = meshio.medit.read("mesh.meshb")
    blocks = zip(mesh.cells, mesh.cell_data["medit:ref"], strict=True)
    return assembled(mesh.points, (Block(_MESHIO.get(each.type, each.type), each.data, refs) for each, refs in blocks))


def read_freefem(data: bytes) -> RawMesh:
    words = Words(decode(data))
    counts = [words.integer() for _ in range(3)]
    # Only the length tells triangles in the plane from tetrahedra and from triangles in space.
    for axes, corners in ((2, 3), (3, 4), (3, 3)):
        if np.dot(counts, [axes + 1, corners + 1, corners]) == len(words):
            vertices = words.table(counts[0], axes + 1)[:, :-1]
            tables = whole(words.table(counts[1], corners + 1)), whole(words.table(counts[2], corners))
            return assembled(
                vertices, (Block(SIMPLEX[each.shape[1] - 2], each[:, :-1] - 1, each[:, -1]) for each in tables)
            )
    raise ValueError(f"its header promises {counts[0]} vertices and {counts[1]} cells, which is not what it holds")


def read_mfem(data: bytes) -> RawMesh:
    header, _, text = decode(data).strip().partition("\n")
    if not header.startswith("MFEM mesh v1"):
        raise InputError(f"an {header.strip()[:40]} is not supported. Save it from MFEM as a conforming, plain mesh.")
    words, elements = Words(text), []
    words.take(2)
    while (section := words.word()) != "vertices":
        if section in ("attribute_sets", "bdr_attribute_sets"):
            words.position = next(
                at for at in range(words.position, len(words.words)) if words.words[at] in ("boundary", "vertices")
            )
        elif section not in ("elements", "boundary"):
            raise ValueError(f"it has {section[:20]!r} where its header promises a new section")
        for _ in range(words.integer() if section in ("elements", "boundary") else 0):
            attribute, shape = words.integer(), _MFEM[words.integer()]
            elements.append((shape, [int(word) for word in words.take(ALL_CORNERS[shape], "elements")], attribute))
    count, axes = words.integer(), words.word()
    if axes != "nodes":
        return assembled(words.table(count, int(axes), "vertices"), grouped(elements))
    # A curved mesh lists the nodes of a finite element space, of which the first are the vertices.
    _, _, collection, _, axes, _, ordering = words.take(7)
    if collection.startswith("L2"):
        raise InputError("its coordinates are discontinuous, as in a periodic mesh. Save it with H1 nodes.")
    values = words.table(len(re.sub(r"(?s)mfem_.*", "", " ".join(words.words[words.position :])).split()), 1)
    nodes = values.reshape(-1, int(axes)) if ordering == "1" else values.reshape(int(axes), -1).T
    if len(nodes) == count:
        return assembled(nodes, grouped(elements))
    order = _MFEM_ORDERS.get(collection) or int(re.sub(r".*_P", "", collection))
    return _with_mfem_edges(nodes, count, elements, order, bernstein="Pos" in collection)


def _with_mfem_edges(nodes: np.ndarray, count: int, elements: list[Element], order: int, bernstein: bool) -> RawMesh:
    """After the vertices come each edge's nodes. Edges are numbered as they first appear in the elements."""
    dimension = max(ALL_DIMENSIONS[shape] for shape, _, _ in elements)
    numbers: dict[frozenset[int], int] = {}
    edges_of = [
        [numbers.setdefault(frozenset((row[a], row[b])), len(numbers)) for a, b in _MFEM_EDGES[shape]]
        for shape, row, _ in elements
        if ALL_DIMENSIONS[shape] == dimension
    ]
    ends = nodes[[sorted(edge) for edge in numbers]]
    on_edges = nodes[count : count + (order - 1) * len(ends)].reshape(len(ends), order - 1, -1)
    cells, others = elements[: len(edges_of)], elements[len(edges_of) :]
    if order == 2 and {shape for shape, _, _ in cells} <= {"triangle", "tetrahedron"}:
        middles = (on_edges[:, 0] + ends.mean(axis=1)) / 2 if bernstein else on_edges[:, 0]
        quadratic = [
            (shape, [*row, *(count + edge for edge in edges)], attribute)
            for (shape, row, attribute), edges in zip(cells, edges_of, strict=True)
        ]
        blocks = (block.with_edges(_MFEM_EDGES) for block in grouped(quadratic + others))
        return assembled(np.vstack([nodes[:count], middles]), blocks)
    raw = assembled(nodes[:count], grouped(elements))
    feet = barycentric(ends, on_edges) @ ends
    offsets = np.linalg.norm(on_edges - feet, axis=2).max(axis=1)
    offsets *= offsets > STRAIGHT * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    by_place = np.array([offsets[edges].max() for edges in edges_of] + [0.0] * len(others))
    raw.bulges = [np.maximum(own, by_place[block[2]]) for own, block in zip(raw.bulges, raw.elements, strict=True)]
    raw.curved = True
    raw.notes["nodes of curved elements dropped"] = len(nodes) - count
    return raw
