"""OFF, as text or binary."""

import re
from contextlib import suppress

import numpy as np

from plapeig.geometry.formats.meshes.surfaces import with_polygons
from plapeig.geometry.formats.text import Words, decode, narrow, records
from plapeig.geometry.mesh.raw import RawMesh

Lines = list[tuple[int, list[str]]]


def read_off(data: bytes) -> RawMesh:
    data = narrow(data)
    if binary := re.match(rb"(ST)?(C?)(N?)OFF BINARY[^\n]*\n", data):
        return _read_binary(data[binary.end() :], 3 + 2 * bool(binary[1]) + 4 * bool(binary[2]) + 3 * bool(binary[3]))
    text, marked = re.subn(r"(?i)\A((?:\s*#.*\n)*\s*)(?:ST)?C?N?OFF", r"\1", decode(data))
    lines = list(records(text))
    if not lines or not (marked or lines[0][1][0].isdigit()):
        raise ValueError("it does not begin with OFF")
    # Whatever follows the numbers is a writer's signature.
    lines = lines[
        : next((at for at, (_, words) in enumerate(lines) if not re.match(r"[-+.\d]|(?i:nan|inf)$", words[0])), None)
    ]
    try:
        return _by_lines(lines)
    except ValueError:
        with suppress(ValueError):
            return _by_words(Words(" ".join(word for _, words in lines for word in words)))
        raise


def _by_lines(lines: Lines) -> RawMesh:
    """A line may end with a colour or a normal."""
    vertex_count, face_count = map(int, lines[0][1][:2])
    edges = int([*lines[0][1], "0"][2]) * all(len(words) == 2 for _, words in lines[1 + vertex_count + face_count :])
    if min(vertex_count, face_count) < 0 or len(lines) - 1 - vertex_count - face_count not in (0, edges):
        raise ValueError(
            f"its header promises {vertex_count} vertices and {face_count} faces, but {len(lines) - 1} lines follow"
        )
    vertices, polygons = [], []
    for position, (number, words) in enumerate(lines[1 : 1 + vertex_count + face_count]):
        try:
            if position < vertex_count:
                x, y, z = map(float, words[:3])
                vertices.append((x, y, z))
            else:
                polygons.append([int(words[corner]) for corner in range(1, int(words[0]) + 1)])
                if not polygons[-1]:
                    raise ValueError
        except (ValueError, IndexError):
            kind = "vertex" if position < vertex_count else "face"
            raise ValueError(
                f"by its header, line {number} is a {kind}, but it reads {' '.join(words)[:60]!r}"
            ) from None
    return with_polygons(np.array(vertices), polygons)


def _by_words(words: Words) -> RawMesh:
    """Without colours, lines may be wrapped anywhere."""
    vertex_count, face_count, _ = words.integer(), words.integer(), words.integer()
    vertices = words.table(vertex_count, 3)
    polygons = [[int(word) for word in words.take(words.integer() or -1)] for _ in range(face_count)]
    words.finish()
    return with_polygons(vertices, polygons)


def _read_binary(data: bytes, width: int) -> RawMesh:
    """Geomview's form is big-endian and counts each face's colours. Other writers do neither."""
    for order, coloured in ((">", True), ("<", False), ("<", True), (">", False)):
        words = np.frombuffer(data, f"{order}i4", count=len(data) // 4)
        vertex_count, face_count = words[:2].tolist()
        polygons: list[np.ndarray] = []
        position = start = 3 + width * vertex_count
        while 3 <= position < len(words) and len(polygons) < face_count and 0 < words[position] < len(words) - position:
            end = position + 1 + int(words[position])
            polygons.append(words[position + 1 : end])
            position = end + coloured * (1 + abs(int(words[end % len(words)])))
        if position == len(words) and len(polygons) == face_count:
            return with_polygons(words[3:start].view(f"{order}f4").reshape(vertex_count, width)[:, :3], polygons)
    raise ValueError("in either byte order, its length is not what its header promises")
