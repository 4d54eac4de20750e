"""A Firedrake mesh as plain arrays, with its facet markers as tags."""

from typing import Any

import firedrake as fd
import numpy as np

from plapeig.errors import InputError
from plapeig.geometry.mesh import SIMPLEX, Region, in_space
from plapeig.geometry.raw import RawMesh, Tag


def from_firedrake(mesh: Any) -> RawMesh:
    """In serial, the vertices keep the order of `mesh.coordinates`."""
    shape, element = mesh.ufl_cell().cellname, mesh.coordinates.function_space().finat_element
    if shape not in ("interval", "triangle", "quadrilateral", "tetrahedron") or element.is_dg():
        raise InputError("this Firedrake mesh is extruded, periodic or hexahedral. Use a plain mesh of other cells.")
    V = fd.FunctionSpace(mesh, "Lagrange", 1)
    points = fd.Function(fd.VectorFunctionSpace(mesh, "Lagrange", 1)).interpolate(mesh.coordinates).dat.data_ro
    whole_number = V.dof_dset.lgmap.indices.astype(np.int64)
    nodes = whole_number[V.cell_node_map().values_with_halo]

    def gathered(rows: np.ndarray) -> np.ndarray:
        return np.concatenate(mesh.comm.allgather(rows))

    raw = RawMesh(in_space(gathered(points.reshape(len(points), -1))))
    # Firedrake lists a quadrilateral's corners row by row.
    cells = gathered(nodes[: mesh.cell_set.size])[:, [0, 1, 3, 2] if shape == "quadrilateral" else slice(None)]
    if shape == "interval":
        raw.segments.append(cells)
    else:
        raw.add(shape, cells)
    raw.curved = np.max(mesh.coordinates.function_space().ufl_element().degree()) > 1
    dimension = mesh.topological_dimension
    closures = V.finat_element.entity_closure_dofs()[dimension - 1]
    corners_of_side = np.array([closures[side] for side in sorted(closures)])
    marked: dict[int, list[np.ndarray]] = {}
    for facets in (mesh.exterior_facets, mesh.interior_facets):
        # An interior facet is listed in both of its cells, and the first will do.
        cell, side = (np.reshape(each, (len(each), -1 if len(each) else 1))[:, 0] for each in (facets.facet_cell, facets.local_facet_dat.data_ro_with_halos))
        rows = np.take_along_axis(nodes[cell], corners_of_side[side], axis=1)
        for marker in sorted(set(gathered(np.array(facets.unique_markers, dtype=int)).tolist())):
            marked.setdefault(marker, []).append(gathered(rows[facets.subset(marker).indices]))
    for marker, parts in sorted(marked.items()):
        raw.tags.append(Tag(marker, None, Region({SIMPLEX[dimension - 1]: np.concatenate(parts)})))
    return raw
