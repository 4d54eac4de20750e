"""The sign of an eigenfunction that takes both."""

from dataclasses import replace

from plapeig.geometry.mesh import Mesh
from plapeig.geometry.mesh.polygons import GENERIC_DIRECTION
from plapeig.results.eigenpair import Eigenpair

# Peaks that differ by less than this are equally high, but for the mesh's lack of symmetry.
TIED_PEAKS = 1e-3


def oriented(pair: Eigenpair, mesh: Mesh, index: int = 2) -> Eigenpair:
    """The higher peak is positive. If the two tie, it is the one that lies further along a fixed direction."""
    u = pair.eigenfunction
    if u is None:
        return replace(pair, index=index)
    fine = pair.adapted.values if pair.adapted else u
    places = pair.adapted.mesh.vertices if pair.adapted else mesh.vertices
    high = pair.whole.extreme(1) if pair.whole else fine.max()
    low = pair.whole.extreme(-1) if pair.whole else fine.min()
    top = max(high, -low)
    leaning = high + low
    if abs(leaning) <= TIED_PEAKS * top:
        leaning = fine**3 @ ((places - places.mean(axis=0)) @ GENERIC_DIRECTION)
    factor = (1 if leaning >= 0 else -1) / top
    # Adding 0 turns −0 into 0.
    adapted = pair.adapted and replace(pair.adapted, values=factor * fine + 0.0)
    whole = pair.whole and pair.whole.with_values(factor * pair.whole.u.values + 0.0)
    return replace(pair, index=index, eigenfunction=factor * u + 0.0, adapted=adapted, whole=whole)
