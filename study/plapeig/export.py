"""What `--out` writes: a table, a ParaView file and pictures."""

import logging
from pathlib import Path

import numpy as np

from plapeig.files import atomic, write_text
from plapeig.geometry.mesh import Mesh
from plapeig.store import RESULTS_FILE, Results

_MESHIO_NAMES = {"interval": "line", "triangle": "triangle", "quadrilateral": "quad", "tetrahedron": "tetra"}


def label(p: float) -> str:
    return f"p{p:.15g}"


def write_csv(results: Results, path: Path) -> None:
    write_text(path, results.table.to_csv(index=False, float_format="%.15g"))


def _write_fields(path: Path, mesh: Mesh, fields: dict[str, np.ndarray]) -> None:
    import meshio

    cells = [(_MESHIO_NAMES[mesh.shape], mesh.cells)]
    with atomic(path) as temporary:
        meshio.vtu.write(temporary, meshio.Mesh(mesh.vertices, cells, point_data=fields))


def write_vtu(results: Results, path: Path) -> None:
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
    fields["dirichlet"] = np.append(results.held, False)[order].astype(np.uint8)
    _write_fields(path, Mesh(points, first[numbers >= 0][mesh.cells], mesh.shape), fields)


def write_folder(results: Results, folder: Path) -> None:
    from plapeig.figures.render import NoRendererError
    from plapeig.figures.style import save

    results.save(folder / RESULTS_FILE)
    write_csv(results, folder / "eigenvalues.csv")
    write_vtu(results, folder / "eigenfunctions.vtu")
    for pair in results:
        if pair.adapted:
            _write_fields(folder / f"adapted_{label(pair.p)}.vtu", pair.adapted.mesh, {"u": pair.adapted.values})
    save(results.plot_eigenvalues(), folder / "eigenvalues.png")
    try:
        save(results.plot(), folder / "contours.png")
    except NoRendererError as error:
        logging.getLogger("plapeig").warning("contours.png was not drawn: %s", error)
