"""Polygons, STEP files and .vol files, through Netgen.

Netgen runs in a process of its own, since it prints to standard output and a damaged file can crash it.
"""

import gzip
import os
import pickle
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from plapeig.errors import InputError
from plapeig.geometry.formats.outline import Polygon
from plapeig.geometry.formats.tagged import tags_from
from plapeig.geometry.formats.text import decode
from plapeig.geometry.limits import check_memory
from plapeig.geometry.mesh import CORNERS, in_space
from plapeig.geometry.raw import RawMesh

CELLS_ACROSS = 30
# Netgen's ELEMENT_TYPE, of first and second order.
_SHAPES = {1: "interval", 10: "triangle", 12: "triangle", 20: "tetrahedron", 21: "tetrahedron"}
_SHAPES |= dict.fromkeys((11, 13, 14), "quadrilateral")
_SECOND_ORDER = (12, 13, 14, 21)


def isolated(task: Callable[..., RawMesh], *arguments: Any, timeout: float | None = None) -> RawMesh:
    # The child is no MPI rank, even where its parent is one.
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("OMPI_", "PMIX_", "PMI_"))}
    with tempfile.TemporaryDirectory() as folder:
        exchange = Path(folder, "exchange")
        exchange.write_bytes(pickle.dumps((task, arguments)))
        command = [sys.executable, "-c", f"from {__name__} import serve; serve()"]
        environment["PYTHONPATH"] = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        try:
            child = subprocess.run(command, cwd=folder, env=environment, capture_output=True, timeout=timeout)
        except subprocess.TimeoutExpired:
            raise InputError("Netgen did not finish reading it, so it is damaged. Export it again.") from None
        if child.returncode:
            last = (child.stderr.decode(errors="replace").strip().splitlines() or ["it crashed"])[-1]
            raise InputError(f"Netgen failed on it ({last}). Check the geometry, or try another --size.")
        outcome = pickle.loads(exchange.read_bytes())
    if isinstance(outcome, InputError):
        raise outcome
    return outcome


def serve() -> None:
    """The child's side of `isolated`."""
    exchange = Path("exchange")
    task, arguments = pickle.loads(exchange.read_bytes())
    try:
        outcome = task(*arguments)
    except InputError as error:
        outcome = error
    exchange.write_bytes(pickle.dumps(outcome))


def to_raw(mesh: Any) -> RawMesh:
    raw = RawMesh(in_space(np.array(mesh.Coordinates())))
    groups: list[tuple[str, np.ndarray, np.ndarray]] = []
    names: dict[tuple[int, int], str] = {}
    for dimension, elements in ((1, mesh.Elements1D()), (2, mesh.Elements2D()), (3, mesh.Elements3D())):
        if not len(elements):
            continue
        table = elements.NumPy()
        kinds = table["type"] if dimension > 1 else np.ones(len(table), dtype=int)
        numbers = table["index"].astype(np.int64)
        if dimension == 2 and mesh.dim == 3:
            numbers = np.array([0, *(face.bc for face in mesh.FaceDescriptors())])[numbers]
        for kind in np.unique(kinds):
            if (shape := _SHAPES.get(int(kind))) is None:
                raise InputError("it has prisms, pyramids or hexahedra. Mesh it with tetrahedra only.")
            rows = table["nodes"][kinds == kind, : CORNERS[shape]].astype(np.int64) - 1
            raw.add(shape, rows)
            raw.curved |= int(kind) in _SECOND_ORDER
            groups.append((shape, rows, numbers[kinds == kind]))
        labels = mesh.GetRegionNames(dim=dimension)
        names |= {(dimension, number): name for number, name in enumerate(labels, 1) if name not in ("", "default")}
    raw.tags = tags_from(groups, names)
    del raw.notes["line and point elements ignored"]
    return raw


def read_vol(data: bytes) -> RawMesh:
    data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    name = "mesh.vol.bin"
    if "mesh3d" in (text := decode(data))[:4096]:
        name, data = "mesh.vol", _checked_vol(text).encode()
    raw = isolated(_load, name, data, timeout=15 + len(data) / 1e6)
    return replace(raw, curved=raw.curved or "curvedelements" in text)


def _checked_vol(text: str) -> str:
    """Netgen reads past the end of a section without complaint."""
    body, end, _ = text.partition("endmesh")
    if not end:
        raise ValueError("it has no 'endmesh' line, so it is cut off")
    lines = "".join(f"{line}\n" for full in body.split("\n") if (line := full.strip()) and not line.startswith("#"))
    pattern = r"(?m)^(points|surfaceelements\w*|volumeelements|edgesegments\w*)\n(\d+)\n((?:(?:[-+.\d]|nan|inf).*\n)*)"
    for section, promised, rows in re.findall(pattern, lines):
        if int(promised) != (found := rows.count("\n")):
            raise ValueError(f"its header promises {promised} {section}, but it holds {found}")
        if "nan" in rows or "inf" in rows:
            raise ValueError("it has a NaN or infinite coordinate")
    return f"{lines}endmesh\n"


def _load(name: str, data: bytes) -> RawMesh:
    from netgen.meshing import Mesh

    Path(name).write_bytes(data)
    mesh = Mesh()
    mesh.Load(name)
    return to_raw(mesh)


def mesh_polygon(polygon: Polygon, size: float | None) -> RawMesh:
    """The boundary is tagged `outline`, `hole1`, `hole2` and so on, in the order of `Polygon.rings`."""
    rings = polygon.rings()
    origin, extent = rings[0].min(axis=0), float(np.linalg.norm(np.ptp(rings[0], axis=0)))
    relative_size = size / extent if size else 1 / CELLS_ACROSS
    # Netgen's tolerances are absolute, so it gets the polygon at unit size.
    # Rounding then makes the mesh the same in any unit.
    rings = [np.round((ring - origin) / extent, 12) for ring in rings]
    area = sum(float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 for x, y in (ring.T for ring in rings))
    check_memory("triangle", 2.3 * area / max(relative_size, 1e-100) ** 2, "Use a larger --size.")
    raw = isolated(_mesh_rings, rings, round(relative_size, 12))
    raw.vertices[:, :2] = origin + extent * raw.vertices[:, :2]
    return raw


def _mesh_rings(rings: list[np.ndarray], size: float) -> RawMesh:
    from netgen.geom2d import SplineGeometry

    geometry = SplineGeometry()
    for number, ring in enumerate(rings):
        points = [geometry.AppendPoint(x, y) for x, y in ring]
        for start, end in zip(points, [*points[1:], points[0]], strict=True):
            geometry.Append(["line", start, end], bc=f"hole{number}" if number else "outline")
    return to_raw(geometry.GenerateMesh(maxh=size))


def mesh_step(data: bytes, size: float | None) -> RawMesh:
    """Solids get tetrahedra, and a file with only faces gets triangles."""
    text = decode(data).strip()
    if not text.startswith("ISO-10303-21") or "END-ISO-10303-21" not in text:
        raise ValueError("it does not begin with ISO-10303-21 and end with END-ISO-10303-21")
    return isolated(_mesh_step, text, size)


def _mesh_step(text: str, size: float | None) -> RawMesh:
    from netgen.occ import OCCGeometry

    Path("shape.step").write_text(text, encoding="utf-8")
    geometry = OCCGeometry("shape.step")
    shape = geometry.shape
    low, high = (np.array([corner.x, corner.y, corner.z]) for corner in shape.bounding_box)
    size = size or float(np.linalg.norm(high - low)) / CELLS_ACROSS
    across = 1 / max(size, 1e-100)
    check_memory("triangle", 2.3 * sum(face.mass for face in shape.faces) * across**2, "Use a larger --size.")
    check_memory("tetrahedron", 5 * sum(abs(solid.mass) for solid in shape.solids) * across**3, "Use a larger --size.")
    return replace(to_raw(geometry.GenerateMesh(maxh=size)), curved=True)
