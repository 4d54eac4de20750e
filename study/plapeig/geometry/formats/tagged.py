"""Gmsh and VTU, read by meshio. It trusts a file's counts, so they are checked here."""

import contextlib
import io
import re
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from plapeig.geometry.formats.text import decode, narrow
from plapeig.geometry.mesh import CORNERS, DIMENSION, Region, in_space
from plapeig.geometry.raw import RawMesh, Tag

if TYPE_CHECKING:
    import meshio

_SHAPES = {
    "vertex": "point",
    "line": "interval",
    "curve": "interval",
    "triangle": "triangle",
    "quad": "quadrilateral",
    "quadrilateral": "quadrilateral",
    "tetra": "tetrahedron",
    "tetrahedron": "tetrahedron",
    "polygon": "polygon",
}
_VTU_TAG_ARRAYS = ("gmsh:physical", "CellEntityIds", "attribute", "material", "MaterialIDs", "tags", "tag")

Names = dict[tuple[int, int], str]


def _shape(block: "meshio.CellBlock") -> str:
    name = block.type.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
    if name not in _SHAPES:
        raise ValueError(f"it has {block.type} cells, and only polygons and tetrahedra are supported")
    return _SHAPES[name]


def tags_from(groups: Iterable[tuple[str, np.ndarray, np.ndarray]], names: Names) -> list[Tag]:
    """Tags from blocks of (shape, elements, each element's number). Zero means no tag."""
    regions = defaultdict(list)
    for shape, rows, numbers in groups:
        if shape != "polygon":
            for number in np.unique(numbers[numbers != 0]):
                part = Region({shape: rows[numbers == number, : CORNERS[shape]].astype(np.int64)})
                regions[DIMENSION[shape], int(number)].append(part)
    return [Tag(key[1], names.get(key), Region.union(parts)) for key, parts in sorted(regions.items())]


def _raw(mesh: "meshio.Mesh", numbers: Iterable[list[np.ndarray]], names: Names) -> RawMesh:
    raw = RawMesh(in_space(mesh.points))
    for block in mesh.cells:
        raw.add(_shape(block), np.asarray(block.data, dtype=np.int64))
    blocks = zip(mesh.cells, numbers, strict=False)
    raw.tags = tags_from(((_shape(block), block.data, each) for block, several in blocks for each in several), names)
    return raw


def _from_file(data: bytes, reader: Callable[[IO[bytes]], Any]) -> Any:
    """meshio needs a real file, and prints its warnings."""
    with tempfile.NamedTemporaryFile() as file, contextlib.redirect_stderr(io.StringIO()):
        file.write(data)
        file.flush()
        file.seek(0)
        return reader(file)


def _section(data: bytes, name: str) -> re.Match[bytes] | None:
    found = re.search(rb"(?s)\$%b\r?\n(.*?)\$End%b[^\n]*\n?" % (name.encode(), name.encode()), data)
    if not found and name in ("Nodes", "Elements"):
        raise ValueError(f"its ${name} section is missing or cut off")
    return found


def read_gmsh(data: bytes) -> RawMesh:
    from meshio.gmsh import _gmsh41, main

    header = re.search(rb"\$MeshFormat\s+(\S+)\s+([01])\s+(\d)", data := narrow(data))
    if not header or header[1][:1] + header[1][2:] not in (b"2", b"20", b"21", b"22", b"41"):
        raise ValueError("it is not in Gmsh's format 2.2 or 4.1")
    as_text, modern, width = header[2] == b"0", header[1] == b"4.1", int(header[3])
    data = data[header.start() :]
    if as_text:
        lines = (" ".join(line.split()) for line in decode(data).split("\n"))
        data = "".join(f"{line}\n" for line in lines if line and not line.startswith(("#", "//"))).encode()
    nodes, elements = (section[1] for name in ("Nodes", "Elements") if (section := _section(data, name)))
    _check_node_count(nodes, as_text, modern, width)

    # meshio keeps one name for each group and one group for each entity, so both tables are taken out first.
    names, groups = {}, None
    if section := _section(data, "PhysicalNames"):
        entries = re.findall(r'(?m)^(\d) +(-?\d+) +"?(.*?)"? *$', decode(section[1]))
        names = {(int(dimension), int(number)): name for dimension, number, name in entries}
        data = data[: section.start()] + data[section.end() :]
    if modern and (section := _section(data, "Entities")):
        groups, _ = _from_file(section[1] + b"$EndEntities\n", lambda f: _gmsh41._read_entities(f, as_text, width))
        data = data[: section.start()] + data[section.end() :]
    mesh = _from_file(data, main.read_buffer)
    _check_elements(elements, mesh.cells, as_text, modern, width)

    if groups is None:
        return _raw(mesh, ([numbers] for numbers in mesh.cell_data.get("gmsh:physical", [])), names)
    entities = zip(mesh.cells, mesh.cell_data["gmsh:geometrical"], strict=True)
    numbers = ([np.full(len(block), abs(n)) for n in groups[block.dim].get(ids[0], [])] for block, ids in entities)
    return _raw(mesh, numbers, names)


def _check_node_count(nodes: bytes, as_text: bool, modern: bool, width: int) -> None:
    if as_text or not modern:
        first, _, rest = nodes.partition(b"\n")
        blocks, count = map(int, first.split()[:2]) if modern else (0, int(first))
        right = len(rest.split()) == 4 * (blocks + count) if as_text else len(rest) - 28 * count in (0, 1, 2)
    else:
        blocks, count = np.frombuffer(nodes, f"u{width}", count=2).tolist()
        right = len(nodes) - 4 * width - blocks * (12 + width) - count * (24 + width) in (0, 1, 2)
    if not right:
        raise ValueError(f"its header promises {count} nodes, which is not what it holds (or they are parametric)")


def _check_elements(elements: bytes, blocks: list["meshio.CellBlock"], as_text: bool, modern: bool, width: int) -> None:
    count = sum(map(len, blocks))
    if as_text:
        first, *lines = (line.split() for line in elements.splitlines())
        if modern:
            headers = set(np.cumsum([0, *(len(block) + 1 for block in blocks)]).tolist()[:-1])
            nodes = [words[1:] for position, words in enumerate(lines) if position not in headers]
        else:
            nodes = [words[3 + int(words[2]) :] for words in lines]
        sizes = [block.data.shape[1] for block in blocks for _ in range(len(block))]
        right = list(map(len, nodes)) == sizes and int(first[modern]) == count
        if right and any(int(node) < 1 for words in nodes for node in words):
            raise ValueError("a node index is out of range: Gmsh counts nodes from 1")
    elif modern:
        expected = 4 * width + sum(12 + width * (1 + len(block) + block.data.size) for block in blocks)
        right = len(elements) - expected in (0, 1, 2)
    else:
        right = _binary_element_count(elements) == count == int(elements.partition(b"\n")[0])
    if not right:
        raise ValueError("its $Elements section does not hold what its header promises")


def _binary_element_count(elements: bytes) -> int:
    from meshio._common import num_nodes_per_cell
    from meshio.gmsh import gmsh_to_meshio_type

    body = elements.partition(b"\n")[2]
    words, position, count = np.frombuffer(body, "i4", count=len(body) // 4), 0, 0
    while position < len(words):
        kind, size, tags = words[position : position + 3].tolist()
        position += 3 + max(size * (1 + tags + num_nodes_per_cell[gmsh_to_meshio_type[kind]]), 0)
        count += size
    return count


def read_vtu(data: bytes) -> RawMesh:
    import meshio

    data = narrow(data).lstrip()
    if b"</VTKFile>" not in data[-4096:]:
        raise ValueError("it does not end with </VTKFile>, so it is cut off or is not VTU")
    if b"<AppendedData" not in data:
        data = re.sub(r"^<\?xml.*?\?>", "", decode(data)).strip().encode()
    mesh = _from_file(data, lambda file: meshio.vtu.read(file.name))
    promised = sum(int(count) for count in re.findall(rb"NumberOfCells\s*=\s*[\"']\s*(\d+)", data))
    if promised != sum(map(len, mesh.cells)):
        raise ValueError(f"its header promises {promised} cells, but {sum(map(len, mesh.cells))} could be read")
    for block in mesh.cells:
        if block.type == "pixel":
            block.type, block.data = "quad", block.data[:, [0, 1, 3, 2]]
    numbers: list[np.ndarray] = next((mesh.cell_data[name] for name in _VTU_TAG_ARRAYS if name in mesh.cell_data), [])
    return _raw(mesh, ([np.ravel(each).astype(np.int64)] for each in numbers), {})
