"""A stored finite element function as a Firedrake `Function`."""

import firedrake as fd
import numpy as np

from plapeig.geometry.mesh import Mesh
from plapeig.geometry.mesh.lagrange import Piecewise, reference_corners
from plapeig.geometry.mesh.topology import find_rows
from plapeig.results.function import ElementFunction
from plapeig.solver.backend.process import entry_point
from plapeig.solver.fem.coefficients import reference_nodes, tabulate
from plapeig.solver.fem.space import firedrake_mesh


@entry_point
def in_firedrake(function: ElementFunction) -> fd.Function:
    """On a serial mesh with the domain's own coordinates, but for any that are constant."""
    mesh: Mesh = function.mesh
    flat, numbers = firedrake_mesh(mesh, fd.COMM_SELF)
    corners = numbers[flat.coordinates.cell_node_map().values]
    cells = find_rows(mesh.cells, corners)
    # Firedrake lists the corners of a cell in an order of its own.
    places = reference_corners(mesh.shape)[(corners[:, :, None] == mesh.cells[cells, None]).argmax(axis=2)]

    def filled(V: fd.FunctionSpace, source: Piecewise, columns: np.ndarray | None = None) -> fd.Function:
        shares = tabulate(
            fd.FunctionSpace(flat, "Lagrange", 1).finat_element,
            reference_nodes(fd.FunctionSpace(flat, "Lagrange", source.degree)),
        )[0]
        cell, node = np.divmod(np.unique(V.cell_node_map().values, return_index=True)[1], len(shares))
        values = source.at(cells[cell], np.einsum("nk,nkd->nd", shares[node], places[cell]))
        found = fd.Function(V)
        found.dat.data_wo[:] = (values if columns is None else values[:, columns]).reshape(found.dat.data_ro.shape)
        return found

    coordinates = fd.VectorFunctionSpace(flat, "Lagrange", function.geometry.degree)
    curved = fd.Mesh(filled(coordinates, function.geometry, mesh.axes))
    u = filled(fd.FunctionSpace(curved, "Lagrange", function.u.degree), function.u)
    u.rename("u")
    return u
