"""The XML of legacy DOLFIN, with the markers that its `domains` hold."""

import numpy as np

from plapeig.geometry.formats.elements import ALL_CORNERS, Block, assembled, positions
from plapeig.geometry.formats.text import xml_root
from plapeig.geometry.mesh import SIMPLEX
from plapeig.geometry.mesh.raw import RawMesh

# DOLFIN lists these corners row by row.
_AROUND = {"quadrilateral": [0, 1, 3, 2], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6]}


def read_dolfin(data: bytes) -> RawMesh:
    mesh = xml_root(data).find("mesh")
    if mesh is None:
        raise ValueError("it holds no <mesh>. A file of markers belongs with the mesh that they refer to")
    shape = mesh.attrib["celltype"]

    def table(parent: str, *columns: str) -> np.ndarray:
        (entries,) = mesh.findall(parent)
        if int(entries.attrib["size"]) != len(entries):
            raise ValueError(f"its header promises {entries.attrib['size']} {parent}, but it holds {len(entries)}")
        rows = [[entry.attrib[name] for name in ("index", *columns)] for entry in entries]
        return np.array(rows, dtype=float if parent == "vertices" else np.int64)

    points = table("vertices", *"xyz"[: int(mesh.attrib["dim"])])
    cells = table("cells", *(f"v{corner}" for corner in range(ALL_CORNERS[shape])))
    rows, marks = positions(points[:, 0], cells[:, 1:]), []
    for markers in mesh.findall("domains/mesh_value_collection") if shape in SIMPLEX else ():
        values = [[each.attrib[name] for name in ("cell_index", "local_entity", "value")] for each in markers]
        cell, side, numbers = np.array(values, dtype=np.int64).reshape(-1, 3).T
        corners, dimension = np.sort(rows[positions(cells[:, 0], cell)], axis=1), int(markers.attrib["dim"])
        if dimension == rows.shape[1] - 2:
            # Facet n is opposite the cell's vertex n.
            corners = corners[np.arange(rows.shape[1]) != side[:, None]].reshape(len(cell), dimension + 1)
        if corners.shape[1] == dimension + 1:
            marks.append(Block(SIMPLEX[dimension], corners, numbers))
    return assembled(points[:, 1:], [Block(shape, rows[:, _AROUND.get(shape, slice(None))])], marks=marks)
