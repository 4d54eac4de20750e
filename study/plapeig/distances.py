"""`plapeig.distance`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from plapeig.geometry.distance import geodesic
from plapeig.options import OPTIONS, MeshOptions
from plapeig.options.kinds import documented
from plapeig.running import prepared


@documented(OPTIONS)
def distance(
    domain: Any,
    *,
    dirichlet: Any = MeshOptions.dirichlet,
    refine: int | None = MeshOptions.refine,
    keep: str | Sequence[float] | None = MeshOptions.keep,
    weld: bool = MeshOptions.weld,
    size: float | None = MeshOptions.size,
    pick: str | Sequence[str] = MeshOptions.pick,
    fill: str | Sequence[str] = MeshOptions.fill,
    scale: float = MeshOptions.scale,
) -> np.ndarray:
    """The geodesic distance to the Dirichlet set, at your own vertices. NaN marks those that no cell uses.

    It is exact on a flat mesh whose whole boundary is Dirichlet. Elsewhere its error is of about first order in the
    cells' size, and `refine` lessens it. For an outline, a CAD part or a built-in domain, the vertices are those of
    `Results.on_input_vertices`. This needs no Firedrake.

    :param domain: As for `solve`.
    :param dirichlet: As for `solve`.
    :param weld: As for `solve`.
    :raises InputError: For bad input, and for a body with no Dirichlet set.
    """
    options = MeshOptions.of(locals())
    found = prepared(domain, options, adaptive=False)
    values = geodesic.at_vertices(found.finest)
    return np.append(values, np.nan)[found.vertex_of] if len(found.vertex_of) else values
