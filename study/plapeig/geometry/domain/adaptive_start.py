"""The meshes that adaptive refinement starts from, and the maps that curve them.

A curved domain is the image of a flat mesh under a fixed chart. Only the flat mesh is refined, so spaces nest.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from plapeig.errors import InputError
from plapeig.geometry.domain import Domain, Level
from plapeig.geometry.domain.builtin import BUILTINS, SPHERE_RADIUS, unit
from plapeig.geometry.domain.weight import Function, Weight
from plapeig.geometry.mesh import Mesh, Region, in_space, polygons
from plapeig.geometry.mesh.bulges import warps_of
from plapeig.geometry.mesh.curving import Curving
from plapeig.geometry.mesh.refine import refine
from plapeig.geometry.mesh.slicing import as_simplices
from plapeig.geometry.mesh.topology import boundary

Chart = Callable[[np.ndarray], np.ndarray]

FEWEST_CELLS = {"interval": 8, "triangle": 60, "tetrahedron": 40}
CORNER_SHARE = 0.3
_SIDES = 6


def _fan(apex_height: float, radius: float) -> Mesh:
    angles = 2 * np.pi * np.arange(_SIDES) / _SIDES
    rim = in_space(np.column_stack([np.cos(angles), np.sin(angles)]))
    cells = np.array([[_SIDES, side, (side + 1) % _SIDES] for side in range(_SIDES)])
    return Mesh(radius * np.vstack([rim, [0, 0, apex_height]]), cells, "triangle")


def _onto_disk(points: np.ndarray) -> np.ndarray:
    """Smooth on each sector of the hexagon, and the identity to second order at its centre."""
    sector = 2 * np.pi / _SIDES
    stretch = np.cos(np.arctan2(points[:, 1], points[:, 0]) % sector - sector / 2) / np.cos(sector / 2)
    outwards = stretch * np.linalg.norm(points, axis=1)
    return points * (1 + outwards**2 * (stretch - 1))[:, None]


def _onto_ball(points: np.ndarray) -> np.ndarray:
    """The same for each octant of the octahedron."""
    outwards = np.abs(points).sum(axis=1)
    stretch = outwards / (np.linalg.norm(points, axis=1) + 1e-300)
    return points * (1 + outwards**2 * (stretch - 1))[:, None]


_CURVED: dict[str, tuple[Callable[[], Mesh], Chart]] = {
    "disk": (lambda: _fan(0, 1), _onto_disk),
    "hemisphere": (lambda: _fan(1, SPHERE_RADIUS), lambda points: SPHERE_RADIUS * unit(points)),
    "ball": (BUILTINS["ball"].coarse, _onto_ball),
}


def adaptive_start(domain: Domain) -> Domain:
    """The domain on simplices, fine enough that free vertices connect what the domain connects."""
    level = domain.finest
    if level.constrained.all() and level.parts().max() < 0:
        raise InputError(f"{domain.name}: every cell is in the Dirichlet set. Give less to --dirichlet.")
    if domain.builtin == "half-torus":
        # This one stays a grid of quadrilaterals, which is refined in strips.
        mesh = refine(BUILTINS[domain.builtin].coarse(), BUILTINS[domain.builtin].placement).fine
        return replace(domain, levels=[_alike(level, mesh.scaled(domain.scale))])
    if domain.builtin:
        mesh = (_CURVED[domain.builtin][0] if domain.builtin in _CURVED else BUILTINS[domain.builtin].coarse)()
        level = _alike(level, mesh.scaled(domain.scale), chart_of(domain))
    if level.mesh.shape == "quadrilateral" and not domain.curving:
        domain = replace(domain, curving=_of_warped_cells(level.mesh))
    level = level.cut(as_simplices)
    # One refinement frees a vertex on every free edge, and two free one on every free face.
    pieces = level.pieces()
    # In a volume that costs eight times the cells, which those in its corners alone are not worth.
    connected = pieces.max() == 0 and (pieces < 0).mean() <= CORNER_SHARE * (level.mesh.dimension == 3)
    needed = 0 if connected else 2 if level.constrained.all() else 1
    levels = list(domain.levels) if domain.coarse else [level]
    while needed > 0 or len(levels[-1].mesh.cells) < FEWEST_CELLS[level.mesh.shape]:
        levels.append(levels[-1].refined(refine(levels[-1].mesh)))
        needed -= 1
    levels = levels if domain.coarse else [replace(levels[-1], prolongation=None)]
    return replace(domain, levels=levels, conforming=domain.conforming and not chart_of(domain))


def _of_warped_cells(mesh: Mesh) -> Curving | None:
    """Two flat triangles miss the area of a warped quadrilateral by about the square of the angle between them."""
    corners = mesh.vertices[mesh.cells]
    angles = 4 * warps_of(corners) / np.sqrt(np.linalg.norm(polygons.area_vectors(corners), axis=1) / 2)
    return Curving.in_doubt(as_simplices(mesh, Region())[0], angles.repeat(2) ** 2)


def _through(chart: Chart | None, function: Function) -> Function:
    return (lambda points: function(chart(points))) if chart else function


def _alike(level: Level, mesh: Mesh, chart: Chart | None = None) -> Level:
    """A built-in domain's conditions on another mesh of it."""
    rim = boundary(mesh)

    def alike(weight: Weight) -> Weight:
        if weight.function:
            return replace(weight.sampled(_through(chart, weight.function), mesh), function=weight.function)
        if not weight.is_constant:
            raise InputError(
                "--tol needs the function that gave the weights, and a stored mesh has lost it. Give it again."
            )
        return weight.transferred(level.mesh, mesh)

    return level.carried(mesh, lambda region: rim if region else Region(), alike)


def chart_of(domain: Domain) -> Chart | None:
    if domain.builtin not in _CURVED:
        return domain.curving
    chart = _CURVED[domain.builtin][1]
    return lambda points: domain.scale * chart(points / domain.scale)
