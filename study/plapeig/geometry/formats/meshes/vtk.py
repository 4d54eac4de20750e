"""VTU, PVTU, VTP, legacy VTK and Exodus, read by VTK. It only warns of most damage, so a warning is an error here."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from plapeig.geometry.formats.disk import beside, content
from plapeig.geometry.formats.elements import ALL_DIMENSIONS, Block, assembled
from plapeig.geometry.formats.isolation import isolated, reading
from plapeig.geometry.formats.text import decode, narrow, xml_root
from plapeig.geometry.mesh.raw import RawMesh, share_triangles

_CELL_TYPES = {
    "point": (1, 2), "interval": (3, 4, 21, 35, 68, 75), "triangle": (5, 6, 22, 34, 69, 76), "polygon": (7,),
    "quadrilateral": (8, 9, 23, 28, 30, 70, 77), "tetrahedron": (10, 24, 71, 78),
    "hexahedron": (11, 12, 25, 29, 33, 72, 79), "prism": (13, 26, 31, 32, 73, 80), "pyramid": (14, 27, 37, 74, 81),
}  # fmt: skip
_SHAPES = {kind: shape for shape, kinds in _CELL_TYPES.items() for kind in kinds}
# A cell of these types is a chain of cells with so many corners. Pixels and voxels list theirs row by row.
_CHAINS, _REORDERED = {2: 1, 4: 2, 6: 3}, {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}
_TAG_ARRAYS = ("gmsh:physical", "CellEntityIds", "attribute", "material", "MaterialIDs", "tags", "tag")
# A later version, and notes that another module of VTK left on an array.
_HARMLESS = r"(?i)version|Could not locate key"
_LIKE_A_TAG = r"(?i)mat|tag|mark|ref|region|domain|group|label|face_?id|objectid"


def read_vtu(data: bytes) -> RawMesh:
    return reading(_read_xml, _as_xml(data), "vtkXMLUnstructuredGridReader")


def read_pvtu(data: bytes, path: Path) -> RawMesh:
    """The pieces are read one by one, so that each is a local file and is checked. Repair drops their ghost cells."""
    pieces = [_as_xml(content(beside(path, each.attrib["Source"]))) for each in xml_root(data).iter("Piece")]
    size = sum(map(len, pieces))
    return isolated(_read_pieces, pieces, timeout=15 + size / 2e5, memory=2e9 + 300 * size)


def read_vtp(data: bytes) -> RawMesh:
    return reading(_read_xml, _as_xml(data), "vtkXMLPolyDataReader")


def read_legacy(data: bytes) -> RawMesh:
    data = narrow(data).lstrip()
    if not re.match(rb"(?is)# vtk DataFile.{0,400}?[\r\n]\s*BINARY", data):
        data = (decode(data) + "\n").encode()
    return reading(_read_legacy, data)


def read_exodus(data: bytes) -> RawMesh:
    if not data.startswith((b"CDF", b"\x89HDF")):
        raise ValueError("it is neither a netCDF nor an HDF5 file")
    return reading(_read_exodus, data)


def _as_xml(data: bytes) -> bytes:
    data = narrow(data).lstrip()
    if b"</VTKFile>" not in data[-4096:]:
        raise ValueError("it does not end with </VTKFile>, so it is cut off or is not of this format")
    if b"<!ENTITY" in data[:65536]:
        raise ValueError("it defines XML entities, which are not expanded")
    return data if b"<AppendedData" in data else re.sub(r"^<\?xml.*?\?>", "", decode(data)).strip().encode()


def _output(reader: Any, data: bytes, prepare: Any = None) -> Any:
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow

    vtkOutputWindow.SetInstance(messages := vtkStringOutputWindow())
    Path("mesh").write_bytes(data)
    reader.SetFileName("mesh")
    reader.UpdateInformation()
    if prepare:
        prepare(reader)
    reader.Update()
    complaints = re.findall(
        r"(?m)^(?:ERROR|(?:Generic )?Warning): In .*\n(?:vtk\w+ \(\w+\): )?(.*)", messages.GetOutput()
    )
    if complaints := [each for each in complaints if not re.search(_HARMLESS, each)]:
        raise ValueError(complaints[0])
    return reader.GetOutputDataObject(0)


def _read_xml(data: bytes, reader: str) -> RawMesh:
    return from_vtk(_xml_output(data, reader))


def _read_pieces(pieces: list[bytes]) -> RawMesh:
    return from_vtk(*(_xml_output(piece, "vtkXMLUnstructuredGridReader") for piece in pieces))


def _xml_output(data: bytes, reader: str) -> Any:
    from vtkmodules import vtkIOXML

    # Later versions only add to what a file may hold, but VTK turns them away.
    data = re.sub(rb"(<VTKFile[^>]*\sversion=.)[3-9]\.\d+", rb"\g<1>2.2", data, count=1)
    output = _output(getattr(vtkIOXML, reader)(), data)
    for piece in re.findall(rb"(?s)<Piece.*?</Piece>", data.partition(b"<AppendedData")[0]):
        promised = re.search(rb"NumberOfCells\s*=\s*.\s*(\d+)", piece)
        types = re.search(rb"<DataArray(?=[^>]*ascii)[^>]*Name\s*=\s*.types[^>]*>([^<]*)", piece)
        if promised and types and int(promised[1]) != len(types[1].split()):
            raise ValueError(f"its header promises {int(promised[1])} cells, but it holds {len(types[1].split())}")
    return output


def _read_legacy(data: bytes) -> RawMesh:
    from vtkmodules.vtkIOLegacy import vtkDataSetReader

    return from_vtk(
        _output(vtkDataSetReader(), data, lambda reader: (reader.ReadAllScalarsOn(), reader.ReadAllFieldsOn()))
    )


def _read_exodus(data: bytes) -> RawMesh:
    from vtkmodules.vtkIOExodus import vtkExodusIIReader

    reader = vtkExodusIIReader()
    # The place of each kind of set in VTK's output.
    kinds = {0: reader.ELEM_BLOCK, 4: reader.SIDE_SET, 7: reader.NODE_SET}

    def choose(reader: Any) -> None:
        reader.ApplyDisplacementsOff()
        reader.SetSqueezePoints(False)
        for kind in kinds.values():
            for index in range(reader.GetNumberOfObjects(kind)):
                reader.SetObjectStatus(kind, index, 1)

    output, names = _output(reader, data, choose), {}
    blocks: dict[int, list[Block]] = {place: [] for place in kinds}
    vertices = _points(output.GetBlock(0).GetBlock(0))
    for place, kind in kinds.items():
        for index in range(reader.GetNumberOfObjects(kind)):
            number, name = reader.GetObjectId(kind, index), reader.GetObjectName(kind, index)
            grid = output.GetBlock(place).GetBlock(index)
            for block in _blocks(grid) if grid else ():
                blocks[place].append(replace(block, numbers=number))
                if not name.startswith("Unnamed"):
                    names[ALL_DIMENSIONS[block.shape], number] = name
    return assembled(vertices, blocks[0], names, blocks[4] + blocks[7])


def _points(grid: Any) -> np.ndarray:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    if grid is None or not grid.GetNumberOfPoints():
        raise ValueError("it has no vertices")
    return vtk_to_numpy(grid.GetPoints().GetData()).astype(float)


def from_vtk(data_set: Any, *more: Any) -> RawMesh:
    """Data sets of any kind, as one mesh."""
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    is_polygonal = data_set is not None and data_set.IsA("vtkPolyData")
    if more or (data_set is not None and not data_set.IsA("vtkUnstructuredGrid")):
        unstructured = vtkAppendFilter()
        unstructured.SetOutputPointsPrecision(unstructured.DOUBLE_PRECISION)
        for each in (data_set, *more):
            unstructured.AddInputData(each)
        unstructured.Update()
        data_set = unstructured.GetOutput()
    blocks = list(_blocks(data_set))
    # LaPy and others list tetrahedra as POLYGONS of four corners.
    if is_polygonal and len(blocks) == 1 and share_triangles(blocks[0].rows):
        blocks = [replace(blocks[0], shape="tetrahedron")]
    raw = assembled(_points(data_set), blocks)
    raw.point_arrays = _scalars(data_set.GetPointData(), data_set.GetNumberOfPoints())
    raw.cell_arrays = _scalars(data_set.GetCellData(), data_set.GetNumberOfCells())
    return raw


def _scalars(data: Any, count: int) -> dict[str, np.ndarray]:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    arrays = filter(None, map(data.GetArray, range(data.GetNumberOfArrays())))
    single = (each for each in arrays if (each.GetNumberOfTuples(), each.GetNumberOfComponents()) == (count, 1))
    return {array.GetName() or "": vtk_to_numpy(array).astype(float) for array in single}


def _blocks(grid: Any) -> Iterator[Block]:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    if not grid.GetNumberOfCells():
        return
    cells, count = grid.GetCells(), grid.GetNumberOfCells()
    numbers = tag_array(_scalars(grid.GetCellData(), count), count)
    offsets, nodes = vtk_to_numpy(cells.GetOffsetsArray()), vtk_to_numpy(cells.GetConnectivityArray())
    kinds, sizes = vtk_to_numpy(grid.GetCellTypes()).astype(np.int64), np.diff(offsets)
    for kind, size in np.unique(np.column_stack([kinds, sizes])[kinds > 0], axis=0).tolist():
        if kind not in _SHAPES:
            raise ValueError(f"it has cells of VTK's type {kind}, such as polyhedra. Split them into tetrahedra first")
        chosen = np.flatnonzero((kinds == kind) & (sizes == size))
        rows = nodes[offsets[chosen, None] + _REORDERED.get(kind, np.arange(size))].astype(np.int64)
        links = np.lib.stride_tricks.sliding_window_view(rows, _CHAINS.get(kind, rows.shape[1]), axis=1)
        places = chosen.repeat(links.shape[1])
        yield Block(_SHAPES[kind], links.reshape(-1, links.shape[2]), numbers[places], places)


def tag_array(arrays: dict[str, np.ndarray], count: int) -> np.ndarray:
    """The array of whole numbers on the cells that is most likely to hold tags, or else zeros."""
    marks = {name: each for name, each in arrays.items() if not (each % 1).any()}
    likely = [*_TAG_ARRAYS, *(name for name in marks if re.search(_LIKE_A_TAG, name))]
    return next((marks[name] for name in likely if name in marks), np.zeros(count)).astype(np.int64)
