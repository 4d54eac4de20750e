"""The true shape of a CAD part, from the curved elements that Netgen fits to its faces."""

from dataclasses import replace
from typing import Any

import numpy as np

from plapeig.geometry.formats.from_netgen import displacements, to_raw
from plapeig.geometry.mesh import SIMPLEX, Mesh, simplex_measures
from plapeig.geometry.mesh.curving import GEOMETRY_DEGREE, Curving
from plapeig.geometry.mesh.raw import RawMesh
from plapeig.geometry.mesh.topology import facets

# The nodes of a larger mesh would take more memory than its solve does.
MOST_CURVED = 150_000


def curved(netgen: Any) -> RawMesh:
    """What the elements miss is judged by those of two degrees more."""
    raw, dimension = to_raw(netgen), 3 if len(netgen.Elements3D()) else 2
    elements = netgen.Elements3D() if dimension == 3 else netgen.Elements2D()
    if not 0 < len(elements) <= MOST_CURVED:
        return raw
    mesh = Mesh(raw.vertices, elements.NumPy()["nodes"][:, : dimension + 1].astype(np.int64) - 1, SIMPLEX[dimension])
    corners = mesh.vertices[mesh.cells]

    def in_degree(degree: int) -> np.ndarray:
        netgen.Curve(degree)
        return displacements(netgen, mesh)

    try:
        moves = in_degree(GEOMETRY_DEGREE)
        gaps = np.linalg.norm(in_degree(GEOMETRY_DEGREE + 2) - moves, axis=2)
    except Exception:  # OpenCascade raises anything where it cannot project on a face. The mesh then stays flat.
        return raw
    if not np.isfinite(gaps).all():
        return raw
    rows, sharing = facets(mesh)
    # On a surface a gap changes lengths inside the cell too, and in a solid only where it moves the boundary.
    sides = (simplex_measures(mesh.vertices[rows]) * ((sharing == 1) | (dimension == 2))).reshape(len(corners), -1)
    misses = 2 * gaps.mean(axis=1) * sides.max(axis=1) / simplex_measures(corners)
    moves[..., np.ptp(mesh.vertices, axis=0) == 0] = 0
    return replace(raw, followed=True, curving=Curving.of(mesh, moves, misses))
