"""XDMF, with its arrays inline, in HDF5 or in raw binary files.

The XML is read here, since VTK's reader would follow includes and entities to any address.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from plapeig.errors import InputError
from plapeig.geometry.formats.disk import beside, companions, content
from plapeig.geometry.formats.elements import ALL_CORNERS, Block, assembled, grouped
from plapeig.geometry.formats.isolation import isolated
from plapeig.geometry.formats.text import whole, xml_root
from plapeig.geometry.mesh.memory import check_file_size
from plapeig.geometry.mesh.raw import RawMesh

_SHAPES = {
    "polyvertex": "point", "polyline": "interval", "edge": "interval", "tri": "triangle", "quad": "quadrilateral",
    "polygon": "polygon", "tet": "tetrahedron", "hex": "hexahedron", "wedge": "prism", "pyramid": "pyramid",
}  # fmt: skip
# In a mixed topology, each code's shape and nodes. Where there are none, their number follows the code.
_MIXED = {
    1: ("point", 0), 2: ("interval", 0), 3: ("polygon", 0), 4: ("triangle", 3), 5: ("quadrilateral", 4),
    6: ("tetrahedron", 4), 7: ("pyramid", 5), 8: ("prism", 6), 9: ("hexahedron", 8), 34: ("interval", 3),
    35: ("quadrilateral", 9), 36: ("triangle", 6), 37: ("quadrilateral", 8), 38: ("tetrahedron", 10),
    39: ("pyramid", 13), 40: ("prism", 15), 41: ("prism", 18), 48: ("hexahedron", 20), 50: ("hexahedron", 27),
}  # fmt: skip


def read_xdmf(data: bytes, path: Path) -> RawMesh:
    size = len(data) + sum(each.stat().st_size for each in companions(path))
    return isolated(_read, data, path.absolute(), timeout=15 + size / 2e5)


def _read(data: bytes, path: Path) -> RawMesh:
    """The first grid with a geometry is the mesh. Grids that borrow its geometry, as DOLFINx writes them, are tags."""
    root = xml_root(data)
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    meshes = [grid for grid in grids if grid.find("Geometry/DataItem") is not None]
    if not meshes:
        raise ValueError("it has no grid with both a topology and a geometry")
    for group in root.iter("Grid"):
        if (
            group.get("CollectionType", "Spatial") == "Spatial"
            and len(parts := [each for each in meshes if each in list(group)]) > 1
        ):
            return _joined([_mesh(part, [], path) for part in parts])
    borrowers = [grid for grid in grids if grid not in meshes and grid.find("Time") is None]
    raw = _joined([_mesh(meshes[0], borrowers, path)])
    later = {
        id(each)
        for group in root.iter("Grid")
        if _is_temporal(group)
        for step in list(group.findall("Grid"))[1:]
        for each in step.iter()
    }
    for grid in meshes[1:]:
        if id(grid) not in later and grid.find("Time") is None and _adds_cells(raw, _joined([_mesh(grid, [], path)])):
            raise InputError(
                "it has two grids with different cells. Delete one, or to solve on their union put both inside "
                '<Grid GridType="Collection" CollectionType="Spatial">.'
            )
    # A time series has its values in grids with no topology of their own. The first of each name counts.
    for grid in [meshes[0], *(each for each in root.iter("Grid") if each not in grids)][::-1]:
        raw.point_arrays |= _attributes(grid, "Node", len(raw.vertices), path)
        raw.cell_arrays |= _attributes(grid, "Cell", raw.cell_count, path)
    return raw


def _is_temporal(grid: Element) -> bool:
    return grid.get("CollectionType") == "Temporal"


def _adds_cells(first: RawMesh, other: RawMesh) -> bool:
    """Whether the other grid is more than the first one's cells, or their faces, with values on them."""
    from scipy.spatial import KDTree

    if not (other.faces or other.tetrahedra) or (first.tetrahedra and not other.tetrahedra):
        return False
    known, others = (
        np.vstack([raw.vertices[rows].mean(axis=1) for rows in raw.tetrahedra or raw.faces] or [raw.vertices])
        for raw in (first, other)
    )
    return bool(KDTree(known).query(others)[0].max() > 1e-6 * np.ptp(first.vertices, axis=0).max())


def _attributes(grid: Element, centre: str, count: int, path: Path) -> dict[str, np.ndarray]:
    """An array that cannot be read is left out, since the mesh does not need it."""
    found = {}
    for attribute in grid.findall("Attribute"):
        if attribute.get("Center", "Node") == centre and len(items := attribute.findall("DataItem")) == 1:
            with suppress(ValueError, LookupError, OSError):
                found[attribute.get("Name", "")] = _array(items[0], path).astype(float).reshape(count)
    return found


def _joined(parts: list[tuple[np.ndarray, list[Block], list[Block]]]) -> RawMesh:
    starts = np.cumsum([0, *(len(vertices) for vertices, _, _ in parts)])
    blocks = [
        replace(block, rows=block.rows + start) for start, part in zip(starts, parts, strict=False) for block in part[1]
    ]
    return assembled(np.vstack([part[0] for part in parts]), blocks, marks=parts[0][2])


def _mesh(grid: Element, borrowers: list[Element], path: Path) -> tuple[np.ndarray, list[Block], list[Block]]:
    geometry = grid.findall("Geometry")[0]
    kind = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
    if kind not in ("XY", "XYZ", "X_Y", "X_Y_Z"):
        raise ValueError(f"its geometry is {kind}, and only a list of points is supported")
    arrays = [_array(item, path).ravel() for item in geometry.findall("DataItem")]
    vertices = np.column_stack(arrays) if "_" in kind else arrays[0].reshape(-1, len(kind))
    return vertices, list(_blocks(grid, path)), [block for other in borrowers for block in _blocks(other, path)]


def _blocks(grid: Element, path: Path) -> Iterator[Block]:
    topology = grid.findall("Topology")[0]
    kind = (topology.get("TopologyType") or topology.get("Type") or "").lower()
    shape = next((shape for start, shape in _SHAPES.items() if kind.startswith(start)), None)
    if kind != "mixed" and shape is None:
        raise ValueError(f"its topology is {kind!r}, and only unstructured cells are supported")
    nodes = whole(_array(topology.findall("DataItem")[0], path))
    marks = (_array(item, path).ravel() for item in grid.findall("Attribute[@Center='Cell']/DataItem"))
    numbers = next((each for each in marks if each.dtype.kind in "iu"), np.zeros(nodes.size, dtype=int))
    if shape is None:
        yield from grouped(
            (*cell, number) for cell, number in zip(_mixed(nodes.ravel().tolist()), numbers, strict=False)
        )
        return
    width = int(topology.get("NodesPerElement") or re.sub(r"\D", "", kind) or ALL_CORNERS[shape])
    rows = (nodes if nodes.ndim == 2 else nodes.reshape(-1, width)) - int(topology.get("BaseOffset", 0))
    yield Block(shape, rows, numbers[: len(rows)])


def _mixed(numbers: list[int]) -> Iterator[tuple[str, list[int]]]:
    at = 0
    while at < len(numbers):
        if numbers[at] not in _MIXED:
            raise ValueError(f"it has cells of XDMF's type {numbers[at]}, which is not supported")
        shape, size = _MIXED[numbers[at]]
        start = at + 1 + (not size)
        at = start + (size or max(numbers[at + 1], 0))
        yield shape, numbers[start:at]


def _array(item: Element, path: Path) -> np.ndarray:
    if item.get("ItemType", "Uniform") != "Uniform" or item.get("Reference"):
        raise ValueError("it has a computed or referenced array, and only plain ones are supported")
    text, storage = (item.text or "").strip(), item.get("Format", "XML").upper()
    shape = [int(size) for size in item.attrib["Dimensions"].split()]
    kind = {"Float": "f", "Int": "i", "Char": "i"}.get(item.get("NumberType") or item.get("DataType") or "Float", "u")
    if storage == "HDF":
        import h5py

        name, _, inside = text.rpartition(":")
        with h5py.File(beside(path, name), "r", locking=False) as file:
            check_file_size(file[inside].nbytes // 4)
            values = file[inside][()]
    elif storage == "BINARY":
        number = f"{'>' if item.get('Endian') == 'Big' else '<'}{kind}{item.get('Precision', 4)}"
        values = np.frombuffer(content(beside(path, text)), number, np.prod(shape), int(item.get("Seek", 0)))
    else:
        values = np.array(text.split(), dtype=float)
        values = values if kind == "f" else whole(values)
    if values.size != np.prod(shape):
        raise ValueError(f"its header promises an array of {np.prod(shape)} numbers, but that holds {values.size}")
    return values.reshape(shape)
