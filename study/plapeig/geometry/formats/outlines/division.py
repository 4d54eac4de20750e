"""A planar domain with its holes filled, and divided so that a mesh can follow the names of its drawing."""

from dataclasses import dataclass

import numpy as np
import shapely

from plapeig.errors import InputError
from plapeig.geometry.formats.outlines.names import SAME_POINT, Named, Names, Sides, segments_of
from plapeig.geometry.formats.outlines.outline import Bodies, Polygon, shape_of, sides_of
from plapeig.geometry.formats.wanted import Wanted
from plapeig.geometry.mesh import Mesh
from plapeig.geometry.mesh.raw import Tag, spelt_as


@dataclass(frozen=True, eq=False)
class Division:
    """`bodies` are the domain, and `faces` its parts, which share the corners of their common sides.

    `names` has the filled holes too. The faces follow the edges of the regions that are `followed`.
    """

    bodies: Bodies
    faces: Bodies
    names: Names
    followed: list[str]

    @staticmethod
    def of(drawn: Bodies, names: Names, wanted: Wanted) -> "Division":
        cores = dict(_core(drawn, names, name) for name in wanted.fill)
        names = Names(names)
        for name, core in cores.items():
            own = names.get(name, Named())
            names[name] = Named(own.shapes, [*own.areas, core])
        whole = shapely.union_all([shape_of(drawn), *cores.values()]) if cores else shape_of(drawn)
        bodies = _as_rings(shapely.get_parts(whole)) if cores else drawn
        used = [spelt_as(name, names) for name in wanted.tags]
        followed = [name for name, named in names.items() if named.areas and (name in used or name in cores)]
        sides = Sides(sides_of([ring for rings in bodies for ring in rings]))
        ends = [point for named in names.values() for point in sides.ends_within(named.segments)]
        if not followed and not ends:
            return Division(bodies, bodies, names, followed)
        cuts = [*cores.values(), *(names[name].area for name in followed)]
        return Division(bodies, _faces(whole, cuts, ends, SAME_POINT * sides.extent), names, followed)

    def tags(self, mesh: Mesh) -> list[Tag]:
        return self.names.tags(mesh, shape_of(self.bodies), self.followed) if self.names else []


def _as_rings(polygons: np.ndarray) -> Bodies:
    return [Polygon(each.exterior.coords, [hole.coords for hole in each.interiors]).rings() for each in polygons]


def _core(drawn: Bodies, names: Names, label: str) -> tuple[str, shapely.Geometry]:
    """The name, and the holes that it draws. An island in one is no part of it."""
    holes = [ring for rings in drawn for ring in rings[1:]]
    if not holes:
        raise InputError(f"--fill {label} needs a hole, and it has none. Leave it out.")
    rings = [ring for rings in drawn for ring in rings]
    is_hole = np.array([number > 0 for rings in drawn for number in range(len(rings))])
    hole_of_side = (is_hole * np.cumsum(is_hole)).repeat(list(map(len, rings)))
    sides = Sides(sides_of(rings))
    known = {f"hole{number}": {number} for number in range(1, len(holes) + 1)}
    known |= {name: set(hole_of_side[sides.drawn_by(named.segments)]) - {0} for name, named in names.items()}
    name = spelt_as(label, known)
    if not known.get(name):
        listed = ", ".join(name for name, numbers in known.items() if numbers)
        raise InputError(f"--fill {label} names no hole. The holes have the tags {listed}.")
    chosen = [shapely.Polygon(holes[number - 1]) for number in sorted(known[name])]
    outlines = [shapely.Polygon(rings[0]) for rings in drawn]
    cores = [hole.difference(shapely.union_all([each for each in outlines if hole.covers(each)])) for hole in chosen]
    return name, shapely.union_all(cores)


def _faces(whole: shapely.Geometry, cuts: list[shapely.Geometry], corners: list[np.ndarray], reach: float) -> Bodies:
    """Lines that coincide within `reach` are snapped to each other first, or they would leave slivers."""
    lines = whole.boundary
    for cut in cuts:
        edges = shapely.line_merge(shapely.multilinestrings(segments_of(cut)))
        edges = shapely.snap(edges, lines, reach)
        lines = shapely.union(shapely.snap(lines, edges, reach), edges)
    if corners:
        known = shapely.STRtree(shapely.points(shapely.get_coordinates(lines)))
        points = shapely.points(corners)
        repeats = shapely.STRtree(points).query(points, "dwithin", 2 * reach)
        is_new = np.ones(len(points), dtype=bool)
        is_new[known.query(points, "dwithin", 2 * reach)[0]] = False
        is_new[repeats.max(axis=0)[repeats[0] != repeats[1]]] = False
        lines = shapely.snap(lines, shapely.multipoints(points[is_new]), reach)
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(lines)]))
    return _as_rings(faces[shapely.contains(whole, shapely.point_on_surface(faces))])
