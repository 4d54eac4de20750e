"""Drawings with curves, and the size of their curved cells."""

import numpy as np

from plapeig.geometry.mesh import simplex_measures
from plapeig.geometry.mesh.lagrange import Piecewise
from plapeig.geometry.prepare import prepare
from plapeig.options import MeshOptions
from plapeig.solver.fem.coefficients import gauss_rule


def svg(folder, shapes):
    (path := folder / "a.svg").write_text(f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="-3 -3 6 6">{shapes}</svg>')
    return path


def true_size(source):
    """Of the curved cells, by a Gauss rule."""
    from FIAT import ufc_simplex

    domain = prepare(source, MeshOptions(), adaptive=1e-5)
    mesh, curving = domain.finest.mesh, domain.curving
    points, weights = gauss_rule(ufc_simplex(mesh.dimension), 7)
    sides = (curving.corners[:, 1:] - curving.corners[:, :1])[:, None]
    tangents = sides + Piecewise.by_cell(mesh.shape, 5, curving.displacements).in_each_cell(points, True)[:, :, 1:]
    curved = np.sqrt(np.linalg.det(tangents @ tangents.swapaxes(2, 3))) @ weights
    return simplex_measures(mesh.vertices[mesh.cells]).sum() + (curved - simplex_measures(curving.corners)).sum()
