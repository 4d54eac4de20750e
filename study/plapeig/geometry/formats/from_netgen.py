"""From a mesh of Netgen's to plain arrays, with its boundaries and regions as tags."""

from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from plapeig.errors import InputError
from plapeig.geometry.formats.elements import ALL_CORNERS, Block, Names, assembled
from plapeig.geometry.mesh import Mesh
from plapeig.geometry.mesh.curving import Curving, node_shares
from plapeig.geometry.mesh.raw import RawMesh

# The default cell size is a fraction of the extent. In a thin domain it is less, as far as the last number allows.
CELLS_ACROSS, CELLS_IN_INRADIUS, MOST_BY_DEFAULT = 30, 2, 200_000
# A mesh that is to be adapted starts with cells this many times as large.
COARSER = 4
# Netgen's ELEMENT_TYPE.
_LINEAR = {
    1: "interval",
    10: "triangle",
    11: "quadrilateral",
    20: "tetrahedron",
    22: "pyramid",
    23: "prism",
    25: "hexahedron",
}
# The same with the number of nodes.
_CURVED = {
    12: ("triangle", 6),
    13: ("quadrilateral", 6),
    14: ("quadrilateral", 8),
    21: ("tetrahedron", 10),
    24: ("prism", 12),
    26: ("hexahedron", 20),
    27: ("prism", 15),
    28: ("pyramid", 13),
}
_EDGES = {"triangle": [(1, 2), (0, 2), (0, 1)], "tetrahedron": [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)]}


def require_netgen() -> None:
    if find_spec("netgen") is None:
        raise InputError(
            "this needs Netgen, which is not installed. Run 'pip install netgen-mesher'. Where that has no wheel, as "
            "for Linux on aarch64, give a mesh file from another mesher."
        )


def to_raw(mesh: Any) -> RawMesh:
    blocks = []
    names: Names = {}
    for dimension, elements in ((1, mesh.Elements1D()), (2, mesh.Elements2D()), (3, mesh.Elements3D())):
        if not len(elements):
            continue
        table = elements.NumPy()
        kinds = table["type"] if dimension > 1 else np.ones(len(table), dtype=int)
        numbers = table["index"].astype(np.int64)
        if dimension == 2 and mesh.dim == 3:
            numbers = np.array([0, *(face.bc for face in mesh.FaceDescriptors())])[numbers]
        for kind in np.unique(kinds).tolist():
            shape, nodes = _CURVED[kind] if kind in _CURVED else (_LINEAR[kind], ALL_CORNERS[_LINEAR[kind]])
            rows = table["nodes"][kinds == kind, :nodes].astype(np.int64) - 1
            blocks.append(Block(shape, rows, numbers[kinds == kind]).with_edges(_EDGES))
        labels = mesh.GetRegionNames(dim=dimension)
        names |= {(dimension, number): name for number, name in enumerate(labels, 1) if name not in ("", "default")}
    raw = assembled(np.array(mesh.Coordinates()), blocks, names)
    del raw.notes["line and point elements ignored"]
    return raw


def from_netgen(mesh: Any) -> RawMesh:
    """A user's mesh, which `Mesh.Curve` may have bent."""
    raw = to_raw(mesh)
    if mesh.GetCurveOrder() < 2 or raw.curved:
        return raw
    elements = mesh.Elements3D() if len(mesh.Elements3D()) else mesh.Elements2D()
    table = elements.NumPy()
    shape = _LINEAR[int(table["type"][0])]
    if shape not in _EDGES or np.ptp(table["type"]):
        raise InputError("it has curved cells that are not simplices. Call its SecondOrder(), or Curve(1), first.")
    flat = Mesh(raw.vertices, table["nodes"][:, : ALL_CORNERS[shape]].astype(np.int64) - 1, shape)
    curving = Curving.of(flat, displacements(mesh, flat), np.zeros(len(table)))
    return replace(raw, curved=True, followed=True, curving=curving)


def displacements(mesh: Any, flat: Mesh) -> np.ndarray:
    """From the nodes of a `Curving` on the flat cells to Netgen's curved ones."""
    shares = node_shares(flat.shape)
    places = np.zeros((len(flat.cells), len(shares), mesh.dim))
    mesh.CalcElementMapping(np.ascontiguousarray(shares[:, :-1]), places)
    return np.pad(places, ((0, 0), (0, 0), (0, 3 - mesh.dim))) - shares @ flat.vertices[flat.cells]
