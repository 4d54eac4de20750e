"""Abaqus and CalculiX input. Each instance of a part is put in its place, and sets and surfaces become tags."""

import re
from collections import Counter, defaultdict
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
from plapeig.geometry.mesh.memory import check_file_size, check_memory
from plapeig.geometry.mesh.raw import RawMesh, Tag
from plapeig.geometry.mesh.solids import FACES

_SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 6: "prism", 15: "prism"}
_SOLIDS |= dict.fromkeys((8, 20, 27), "hexahedron")
_SHEETS = {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"}
# An element's name ends with its number of nodes, and perhaps some letters. Springs, masses and the like match neither.
_SOLID = r"(?:[ADQ]?C|DCC|F|COH|EMC)3D(\d+)|SC(\d)|CSS(8)"
_AXISYMMETRIC = r"(?:C?G?|[AD]C|DCC|COH)AXA?\d"
_SHEET = r"(?:CPEG?|CPS|[AD]C2D|DCC2D|COH2D|(?:SF)?M3D|R3D|D?S|STRI)(\d)"
_SIDES: dict[str, list[tuple[int, ...]]] = FACES | {
    "tetrahedron": [(0, 1, 2), (0, 1, 3), (1, 2, 3), (2, 0, 3)],
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quadrilateral": [(0, 1), (1, 2), (2, 3), (3, 0)],
}
MOST_INCLUDED = 10_000
_UNSUPPORTED = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")

Card = tuple[str, dict[str, str], list[list[str]]]


@dataclass
class _Part:
    """`sets` holds node labels under ("nset", name), and element labels under ("elset", name).

    `surfaces` holds the shape and the node labels of each face.
    """

    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: dict[int, tuple[str, list[int]]] = field(default_factory=dict)
    sets: dict[tuple[str, str], set[int]] = field(default_factory=lambda: defaultdict(set))
    surfaces: dict[str, list[tuple[str, list[int]]]] = field(default_factory=lambda: defaultdict(list))
    placement: list[list[str]] = field(default_factory=list)


def read_abaqus(data: bytes, path: Path) -> RawMesh:
    parts, instances = {}, {"": _Part()}
    current, cards = instances[""], list(_cards(_included(decode(data), path, 0, [len(data)])))
    # A surface may come before the sets that it names.
    surfaces: list[tuple[_Part, dict[str, str], list[list[str]]]] = []
    for keyword, options, lines in cards:
        if keyword in _UNSUPPORTED or (keyword == "system" and lines) or options.get("system", "R").upper() != "R":
            raise InputError(f"it computes nodes or elements with *{keyword}. Write the mesh out in full.")
        if keyword == "part":
            current = parts[options["name"].lower()] = _Part()
        elif keyword == "instance":
            part = parts[options["part"].lower()]
            check_memory("tetrahedron", sum(len(each.elements) for each in instances.values()), "Use fewer instances.")
            sets = defaultdict(set, {key: set(labels) for key, labels in part.sets.items()})
            current = _Part(dict(part.nodes), dict(part.elements), sets, placement=lines)
            surfaces += [(current, given, rows) for owner, given, rows in surfaces if owner is part]
            instances[options["name"].lower()] = current
        elif keyword in ("end part", "end instance"):
            current = instances[""]
        elif keyword == "node":
            added = {int(line[0]): [_number(word) for word in [*line[1:4], "", "", ""][:3]] for line in lines}
            current.nodes |= added
            current.sets["nset", options.get("nset", "")].update(added)
        elif keyword == "element":
            elements = dict(_elements(options["type"].upper(), [list(filter(None, line)) for line in lines]))
            current.elements |= elements
            current.sets["elset", options.get("elset", "")].update(elements)
        elif keyword in ("nset", "elset"):
            owner = instances[options["instance"].lower()] if "instance" in options else current
            named = {word.lower() for line in lines for word in line if not word.isdigit()}
            if "instance" not in options and options[keyword].lower() in named:
                raise ValueError(f"the set {options[keyword][:40]!r} names itself")
            for part, labels in list(_members(owner, instances, keyword, lines, "generate" in options)):
                part.sets[keyword, options[keyword]].update(labels)
        elif keyword == "surface":
            surfaces.append((current, options, lines))
    for owner, options, lines in surfaces:
        for part, faces in _surface(owner, instances, options.get("type", "element").lower(), lines):
            part.surfaces[options["name"]] += faces
    placed = list(instances.values()) if len(instances) > 1 else [*instances.values(), *parts.values()]
    return _assembled([part for part in placed if part.nodes])


def _number(word: str) -> float:
    """A blank field is a zero."""
    return float(word.upper().replace("D", "E") or 0)


def _included(text: str, path: Path, depth: int, sizes: list[int]) -> str:
    def expand(found: re.Match[str]) -> str:
        if depth > 3 or len(sizes) > MOST_INCLUDED:
            raise ValueError("its files include each other")
        sizes.append(len(data := content(beside(path, found[2].strip()))))
        check_file_size(sum(sizes))
        other = _included(decode(data), path, depth + 1, sizes)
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
        lines = [[word.strip(' \t"') for word in line.rstrip(" \t,").split(",")] for line in body.split("\n")]
        yield " ".join(keyword.lower().split()), options, [line for line in lines if any(line)]


def _elements(kind: str, lines: list[list[str]]) -> Iterator[tuple[int, tuple[str, list[int]]]]:
    if re.match(_AXISYMMETRIC, kind):
        raise InputError(
            f"its elements of type {kind[:20]} are axisymmetric, so it is a body of revolution. Mesh that body, or to "
            "solve on the plane section, change AX to PS in the type, as from CAX4 to CPS4."
        )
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


def _members(
    owner: _Part, instances: dict[str, _Part], kind: str, lines: list[list[str]], generate: bool = False
) -> Iterator[tuple[_Part, set[int]]]:
    """A word is a label or the name of a set, after the name of an instance and a dot if it is not the owner's."""
    if generate:
        spans = [range(int(line[0]), int(line[1]) + 1, int([*line, "1"][2])) for line in lines]
        known = owner.nodes if kind == "nset" else owner.elements
        yield owner, {label for label in known if any(label in span for span in spans)}
        return
    for word in dict.fromkeys(word.lower() for line in lines for word in line if word):
        prefix, _, name = (each.strip('"') for each in word.rpartition("."))
        part, name = (instances[prefix], name) if prefix and prefix in instances else (owner, word)
        if name.isdigit():
            yield part, {int(name)}
            continue
        # A set of the assembly is stored with the instances that its members are in.
        for each in instances.values() if part is instances[""] else [part]:
            yield from (
                (each, labels) for (of, title), labels in each.sets.items() if (of, title.lower()) == (kind, name)
            )


def _placed(part: _Part) -> np.ndarray:
    """An instance is moved, and then turned about an axis through two points."""
    points = np.array(list(part.nodes.values()))
    for line in (np.array(list(map(_number, words))) for words in part.placement):
        if len(line) <= 3:
            points[:, : len(line)] += line
        else:
            axis = (line[3:6] - line[:3]) / np.linalg.norm(line[3:6] - line[:3])
            points = line[:3] + Rotation.from_rotvec(line[6] * axis, degrees=True).apply(points - line[:3])
    return points


def _surface(
    owner: _Part, instances: dict[str, _Part], kind: str, lines: list[list[str]]
) -> Iterator[tuple[_Part, list[tuple[str, list[int]]]]]:
    """Each line names nodes, or elements and a side of them."""
    for name, side, *_ in ([*line, ""] for line in lines if kind in ("node", "element")):
        for part, labels in _members(owner, instances, "nset" if kind == "node" else "elset", [[name]]):
            if kind == "node":
                yield part, [("point", [label]) for label in sorted(labels) if label in part.nodes]
            else:
                yield (
                    part,
                    _sides([part.elements[each] for each in sorted(labels) if each in part.elements], side, part),
                )


def _sides(elements: list[tuple[str, list[int]]], side: str, part: _Part) -> list[tuple[str, list[int]]]:
    """A side such as S2 or E2, the whole of a shell for SPOS and SNEG, or with no side those on the boundary."""

    def all_of(shape: str, nodes: list[int]) -> list[list[int]]:
        return [[nodes[corner] for corner in face] for face in _SIDES.get(shape, ())]

    if re.fullmatch(r"[SsEe]\d", side):
        faces = [all_of(*element)[int(side[1]) - 1] for element in elements if element[0] in _SIDES]
    elif side:
        return elements
    else:
        count = Counter(frozenset(face) for element in part.elements.values() for face in all_of(*element))
        faces = [face for element in elements for face in all_of(*element) if count[frozenset(face)] == 1]
    return [({2: "interval", 3: "triangle", 4: "quadrilateral"}[len(face)], face) for face in faces]


def _assembled(parts: list[_Part]) -> RawMesh:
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
        for (kind, name), unordered in part.sets.items():
            members = sorted(unordered)
            if name and kind == "elset":
                chosen = located((*part.elements[label], 0) for label in members if label in part.elements)
            else:
                chosen = located(("point", [label], 0) for label in members if name and label in part.nodes)
            tags[kind, name] += [block.region(vertices) for block in chosen]
        for name, faces in part.surfaces.items():
            tags["surface", name] += [block.region(vertices) for block in located((*face, 0) for face in faces)]
    raw = assembled(vertices, blocks)
    raw.tags = [
        Tag(None, name, Region.union(regions)) for (_, name), regions in tags.items() if regions and name[0] != "_"
    ]
    return raw
