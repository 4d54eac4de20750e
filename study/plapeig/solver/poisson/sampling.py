"""What polynomials miss of boundary data that are functions. Neither degree of the error estimate sees that."""

import numpy as np

from plapeig.geometry.mesh import SIMPLEX
from plapeig.geometry.mesh.lagrange import Piecewise, lattice
from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.fem.coefficients import side_corners

# Each part is sampled at about so many points, so that a narrow feature shows even on a coarse mesh.
SAMPLES = 20_000
# Each side gets at least so many along an edge, which is more than the nodes of any usual degree.
FEWEST_ALONG = 9


def missed_on_sides(mesh: AdaptiveMesh, kind: str, degree: int) -> np.ndarray:
    """For each cell, the mean error on its sides of interpolating the fluxes or the values in this degree."""
    found = np.zeros(len(mesh.frames))
    dimension = mesh.first.dimension - 1
    corners = np.array(mesh.vertex_space.finat_element.cell.get_vertices())[side_corners(mesh.mesh)]
    for name, _ in mesh.level.named(kind):
        cells, sides = np.nonzero(mesh.sides_in(name))
        if not (dimension and len(cells) and (datum := mesh.level.data[name]).function):
            continue
        along = max(FEWEST_ALONG, round((dimension * SAMPLES / len(cells)) ** (1 / dimension)))
        nodes, fine = (lattice(SIMPLEX[dimension], count) for count in (degree, along))
        points = np.vstack([nodes, fine])
        places = np.column_stack([1 - points.sum(axis=1), points]) @ corners[sides]
        values = mesh.sample(datum, cells.repeat(len(points)), places.reshape(-1, dimension + 1))
        at_nodes, between = np.split(values.reshape(len(cells), -1), [len(nodes)], axis=1)
        basis = Piecewise(SIMPLEX[dimension], nodes, np.empty(0), np.empty(0)).basis(fine)[:, 0]
        np.add.at(found, cells, np.nan_to_num(np.abs(between - at_nodes @ basis.T)).mean(axis=1))
    return found
