"""The measures, bodies and holes of a CAD part, from its faces, edges and vertices."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from plapeig.geometry.mesh import simplex_measures
from plapeig.geometry.mesh.measures import Measures
from plapeig.geometry.mesh.raw import RawMesh
from plapeig.geometry.mesh.topology import components

# An edge that is shorter than this share of the extent is a pole, as on a sphere.
POLE = 1e-9
# How far a mesh may miss the measures of a polyhedron, and of a curved part at least and at most.
OF_POLYHEDRON, LEAST_OF_CURVED, MOST_OF_CURVED = 1e-6, 0.01, 0.2
# The boundary loses less than this many times the share of the measure by which the flat cells differ from the true.
SAGS = 4


def measures_of(shape: Any, extent: float, raw: RawMesh) -> Measures:
    """Of glued solids, or of sewn faces. The mesh only says how far flat cells can be expected to differ."""
    is_solid = bool(len(shape.solids))
    parts = list(dict.fromkeys(shape.solids if is_solid else shape.faces))
    sides = [list(part.faces) if is_solid else _edges([part], extent) for part in parts]
    sharing = Counter(side for own in sides for side in own)
    owners = {side: number for number, own in enumerate(sides) for side in own}
    links = np.array([(number, owners[side]) for number, own in enumerate(sides) for side in own]).reshape(-1, 2)
    body_of = components(len(parts), *links.T)
    bodies, characteristic = int(body_of.max()) + 1, 0
    for body in range(bodies):
        members = np.flatnonzero(body_of == body)
        if is_solid:
            # A solid's Euler characteristic is half that of its boundary.
            outer = [face for number in members for face in sides[number] if sharing[face] == 1]
            characteristic += _characteristic(outer, extent) // 2
        else:
            characteristic += _characteristic([parts[number] for number in members], extent)
    outer = [side for side, count in sharing.items() if count == 1]
    landmarks = np.array([tuple(vertex.p) for side in outer for vertex in side.vertices]).reshape(-1, 3)
    measure, boundary_measure = (sum(abs(each.mass) for each in group) for group in (parts, outer))
    return Measures(measure, boundary_measure, bodies, bodies - characteristic, _allowed(raw, measure), landmarks)


def _edges(faces: Iterable[Any], extent: float) -> list[Any]:
    return [edge for face in faces for edge in face.edges if edge.mass > POLE * extent]


def _characteristic(faces: list[Any], extent: float) -> int:
    """Each face is a disk with a hole for each further connected part of its boundary."""
    vertices = {vertex for face in faces for vertex in face.vertices}
    return len(vertices) - len(set(_edges(faces, extent))) + sum(2 - _loops(face) for face in faces)


def _loops(face: Any) -> int:
    """Wires that touch count as one."""
    numbers = {vertex: number for number, vertex in enumerate(set(face.vertices))}
    ends = [[numbers[vertex] for vertex in edge.vertices] for edge in face.edges]
    links = np.array([(each[0], each[-1]) for each in ends if each], dtype=int).reshape(-1, 2)
    return int(components(len(numbers), *links.T).max(initial=-1)) + 1


def _allowed(raw: RawMesh, measure: float) -> float:
    if not raw.followed:
        return MOST_OF_CURVED
    if not raw.curving:
        return OF_POLYHEDRON
    sag = float(raw.curving.sags @ simplex_measures(raw.curving.corners)) / measure
    return min(MOST_OF_CURVED, LEAST_OF_CURVED + SAGS * sag)
