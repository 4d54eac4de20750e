"""Results as a table, and as a ParaView file."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from plapeig.files import atomic, write_text
from plapeig.geometry.mesh import Mesh
from plapeig.results.eigenpairs import Eigenpairs

_MESHIO_NAMES = {"interval": "line", "triangle": "triangle", "quadrilateral": "quad", "tetrahedron": "tetra"}


def label(p: float) -> str:
    return f"p{p:.15g}"


def write_csv(results: Eigenpairs, path: Path) -> None:
    write_text(path, results.table.to_csv(index=False, float_format="%.15g"))


def write_fields(path: Path, mesh: Mesh, fields: dict[str, np.ndarray]) -> None:
    import meshio

    cells = [(_MESHIO_NAMES[mesh.shape], mesh.cells)]
    with atomic(path) as temporary:
        meshio.vtu.write(temporary, meshio.Mesh(mesh.vertices, cells, point_data=fields))


def write_vtu(results: Eigenpairs, path: Path, gradients: Mapping[float, np.ndarray] | None = None) -> None:
    """The user's own vertices come first and in their order, then any that refinement added."""
    mesh, given = results.mesh, results.vertex_of
    order = np.r_[given, np.setdiff1d(np.arange(len(mesh.vertices)), given)].astype(int)
    points = np.vstack([results.file_vertices, mesh.vertices[order[len(given) :]]])
    numbers, first = np.unique(order, return_index=True)
    fields = {
        f"u_{label(pair.p)}": np.append(pair.eigenfunction, np.nan)[order]
        for pair in results
        if pair.eigenfunction is not None
    }
    for pair in results:
        if pair.index > 1 and pair.eigenfunction is not None:
            fields[f"nodal_domain_{label(pair.p)}"] = np.sign(np.append(pair.eigenfunction, 0)[order]).astype(np.int8)
    for p, gradient in (gradients or {}).items():
        fields[f"shape_gradient_{label(p)}"] = np.vstack([gradient, np.full(3, np.nan)])[order]
    fields["dirichlet"] = np.append(results.held, False)[order].astype(np.uint8)
    write_fields(path, Mesh(points, first[numbers >= 0][mesh.cells], mesh.shape), fields)
