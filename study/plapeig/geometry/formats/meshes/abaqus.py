"""Abaqus and CalculiX input. Each instance of a part is put in its place, and sets and surfaces become tags."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from plapeig.errors import InputError
from plapeig.geometry.formats.disk import beside, content
from plapeig.geometry.formats.elements import Block, assembled, grouped, positions
from plapeig.geometry.formats.text import decode
from plapeig.geometry.mesh import Region
from plapeig.geometry.mesh.raw import RawMesh, Tag
from plapeig.geometry.mesh.solids import FACES

_SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 6: "prism", 15: "prism"}
_SOLIDS |= dict.fromkeys((8, 20, 27), "hexahedron")
_SHEETS = {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"}
# An element's name ends with its number of nodes, and perhaps some letters. Springs, masses and the like match neither.
_SOLID = r"(?:[ADQ]?C|DCC|F|COH|EMC)3D(\d+)|SC(\d)|CSS(8)"
_SHEET = r"(?:CPEG?|CPS|C?G?AX|CG?AX|[AD]C(?:2D|AX)|DCC2D|COH2D|(?:SF)?M3D|R3D|D?S|STRI)(\d)"
_SIDES: dict[str, list[tuple[int, ...]]] = FACES | {
    "tetrahedron": [(0, 1, 2), (0, 1, 3), (1, 2, 3), (2, 0, 3)],
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quadrilateral": [(0, 1), (1, 2), (2, 3), (3, 0)],
}
_UNSUPPORTED = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")

Card = tuple[str, dict[str, str], list[list[str]]]


@dataclass
class _Part:
    """`sets` holds node labels under ("nset", name), and element labels under ("elset", name)."""

    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: dict[int, tuple[str, list[int]]] = field(default_factory=dict)
    sets: dict[tuple[str, str], list[int]] = field(default_factory=lambda: defaultdict(list))
    placement: list[list[str]] = field(default_factory=list)


def read_abaqus(data: bytes, path: Path) -> RawMesh:
    parts, instances, surfaces = {}, {"": _Part()}, []
    current = instances[""]
    for keyword, options, lines in _cards(_included(decode(data), path, depth=0)):
        if keyword in _UNSUPPORTED or (keyword == "system" and lines) or options.get("system", "R").upper() != "R":
            raise InputError(f"it computes nodes or elements with *{keyword}. Write the mesh out in full.")
        if keyword == "part":
            current = parts[options["name"].lower()] = _Part()
        elif keyword == "instance":
            part = parts[options["part"].lower()]
            current = _Part(
                dict(part.nodes),
                dict(part.elements),
                defaultdict(list, {key: [*labels] for key, labels in part.sets.items()}),
                lines,
            )
            instances[options["name"].lower()] = current
        elif keyword in ("end part", "end instance"):
            current = instances[""]
        elif keyword == "node":
            added = {
                int(line[0]): [float(x.upper().replace("D", "E")) for x in [*line[1:4], "0", "0"][:3]] for line in lines
            }
            current.nodes |= added
            current.sets["nset", options.get("nset", "")] += added
        elif keyword == "element":
            elements = dict(_elements(options["type"].upper(), lines))
            current.elements |= elements
            current.sets["elset", options.get("elset", "")] += elements
        elif keyword in ("nset", "elset"):
            owner = instances[options["instance"].lower()] if "instance" in options else current
            owner.sets[keyword, options[keyword]] += _members(owner, keyword, lines, "generate" in options)
        elif keyword == "surface" and options.get("type", "element").lower() == "element":
            surfaces.append((options["name"], lines))
    placed = list(instances.values()) if len(instances) > 1 else [*instances.values(), *parts.values()]
    return _assembled([part for part in placed if part.nodes], surfaces)


def _included(text: str, path: Path, depth: int) -> str:
    def expand(found: re.Match[str]) -> str:
        if depth > 3:
            raise ValueError("its files include each other")
        other = _included(decode(content(beside(path, found[2].strip()))), path, depth + 1)
        return other if found[1].lower().startswith("*include") else f"{found[1]}{found[3]}\n{other}"

    return re.sub(r'(?im)^(\*(?:include|node|element)\b.*?),\s*input\s*=\s*"?([^",\n]+)"?(.*)', expand, text)


def _cards(text: str) -> Iterator[Card]:
    text = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text)
    for card in re.split(r"(?m)^[ \t]*\*", text)[1:]:
        head, _, body = re.sub(r"\A(.*,)[ \t]*\n(?=.*=)", r"\1", card).partition("\n")
        keyword, *settings = head.split(",")
        options = {
            name.strip().lower(): value.strip(' \t"') for name, _, value in (each.partition("=") for each in settings)
        }
        lines = [[word.strip(' \t"') for word in line.split(",") if word.strip()] for line in body.split("\n")]
        yield " ".join(keyword.lower().split()), options, [line for line in lines if line]


def _elements(kind: str, lines: list[list[str]]) -> Iterator[tuple[int, tuple[str, list[int]]]]:
    if found := re.match(_SOLID, kind):
        shape = _SOLIDS[nodes := int("".join(found.groups("")))]
    elif found := re.match(_SHEET, kind):
        shape = _SHEETS.get(nodes := int(found[1]), "interval")
    elif all(len(line) <= 4 for line in lines) and re.match(
        r"T[23]D|B\d|PIPE|SPRING|MASS|DASHPOT|CONN|R[2B]|ROTARY|GAP|DCOUP|DC1D|[SM]AX", kind
    ):
        yield from ((int(line[0]), ("interval", [int(word) for word in line[1:3]])) for line in lines if len(line) > 2)
        return
    else:
        raise ValueError(f"it has elements of the unknown type {kind[:20]}")
    numbers = [int(word) for line in lines for word in line]
    if len(numbers) % (nodes + 1):
        raise ValueError(f"an element of type {kind} does not have {nodes} nodes")
    yield from ((numbers[at], (shape, numbers[at + 1 : at + 1 + nodes])) for at in range(0, len(numbers), nodes + 1))


def _members(part: _Part, kind: str, lines: list[list[str]], generate: bool) -> list[int]:
    if generate:
        spans = [range(int(line[0]), int(line[1]) + 1, int([*line, "1"][2])) for line in lines]
        return [
            label for label in (part.nodes if kind == "nset" else part.elements) if any(label in span for span in spans)
        ]
    named = {name.lower(): labels for (of, name), labels in part.sets.items() if of == kind}
    return [
        label
        for line in lines
        for word in line
        for label in ([int(word)] if word.isdigit() else named.get(word.lower(), []))
    ]


def _placed(part: _Part) -> np.ndarray:
    """An instance is moved, and then turned about an axis through two points."""
    points = np.array(list(part.nodes.values()))
    for line in (np.array(words, dtype=float) for words in part.placement):
        if len(line) <= 3:
            points[:, : len(line)] += line
        else:
            axis = (line[3:6] - line[:3]) / np.linalg.norm(line[3:6] - line[:3])
            points = line[:3] + Rotation.from_rotvec(line[6] * axis, degrees=True).apply(points - line[:3])
    return points


def _sides(part: _Part, lines: list[list[str]]) -> Iterator[tuple[str, list[int], int]]:
    """A surface's faces, each given as a set of elements and a side of them, such as S2."""
    for name, side in (line for line in lines if len(line) == 2 and re.fullmatch(r"[Ss]\d", line[1])):
        for label in _members(part, "elset", [[name.rpartition(".")[2]]], generate=False):
            if label in part.elements:
                shape, nodes = part.elements[label]
                corners = [nodes[corner] for corner in _SIDES[shape][int(side[1]) - 1]]
                yield {2: "interval", 3: "triangle", 4: "quadrilateral"}[len(corners)], corners, 0


def _assembled(parts: list[_Part], surfaces: list[tuple[str, list[list[str]]]]) -> RawMesh:
    vertices = np.vstack([np.empty((0, 3)), *map(_placed, parts)])
    blocks: list[Block] = []
    tags: dict[tuple[str, str], list[Region]] = defaultdict(list)
    for start, part in zip(np.cumsum([0, *(len(part.nodes) for part in parts)]), parts, strict=False):
        labels = np.array(list(part.nodes))

        def located(
            elements: Iterable[tuple[str, list[int], int]], start: int = start, labels: np.ndarray = labels
        ) -> list[Block]:
            return [replace(block, rows=start + positions(labels, block.rows)) for block in grouped(elements)]

        blocks += located((*element, 0) for element in part.elements.values())
        for (kind, name), members in part.sets.items():
            if name and kind == "elset":
                chosen = located((*part.elements[label], 0) for label in members if label in part.elements)
            else:
                chosen = located(("point", [label], 0) for label in members if name and label in part.nodes)
            tags[kind, name] += [block.region(vertices) for block in chosen]
        for name, lines in surfaces:
            tags["surface", name] += [block.region(vertices) for block in located(_sides(part, lines))]
    raw = assembled(vertices, blocks)
    raw.tags = [
        Tag(None, name, Region.union(regions)) for (_, name), regions in tags.items() if regions and name[0] != "_"
    ]
    return raw
