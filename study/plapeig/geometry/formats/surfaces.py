"""OBJ, STL and PLY.

The first two are parsed here, like OFF, because the libraries that read them either split quadrilaterals, renumber
vertices at texture seams, or accept a cut-off file in silence.
"""

import io
import re

import numpy as np

from plapeig.geometry.formats.text import decode, narrow, records
from plapeig.geometry.mesh import in_space
from plapeig.geometry.raw import RawMesh, by_size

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


def read_off(data: bytes) -> RawMesh:
    from plapeig.geometry.formats import off

    return off.read_off(data)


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


def read_ply(data: bytes) -> RawMesh:
    from plyfile import PlyData

    data = narrow(data).lstrip()
    header, end, body = data.partition(b"end_header")
    if not end:
        raise ValueError("its header has no end")
    as_text = b"format ascii" in b" ".join(header.split())
    # plyfile takes the line ending from the first line, and only ASCII in comments.
    lines = [line.strip() for line in decode(header).split("\n")]
    clean = "".join(f"{line}\n" for line in lines if line and not line.startswith(("comment", "obj_info", "#")))
    promised = sum(int(count) for count in re.findall(r"(?m)^element\s+\S+\s+(\d+)", clean))
    if as_text:
        # Text holds as many digits as it shows, even where the header says single precision.
        clean = re.sub(r"(?m)^property\s+float(32)?\s", "property double ", clean)
        rows = [" ".join(words) + "\n" for _, words in records(decode(body))]
        body, found = "".join(rows).encode(), len(rows)
    else:
        body = body.removeprefix(b"\r").removeprefix(b"\n")
        found = min(promised, len(body))
    if found != promised:
        raise ValueError(
            f"its header promises {promised} elements, but it holds {'' if as_text else 'at most '}{found}"
        )
    stream = io.BytesIO(f"{clean}end_header\n".encode() + body)
    ply = PlyData.read(stream, mmap=False)
    if not as_text and stream.read().strip():
        raise ValueError("it holds more than its header promises")
    vertex = ply["vertex"].data
    faces = ply["face"].data if "face" in ply else None
    names = [] if faces is None else [name for name in faces.dtype.names if name.startswith("vertex_ind")]
    polygons = list(faces[names[0]]) if faces is not None and names else []
    for strips in ply["tristrips"].data["vertex_indices"] if "tristrips" in ply else ():
        # A strip ends at -1, or runs on through triangles with a repeated corner.
        triples = np.column_stack([strips[:-2], strips[1:-1], strips[2:]])
        polygons += list(triples[(triples != -1).all(axis=1) & np.diff(np.sort(triples)).all(axis=1)])
    coordinates = np.column_stack([vertex[axis] for axis in "xyz" if axis in vertex.dtype.names])
    raw = with_polygons(coordinates, polygons, len(ply["edge"].data) if "edge" in ply else 0)
    raw.point_arrays = _properties(vertex)
    raw.cell_arrays = _properties(faces) if faces is not None and len(faces) == len(polygons) else {}
    return raw


def _properties(table: np.ndarray) -> dict[str, np.ndarray]:
    names = (name for name in table.dtype.names or () if name not in ("x", "y", "z"))
    return {
        name: table[name].astype(float) for name in names if table[name].dtype.kind in "iuf" and table[name].ndim == 1
    }
