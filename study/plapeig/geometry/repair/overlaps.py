"""Cells that fold over, and parts that overlap or miss each other where they should meet."""

import numpy as np

from plapeig.errors import InputError
from plapeig.geometry.mesh import FACETS, Mesh, polygons
from plapeig.geometry.mesh.nearby import Nearby
from plapeig.geometry.mesh.topology import connected_cells, facets, set_numbers
from plapeig.geometry.repair.joining import Contacts

# A point is looked for in so many of the nearest cells. Any slit has many facets, so missing a few does no harm.
CANDIDATES = 12
_AS_IT_IS = "or give --no-weld to solve it as it is, with a boundary there."


def _filling(mesh: Mesh) -> np.ndarray | None:
    """The vertices in as many coordinates as the cells have dimensions, or None for a curved surface."""
    centred = mesh.vertices - mesh.centre
    flat = centred - centred.mean(axis=0)
    turned = centred @ np.linalg.eigh(flat.T @ flat)[1][:, ::-1]
    return (
        turned[:, : mesh.dimension] if np.ptp(turned[:, mesh.dimension :], axis=0).sum() <= 1e-6 * mesh.extent else None
    )


def inverted_cells(mesh: Mesh) -> np.ndarray:
    """In the plane or in a volume, the cells that lie on the same side of a facet as the neighbour there."""
    if mesh.shape not in ("triangle", "tetrahedron") or (points := _filling(mesh)) is None:
        return np.zeros(len(mesh.cells), dtype=bool)
    # With its corners sorted, a cell is on alternate sides of the facets that leave out each in turn.
    cells, corners = np.sort(mesh.cells, axis=1), mesh.dimension + 1
    sides = np.sign(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))[:, None] * (-1) ** np.arange(corners)
    numbers = set_numbers(cells[:, [np.delete(np.arange(corners), n) for n in range(corners)]].reshape(-1, corners - 1))
    return (np.abs(np.bincount(numbers, sides.ravel())) > 1)[numbers].reshape(-1, corners).any(axis=1)


def check_no_inner_wall(mesh: Mesh, inverted: np.ndarray) -> None:
    """In the plane or in a volume, there must be no more of the mesh just beyond its boundary."""
    if mesh.dimension == 1 or (points := _filling(mesh)) is None:
        return
    if mesh.shape == "quadrilateral":
        mesh = Mesh(mesh.vertices, polygons.triangulate(mesh.vertices, mesh.cells), "triangle")
        inverted = inverted.repeat(2)
    rows, sharing = facets(mesh)
    owner = np.flatnonzero(sharing == 1) // len(FACETS[mesh.shape])
    rim, centres = rows[sharing == 1], points[mesh.cells].mean(axis=1)
    # Off centre, so that a probe does not land on a facet of a symmetric neighbour.
    weights = np.array([0.47, 0.53] if mesh.dimension == 2 else [0.3, 0.33, 0.37])
    on_rim = np.einsum("k,fkx->fx", weights, points[rim])
    probes = on_rim + 1e-3 * (on_rim - centres[owner])
    touching = np.isin(mesh.cells, rim).any(axis=1) | (connected_cells(mesh.cells).max() > 0)
    hosts = np.flatnonzero(touching & ~inverted)
    hosts = hosts[np.linalg.det(points[mesh.cells[hosts, 1:]] - points[mesh.cells[hosts, :1]]) != 0]
    if not len(hosts):
        return
    _, candidates = Nearby(centres[hosts]).nearest(probes, range(1, min(CANDIDATES, len(hosts)) + 1))
    for nearest in candidates.T:
        corners = points[mesh.cells[hosts[nearest]]]
        sides = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
        shares = np.linalg.solve(sides, (probes - corners[:, 0])[..., None])[..., 0]
        if (inside := (shares.min(axis=1) > 0) & (shares.sum(axis=1) < 1) & ~inverted[owner]).any():
            raise InputError(
                f"two parts overlap, or meet without matching cells, at {_place(mesh, rim[inside.argmax()])}. "
                f"Unite them and mesh them as one (in Gmsh, with BooleanFragments or Coherence), {_AS_IT_IS}"
            )
    if mesh.dimension == 2 and len(rim):
        _check_no_gap(mesh, rim)


def _check_no_gap(mesh: Mesh, rim: np.ndarray) -> None:
    """Along a curve, the finer of two parts bulges away from each edge of the coarser."""
    found = Contacts.of(mesh.vertices, rim)
    if not len((found := found.where(~found.in_one_of(mesh.cells))).edges):
        return
    numbers = set_numbers(found.edges)
    closed = [np.bincount(numbers, linked) > 0 for linked in found.linked_to_ends(rim)]
    if (gap := (closed[0] & closed[1])[numbers]).any():
        raise InputError(
            f"two parts leave a narrow gap between them at {_place(mesh, found.edges[gap.argmax()])}, where their "
            f"cells do not match. Mesh them as one, {_AS_IT_IS}"
        )


def _place(mesh: Mesh, corners: np.ndarray) -> str:
    return "(" + ", ".join(f"{x:.6g}" for x in mesh.vertices[corners].mean(axis=0)) + ")"
