"""Netgen's meshes: those in .vol files, and those that it makes of polygons."""

import gzip
import re
from collections.abc import Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from plapeig.errors import InputError
from plapeig.geometry.formats.elements import ALL_CORNERS, Block, Names, assembled
from plapeig.geometry.formats.isolation import isolated as isolated
from plapeig.geometry.formats.isolation import reading
from plapeig.geometry.formats.isolation import serve as serve
from plapeig.geometry.formats.outline import Polygon
from plapeig.geometry.formats.text import decode
from plapeig.geometry.limits import check_memory
from plapeig.geometry.mesh import simplex_measures
from plapeig.geometry.raw import RawMesh

CELLS_ACROSS = 30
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
_CURVED = {
    12: "triangle",
    13: "quadrilateral",
    14: "quadrilateral",
    21: "tetrahedron",
    24: "prism",
    26: "hexahedron",
    27: "prism",
    28: "pyramid",
}


def require_netgen() -> None:
    if find_spec("netgen") is None:
        raise InputError(
            "this needs Netgen, which is not installed. Run 'pip install netgen-mesher'. Where that has no wheel, as "
            "for Linux on aarch64, give a mesh file from another mesher."
        )


def to_raw(mesh: Any) -> RawMesh:
    blocks, curved = [], False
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
            shape, curved = (_LINEAR | _CURVED)[kind], curved or kind in _CURVED
            rows = table["nodes"][kinds == kind, : ALL_CORNERS[shape]].astype(np.int64) - 1
            blocks.append(Block(shape, rows, numbers[kinds == kind]))
        labels = mesh.GetRegionNames(dim=dimension)
        names |= {(dimension, number): name for number, name in enumerate(labels, 1) if name not in ("", "default")}
    raw = assembled(np.array(mesh.Coordinates()), blocks, names)
    del raw.notes["line and point elements ignored"]
    return replace(raw, curved=raw.curved or curved)


def read_vol(data: bytes) -> RawMesh:
    require_netgen()
    data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    name = "mesh.vol.bin"
    if "mesh3d" in (text := decode(data))[:4096]:
        name, data = "mesh.vol", _checked_vol(text).encode()
    raw = reading(_load, data, name)
    return replace(raw, curved=raw.curved or "curvedelements" in text)


def _checked_vol(text: str) -> str:
    """Netgen reads past the end of a section without complaint."""
    body, end, _ = text.partition("endmesh")
    if not end and not (text.endswith("\n") and re.search(r"(?m)^points\s", text)):
        raise ValueError("it has no 'endmesh' line and stops early, so it is cut off")
    lines = "".join(f"{line}\n" for full in body.split("\n") if (line := full.strip()) and not line.startswith("#"))
    pattern = r"(?m)^(points|surfaceelements\w*|volumeelements|edgesegments\w*)\n(\d+)\n((?:(?:[-+.\d]|nan|inf).*\n)*)"
    for section, promised, rows in re.findall(pattern, lines):
        if int(promised) != (found := rows.count("\n")):
            raise ValueError(f"its header promises {promised} {section}, but it holds {found}")
        if "nan" in rows or "inf" in rows:
            raise ValueError("it has a NaN or infinite coordinate")
    return f"{lines}endmesh\n"


def _load(data: bytes, name: str) -> RawMesh:
    from netgen.meshing import Mesh

    Path(name).write_bytes(data)
    mesh = Mesh()
    mesh.Load(name)
    return to_raw(mesh)


def mesh_polygon(polygon: Polygon, size: float | None) -> RawMesh:
    """The boundary is tagged `outline`, `hole1`, `hole2` and so on, in the order of `Polygon.rings`."""
    return mesh_polygons([polygon], size)


def mesh_polygons(polygons: Sequence[Polygon], size: float | None) -> RawMesh:
    require_netgen()
    bodies = [polygon.rings() for polygon in polygons]
    corners = np.vstack([rings[0] for rings in bodies])
    origin, extent = corners.min(axis=0), float(np.linalg.norm(np.ptp(corners, axis=0)))
    relative_size = size / extent if size else 1 / CELLS_ACROSS
    # Netgen's tolerances are absolute, so it gets the polygon at unit size.
    # Rounding then makes the mesh the same in any unit.
    bodies = [[np.round((ring - origin) / extent, 12) for ring in rings] for rings in bodies]
    rings = [ring for body in bodies for ring in body]
    area = sum(float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 for x, y in (ring.T for ring in rings))
    check_memory("triangle", cells := 2.3 * area / max(relative_size, 1e-100) ** 2, "Use a larger --size.")
    try:
        raw = isolated(
            _mesh_rings, bodies, round(relative_size, 12), timeout=60 + cells / 500 + sum(map(len, rings)) / 20
        )
    except ValueError as error:
        raise InputError(f"Netgen could not mesh it: {error}. Check the outline, or try another --size.") from None
    if not np.isclose(sum(simplex_measures(raw.vertices[rows]).sum() for rows in raw.faces), area, rtol=1e-6, atol=0):
        raise InputError("Netgen did not fill the outline. Remove its thinnest parts, or try another --size.")
    raw.vertices[:, :2] = origin + extent * raw.vertices[:, :2]
    return replace(raw, generated=True)


def _mesh_rings(bodies: list[list[np.ndarray]], size: float) -> RawMesh:
    from netgen.geom2d import SplineGeometry

    geometry, holes = SplineGeometry(), 0
    known: dict[tuple[float, float], int] = {}
    for rings in bodies:
        for number, ring in enumerate(rings):
            holes += bool(number)
            # Rings may touch at a corner, which must then be one point.
            known |= {(x, y): geometry.AppendPoint(x, y) for x, y in ring if (x, y) not in known}
            points = [known[x, y] for x, y in ring]
            for start, end in zip(points, [*points[1:], points[0]], strict=True):
                geometry.Append(["line", start, end], bc=f"hole{holes}" if number else "outline")
    return to_raw(geometry.GenerateMesh(maxh=size))


def mesh_step(data: bytes, size: float | None) -> RawMesh:
    from plapeig.geometry.formats import cad

    return cad.mesh_step(data, size)
