"""Netgen's .vol files, as text or binary."""

import re
from pathlib import Path

from plapeig.geometry.formats.from_netgen import from_netgen, require_netgen
from plapeig.geometry.formats.isolation import reading
from plapeig.geometry.formats.text import decode
from plapeig.geometry.mesh.raw import RawMesh


def read_vol(data: bytes) -> RawMesh:
    require_netgen()
    name = "mesh.vol.bin"
    if "mesh3d" in (text := decode(data))[:4096]:
        name, data = "mesh.vol", _checked_vol(text).encode()
    return reading(_load, data, name)


def _checked_vol(text: str) -> str:
    """Netgen reads past the end of a section without complaint."""
    body, end, _ = text.partition("endmesh")
    if not end and not (text.endswith("\n") and re.search(r"(?m)^points\s", text)):
        raise ValueError("it has no 'endmesh' line and stops early, so it is cut off")
    lines = "".join(f"{line}\n" for full in body.split("\n") if (line := full.strip()) and not line.startswith("#"))
    pattern = r"(?m)^(points|surfaceelements\w*|volumeelements|edgesegments\w*)\n(\d+)\n((?:(?:[-+.\d]|nan|inf).*\n)*)"
    for section, promised, rows in re.findall(pattern, lines):
        found = rows.count("\n")
        # Old files wrap each edge segment over two lines.
        if found != int(promised) and not (section.startswith("edge") and found == 2 * int(promised)):
            raise ValueError(f"its header promises {promised} {section}, but it holds {found}")
        if "nan" in rows or "inf" in rows:
            raise ValueError("it has a NaN or infinite coordinate")
    return f"{lines}endmesh\n"


def _load(data: bytes, name: str) -> RawMesh:
    from netgen.meshing import Mesh

    Path(name).write_bytes(data)
    mesh = Mesh()
    mesh.Load(name)
    return from_netgen(mesh)
