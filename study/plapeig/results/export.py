"""Results as a table, and as a ParaView file."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from plapeig.files import atomic, write_text
from plapeig.geometry.mesh import Mesh
from plapeig.results.collection import Collection
from plapeig.results.derived import Derived
from plapeig.results.entry import Entry
from plapeig.results.function import MOST_SAMPLED

_MESHIO_NAMES = {"interval": "line", "triangle": "triangle", "quadrilateral": "quad", "tetrahedron": "tetra"}


def label(p: float) -> str:
    return f"p{p:.15g}"


def name_of(entry: Entry, results: Collection) -> str:
    """The index is left out only where it is the first or second alone."""
    indexed = entry.index > 2 or results.provenance.get("parameters", {}).get("count")
    return label(entry.p) + f"_k{entry.index}" * bool(indexed)


def write_csv(results: Collection, path: Path) -> None:
    write_text(path, results.table.to_csv(index=False, float_format="%.15g"))


def write_fields(
    path: Path, mesh: Mesh, fields: dict[str, np.ndarray], in_cells: Mapping[str, np.ndarray] | None = None
) -> None:
    import meshio

    cells = [(_MESHIO_NAMES[mesh.shape], mesh.cells)]
    with atomic(path) as temporary:
        meshio.vtu.write(
            temporary,
            meshio.Mesh(
                mesh.vertices,
                cells,
                point_data=fields,
                cell_data={name: [each] for name, each in (in_cells or {}).items()},
            ),
        )


def write_adapted(results: Collection, folder: Path, slopes: bool = False) -> None:
    """Each on its own cells, divided so finely that a viewer shows it smooth. `slopes` adds |∇u| and the flux."""
    for entry in (each for each in results if each.adapted):
        function = results.whole(entry.p, entry.index)
        mesh, places = function.subdivided(MOST_SAMPLED // sum(other.p == entry.p for other in results))
        fields = {"u": function.values_at(places, tidy=True)}
        if slopes:
            fields["grad_norm"] = np.linalg.norm(function.gradients_at(places), axis=1)
            fields["flux"] = Derived(results, entry).vectors(places, "flux")
        write_fields(folder / f"adapted_{name_of(entry, results)}.vtu", mesh, fields)


def write_vtu(
    results: Collection,
    path: Path,
    gradients: Mapping[float, np.ndarray] | None = None,
    further: Mapping[str, np.ndarray] | None = None,
) -> None:
    """The user's own vertices come first and in their order, then any that refinement added.

    `gradients` are shape gradients by p, and `further` has any other arrays at the mesh's vertices by name.
    """
    mesh, given = results.mesh, results.vertex_of
    order = np.r_[given, np.setdiff1d(np.arange(len(mesh.vertices)), given)].astype(int)
    points = np.vstack([results.file_vertices, mesh.vertices[order[len(given) :]]])
    numbers, first = np.unique(order, return_index=True)
    solved = {name_of(entry, results): entry for entry in results if entry.values is not None}
    arrays = {f"u_{name}": entry.values for name, entry in solved.items()} | dict(further or {})
    arrays |= {f"shape_gradient_{label(p)}": gradient for p, gradient in (gradients or {}).items()}
    fields = {name: np.concatenate([each, each[:1] * np.nan])[order] for name, each in arrays.items()}
    for name in (name for name, entry in solved.items() if entry.index > 1):
        fields[f"nodal_domain_{name}"] = np.sign(np.nan_to_num(fields[f"u_{name}"])).astype(np.int8)
    fields["dirichlet"] = np.append(results.held, False)[order].astype(np.uint8)
    write_fields(path, Mesh(points, first[numbers >= 0][mesh.cells], mesh.shape), fields)
