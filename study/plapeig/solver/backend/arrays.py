"""A Firedrake mesh as plain arrays, with its facet and cell markers as tags."""

from typing import Any

import firedrake as fd
import numpy as np

from plapeig.errors import InputError
from plapeig.geometry.mesh import SIMPLEX, Mesh, Region, in_space
from plapeig.geometry.mesh.bulges import STRAIGHT
from plapeig.geometry.mesh.curving import GEOMETRY_DEGREE, Curving
from plapeig.geometry.mesh.lagrange import Piecewise, lattice
from plapeig.geometry.mesh.raw import RawMesh, Tag
from plapeig.solver.backend.process import collective_entry_point


@collective_entry_point
def from_firedrake(mesh: Any) -> RawMesh:
    """In serial, the vertices keep the order of `mesh.coordinates`."""
    shape = mesh.ufl_cell().cellname
    element = mesh.coordinates.function_space().finat_element
    if shape not in ("interval", "triangle", "quadrilateral", "tetrahedron") or element.is_dg():
        raise InputError("this Firedrake mesh is extruded, periodic or hexahedral. Use a plain mesh of other cells.")
    V = fd.FunctionSpace(mesh, "Lagrange", 1)
    places = fd.Function(fd.VectorFunctionSpace(mesh, "Lagrange", 1)).interpolate(mesh.coordinates).dat.data_ro
    whole_number = V.dof_dset.lgmap.indices.astype(np.int64)
    nodes = whole_number[V.cell_node_map().values_with_halo]

    def gathered(rows: np.ndarray) -> np.ndarray:
        return np.concatenate(mesh.comm.allgather(rows))

    raw = RawMesh(in_space(gathered(places.reshape(len(places), -1))))
    # Firedrake lists a quadrilateral's corners row by row.
    cells = gathered(nodes[: mesh.cell_set.size])[:, [0, 1, 3, 2] if shape == "quadrilateral" else slice(None)]
    if shape == "interval":
        raw.segments.append(cells)
        raw.elements.append((shape, cells, np.arange(len(cells))))
    else:
        raw.add(shape, cells)
    if np.max(mesh.coordinates.function_space().ufl_element().degree()) > 1:
        _keep_curves(raw, Mesh(raw.vertices, cells, shape), mesh)
    dimension = mesh.topological_dimension
    closures = V.finat_element.entity_closure_dofs()[dimension - 1]
    corners_of_side = np.array([closures[side] for side in sorted(closures)])
    points = []
    rows = []
    for facets, cells_per_facet in ((mesh.exterior_facets, 1), (mesh.interior_facets, 2)):
        cell, side = (
            np.reshape(each, (-1, cells_per_facet))[:, 0]
            for each in (facets.facet_cell, facets.local_facet_dat.data_ro_with_halos)
        )
        points.append(facets.facets)
        rows.append(np.take_along_axis(nodes[cell], corners_of_side[side], axis=1))
    plex = mesh.topology_dm
    for marker in map(int, mesh.exterior_facets.unique_markers):
        marked = plex.getStratumIS("Face Sets", marker).indices if plex.getStratumSize("Face Sets", marker) else []
        corners = gathered(np.concatenate(rows)[np.isin(np.concatenate(points), marked)])
        raw.tags.append(Tag(marker, None, Region({SIMPLEX[dimension - 1]: corners})))
    own = {*(plex.getLabelIdIS("Cell Sets").indices if plex.hasLabel("Cell Sets") else ())}
    for marker in sorted(map(int, own.union(*mesh.comm.allgather(own)))):
        marked = plex.getStratumIS("Cell Sets", marker).indices if marker in own else []
        inside = gathered(np.isin(mesh.cell_closure[: mesh.cell_set.size, -1], marked))
        raw.tags.append(Tag(marker, None, Region({shape: cells[inside]})))
    return raw


def _keep_curves(raw: RawMesh, flat: Mesh, mesh: Any) -> None:
    """Simplices keep their shape. Of quadrilaterals, only the distance from their flat selves is kept."""
    coordinates = mesh.coordinates
    points = lattice(flat.shape, GEOMETRY_DEGREE)
    element = coordinates.function_space().sub(0).finat_element.fiat_equivalent
    basis = element.tabulate(0, points)[(0,) * flat.dimension].T
    nodes = in_space(coordinates.dat.data_ro_with_halos)[coordinates.cell_node_map().values[: mesh.cell_set.size]]
    places = np.concatenate(mesh.comm.allgather(basis @ nodes))
    # Firedrake's first reference axis of a quadrilateral is our second.
    own = points[:, ::-1] if flat.shape == "quadrilateral" else points
    displacements = places - Piecewise.linear(flat, flat.vertices).in_each_cell(own)[:, :, 0]
    raw.curved = True
    if flat.shape == "quadrilateral":
        offsets = np.linalg.norm(displacements, axis=2).max(axis=1)
        raw.bulges = [offsets * (offsets > STRAIGHT * np.ptp(places, axis=1).max(axis=1))]
    else:
        raw.curving = Curving.of(flat, displacements, np.zeros(len(places)))
        raw.followed = True
