"""PLY, as text or binary, with faces of any size, triangle strips, and the properties of vertices and faces."""

from dataclasses import dataclass, field

import numpy as np

from plapeig.geometry.formats.meshes.surfaces import with_polygons
from plapeig.geometry.formats.text import decode, narrow, records, whole
from plapeig.geometry.mesh.raw import RawMesh

_TYPES = dict(char="i1", uchar="u1", short="i2", ushort="u2", int="i4", uint="u4", float="f4", double="f8")  # noqa: C408
_BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}

# For each property, one number for each row, or a list of arrays.
Table = dict[str, np.ndarray | list[np.ndarray]]


@dataclass
class _Element:
    """Each property has its type, and if it is a list, the type of its length."""

    name: str
    rows: int
    properties: dict[str, tuple[np.dtype, np.dtype | None]] = field(default_factory=dict)

    def layout(self, body: bytes, start: int) -> np.dtype:
        """Of the row that starts there."""
        fields: list[tuple] = []
        for name, (kind, counter) in self.properties.items():
            length = 1
            if counter is not None:
                length = self._take(body, start, counter, 1)[0].item()
                if not (0 <= length <= len(body) and length == int(length)):
                    raise ValueError(f"a {self.name} has a list of length {length:g}")
                fields.append((f"{name} length", counter))
                start += counter.itemsize
            fields.append((name, kind) if counter is None else (name, kind, (int(length),)))
            start += kind.itemsize * int(length)
        return np.dtype(fields)

    def _take(self, body: bytes, start: int, kind: np.dtype, count: int) -> np.ndarray:
        if start + count * kind.itemsize > len(body):
            raise ValueError(f"its header promises {self.rows} of element '{self.name}', but it ends before them")
        return np.frombuffer(body, kind, count, start)

    def read(self, body: bytes, start: int) -> list[np.ndarray]:
        """The rows, in runs whose lists have the same lengths."""
        runs, left, trial = [], self.rows * bool(self.properties), self.rows
        while left:
            kind = self.layout(body, start)
            rows = self._take(body, start, kind, max(1, min(left, trial, (len(body) - start) // kind.itemsize)))
            lengths = [rows[name] for name in kind.names or () if name.endswith(" length")]
            changes = np.flatnonzero(np.any([each != each[0] for each in lengths], axis=0))
            runs.append(rows[: changes[0]] if len(changes) else rows)
            start, left, trial = start + runs[-1].nbytes, left - len(runs[-1]), 2 * len(runs[-1])
        return runs


def _header(text: str) -> tuple[list[_Element], bool]:
    """The elements, and whether they are text. That is read into doubles, which keep all the digits that it shows."""
    lines = [words for line in text.split("\n") if (words := line.split()) and words[0][0] != "#"]
    lines = [words for words in lines if not words[0].startswith(("comment", "obj_info"))]
    if len(lines) < 2 or lines[0] != ["ply"] or lines[1][0] != "format" or "".join(lines[1][1:2]) not in _BYTE_ORDERS:
        raise ValueError("it does not begin with 'ply' and a known format")
    as_text, elements = lines[1][1] == "ascii", []

    def kind(name: str) -> np.dtype:
        declared = np.dtype(_TYPES.get(name, name))
        if declared.kind not in "iuf":
            raise TypeError(f"{name!r} is not a type of number")
        return np.dtype(float) if as_text else declared.newbyteorder(_BYTE_ORDERS[lines[1][1]])  # type: ignore[arg-type]

    for words in lines[2:]:
        match words:
            case ["element", name, rows] if rows.isdigit():
                elements.append(_Element(name, int(rows)))
            case ["property", "list", counter, values, name] if elements and name not in elements[-1].properties:
                elements[-1].properties[name] = kind(values), kind(counter)
            case ["property", values, name] if elements and name not in elements[-1].properties:
                elements[-1].properties[name] = kind(values), None
            case _:
                raise ValueError(f"its header has the line {' '.join(words)[:60]!r}")
    return elements, as_text


def _tables(data: bytes) -> dict[str, Table]:
    header, end, body = narrow(data).lstrip().partition(b"end_header")
    if not end:
        raise ValueError("its header has no end")
    elements, as_text = _header(decode(header))
    if as_text:
        lines = [words for _, words in records(decode(body))]
        if (promised := sum(each.rows for each in elements)) != len(lines):
            raise ValueError(f"its header promises {promised} elements, but it holds {len(lines)}")
        body = np.array([word for words in lines for word in words], dtype=float).tobytes()
    else:
        body = body.removeprefix(b"\r").removeprefix(b"\n")
    tables, start, widths = {}, 0, []
    for element in elements:
        runs = element.read(body, start)
        start += sum(run.nbytes for run in runs)
        widths += [np.full(len(run), run.itemsize // 8) for run in runs]
        tables[element.name] = {
            name: [row for run in runs for row in run[name]]
            if counter is not None
            else np.concatenate([np.empty(0), *(run[name] for run in runs)])
            for name, (_, counter) in element.properties.items()
        }
    if as_text and not np.array_equal(np.concatenate([[], *widths]), list(map(len, lines))):
        raise ValueError("a line does not have as many numbers as its header promises")
    if body[start:].strip():
        raise ValueError("it holds more than its header promises")
    return tables


def _indices(table: Table) -> list[np.ndarray]:
    rows = next((rows for name, rows in table.items() if name.startswith("vertex_ind") and isinstance(rows, list)), [])
    return np.split(whole(np.concatenate(rows, dtype=float)), np.cumsum(list(map(len, rows)))[:-1]) if rows else []


def _properties(table: Table) -> dict[str, np.ndarray]:
    return {name: each for name, each in table.items() if isinstance(each, np.ndarray) and name not in ("x", "y", "z")}


def read_ply(data: bytes) -> RawMesh:
    tables = _tables(data)
    vertex, faces = tables["vertex"], _indices(tables.get("face", {}))
    polygons = list(faces)
    for strips in _indices(tables.get("tristrips", {})):
        # A strip ends at -1, or runs on through triangles with a repeated corner.
        triples = np.column_stack([strips[:-2], strips[1:-1], strips[2:]])
        polygons += list(triples[(triples != -1).all(axis=1) & np.diff(np.sort(triples)).all(axis=1)])
    coordinates = np.column_stack([vertex["x"], vertex["y"], vertex.get("z", np.zeros(len(vertex["x"])))])
    raw = with_polygons(coordinates, polygons, max(map(len, tables.get("edge", {}).values()), default=0))
    raw.point_arrays = _properties(vertex)
    raw.cell_arrays = _properties(tables.get("face", {})) if len(faces) == len(polygons) else {}
    return raw
