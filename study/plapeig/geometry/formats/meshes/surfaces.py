"""OBJ and STL.

They are parsed here, like OFF and PLY, because the libraries that read them either split quadrilaterals, renumber
vertices at texture seams, or accept a cut-off file in silence.
"""

import re

import numpy as np

from plapeig.geometry.formats.text import decode, narrow, records
from plapeig.geometry.mesh import in_space
from plapeig.geometry.mesh.raw import RawMesh, by_size

_STL_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


def with_polygons(vertices: np.ndarray, polygons: list, lines: int = 0) -> RawMesh:
    raw = RawMesh(in_space(vertices) if len(vertices) else np.empty((0, 3)))
    raw.notes["line and point elements ignored"] = lines
    sizes = np.array(list(map(len, polygons)))
    for rows in by_size(polygons):
        raw.add("polygon" if rows.shape[1] > 2 else "point", rows, np.flatnonzero(sizes == rows.shape[1]))
    return raw


def read_obj(data: bytes) -> RawMesh:
    vertices: list[tuple[float, float, float]] = []
    polygons, lines = [], 0
    for number, (keyword, *values) in records(re.sub(r"(?m)^([vf]\s.*\\[ \t]*\n(.*\\[ \t]*\n)*)", _join, decode(data))):
        try:
            match keyword.lower():
                case "v":
                    x, y, z = map(float, values[:3])
                    vertices.append((x, y, z))
                case "f":
                    first, second, third, *rest = (int(value.partition("/")[0]) for value in values)
                    # Index 0 does not exist in this format, and becomes -1 to be reported with the others.
                    polygons.append([i + len(vertices) if i < 0 else i - 1 for i in (first, second, third, *rest)])
                case "l" | "p":
                    lines += 1
        except ValueError:
            raise ValueError(
                f"line {number} needs three numbers, but reads {' '.join([keyword, *values])[:60]!r}"
            ) from None
    return with_polygons(np.array(vertices), polygons, lines)


def _join(continued: re.Match[str]) -> str:
    return re.sub(r"\\[ \t]*\n", " ", continued[0])


def is_binary_stl(data: bytes) -> bool:
    """By its length, since binary files may begin with 'solid' too. Some writers pad the end."""
    count = int.from_bytes(data[80:84], "little")
    return count > 0 and 0 <= len(data) - 84 - _STL_FACET.itemsize * count < _STL_FACET.itemsize


def read_stl(data: bytes) -> RawMesh:
    count = int.from_bytes(data[80:84], "little")
    if is_binary_stl(data):
        corners = np.frombuffer(data, _STL_FACET, count=count, offset=84)["corners"].reshape(-1, 3)
    elif b"\0" in narrow(data).rstrip(b"\0"):
        raise ValueError(f"its header promises {count} triangles, but it holds {max(len(data) - 84, 0) // 50}")
    else:
        text = decode(data).lower()
        if text.rfind("endsolid") <= text.rfind("endfacet"):
            raise ValueError("it does not end with 'endsolid', so it is cut off or is not STL")
        corners = np.array(re.findall(r"(?m)^\s*vertex\s+(\S+)\s+(\S+)\s+(\S+)", text), dtype=float).reshape(-1, 3)
        if len(corners) != 3 * text.count("endfacet"):
            raise ValueError("a facet does not have three vertices")
    raw = RawMesh(corners.astype(float))
    raw.add("triangle", np.arange(len(corners)).reshape(-1, 3))
    return raw
