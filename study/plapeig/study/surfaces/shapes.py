"""Stand-ins for the paper's four surfaces, modelled with Netgen. In each, y is up."""

from collections.abc import Callable
from typing import Any

import numpy as np

from plapeig.geometry.formats.from_netgen import require_netgen, to_raw
from plapeig.geometry.formats.isolation import isolated
from plapeig.geometry.mesh.raw import RawMesh

Point = tuple[float, float, float]


def _rod(start: Point, end: Point, radius: float) -> Any:
    from netgen.occ import Cylinder, Dir

    along = np.subtract(end, start)
    return Cylinder(start, Dir(*along), r=radius, h=float(np.linalg.norm(along)))


def _rounded(start: Point, end: Point, radius: float, rounding: float = 0.8) -> Any:
    """A rod with blunt ends."""
    rod = _rod(start, end, radius)
    rims = [edge for edge in rod.edges if np.allclose(tuple(edge.start), tuple(edge.end))]
    return rod.MakeFillet(rims, rounding * radius)


def _ring(centre: Point, axis: int, radius: float, tube: float) -> Any:
    """A torus about the y or z axis."""
    from netgen.occ import Axes, Axis, Revolve, WorkPlane, X, Y, Z

    # The seam starts on the side that is cut away or hidden.
    offset, normal, across = ((0, 0, -radius), X, Y) if axis == 1 else ((-radius, 0, 0), Y, Z)
    section = WorkPlane(Axes(tuple(np.add(centre, offset)), n=normal, h=across)).Circle(tube).Face()
    return Revolve(section, Axis(centre, across), 360)


def _skin(solid: Any, open_at: int | None = None) -> list[Any]:
    """The faces of a solid, or of its part where one coordinate is positive, left open at the cut."""
    from netgen.occ import Box

    if open_at is None:
        return list(solid.faces)
    low = [0 if axis == open_at else -9 for axis in range(3)]
    return [face for face in (solid * Box(tuple(low), (9, 9, 9))).faces if face.center[open_at] > 1e-6]


def _duck() -> list[Any]:
    """Half of a swimming ring with a head and a tail, open along its plane of symmetry."""
    from netgen.occ import Axes, Cone, Sphere

    neck = _rod((0.62, 0.0, 0), (0.66, 0.62, 0), 0.17)
    head = Sphere((0.68, 0.68, 0), 0.27)
    beak = _rounded((0.75, 0.65, 0), (1.14, 0.6, 0), 0.09)
    tail = Cone(Axes((-0.63, 0.02, 0), n=(-0.4, 0.9, 0), h=(0, 0, -1)), 0.18, 0.04, 0.6, 2 * np.pi)
    return _skin(_ring((0, 0, 0), 1, 0.62, 0.29) + neck + head + beak + tail, open_at=2)


def _hand() -> list[Any]:
    """Open at the wrist."""
    from netgen.occ import Box

    block = Box((-0.43, 0.22, -0.16), (0.43, 1.12, 0.16))
    forearm = Box((-0.25, -0.3, -0.125), (0.25, 0.5, 0.125))
    hand = block.MakeFillet(block.edges, 0.14) + forearm.MakeFillet(forearm.edges, 0.11)
    for base, tip in (
        ((-0.3, 0.9, 0), (-0.5, 1.58, 0.04)),
        ((-0.1, 0.9, 0), (-0.17, 1.82, 0.04)),
        ((0.1, 0.9, 0), (0.12, 1.92, 0.04)),
        ((0.3, 0.9, 0), (0.41, 1.8, 0.04)),
    ):
        hand += _rounded(base, tip, 0.078)
    return _skin(hand + _rounded((0.22, 0.42, 0), (0.88, 0.95, 0.05), 0.095), open_at=1)


def _mug() -> list[Any]:
    """Closed, with one handle."""
    body = _rounded((0, 0, 0), (0, 1.15, 0), 0.5, rounding=0.07) + _ring((0.55, 0.6, 0), 2, 0.32, 0.07)
    return _skin(body - _rounded((0, 0.1, 0), (0, 1.5, 0), 0.41, rounding=0.2))


def _pig() -> list[Any]:
    """Closed, facing along x, so that its left is towards negative z."""
    from netgen.occ import Sphere

    pig = _rounded((-0.72, 0, 0), (0.6, 0, 0), 0.4, rounding=0.85) + Sphere((0.63, 0.1, 0), 0.3)
    pig += _rounded((0.75, 0.05, 0), (1.06, 0.02, 0), 0.125, rounding=0.35)
    pig += _rounded((-0.6, 0.1, 0), (-0.92, 0.3, 0.04), 0.045)
    for side in (-1, 1):
        pig += _rounded((0.66, 0.2, 0.1 * side), (0.76, 0.47, 0.27 * side), 0.08)
        for x in (-0.36, 0.25):
            pig += _rounded((x, -0.1, 0.2 * side), (x, -0.68, 0.22 * side), 0.1, rounding=0.45)
    return _skin(pig)


SHAPES: dict[str, Callable[[], list[Any]]] = {"duck": _duck, "hand": _hand, "mug": _mug, "pig": _pig}


def generate(name: str, triangles: int) -> RawMesh:
    """One of `SHAPES`, with about this many triangles."""
    require_netgen()
    return isolated(_mesh, name, triangles)


def _mesh(name: str, triangles: int) -> RawMesh:
    from netgen.occ import Glue, OCCGeometry

    faces = SHAPES[name]()
    geometry = OCCGeometry(Glue(faces))
    size, attempts = np.sqrt(2.3 * sum(face.mass for face in faces) / triangles), []
    for _ in range(3):
        attempts.append(to_raw(geometry.GenerateMesh(maxh=size, curvaturesafety=0.6, grading=0.6, closeedgefac=None)))
        ratio = len(attempts[-1].faces[0]) / triangles
        if abs(ratio - 1) < 0.02:
            break
        size *= np.sqrt(ratio)
    best = min(attempts, key=lambda raw: abs(len(raw.faces[0]) - triangles))
    return RawMesh(best.vertices, best.faces)
