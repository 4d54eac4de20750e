"""The curves of a drawing: their chords, which Netgen meshes, and the curving that takes the mesh back to them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import shapely
from numpy.polynomial import chebyshev

from plapeig.geometry.mesh import EDGES, Mesh, Region, in_space, simplex_measures
from plapeig.geometry.mesh.curving import GEOMETRY_DEGREE, Curving, node_shares
from plapeig.geometry.mesh.topology import facets, find_rows

# Takes parameters from 0 to 1, and gives points in the plane.
Curve = Callable[[np.ndarray], np.ndarray]

# Where the arc over a chord is sampled, and the degree of its height above the chord.
_SAMPLES, _DEGREE = (1 + chebyshev.chebpts2(14)) / 2, 8
# In radians: the most that a curve turns over one chord, and the least angle at which two count as crossing.
_MOST_TURN, _LEAST_ANGLE = 0.3, 0.02


@dataclass(eq=False)
class Arcs:
    """Makes chords that leave their curves by at most `sag`, and remembers the arc over each but in a `sketch`."""

    sag: float
    samples: list[np.ndarray] = field(default_factory=list)
    sketch: bool = False

    def chords(self, curve: Curve, breaks: Sequence[float] | np.ndarray | None = None) -> np.ndarray:
        """The ends of the chords, at these parameters or else at equally spaced ones."""
        if breaks is None:
            steps = np.diff(curve(np.linspace(0, 1, 33)), axis=0) @ [1, 1j]
            turn = np.abs(np.angle(steps[1:] * steps[:-1].conj()))
            count = max(32 * np.sqrt((turn * np.abs(steps[1:])).max() / (8 * self.sag)), turn.sum() / _MOST_TURN, 1)
            breaks = np.linspace(0, 1, 1 + int(np.ceil(count)))
        if self.sketch:
            return curve(np.asarray(breaks))
        parameters = np.concatenate([start + (end - start) * _SAMPLES for start, end in pairwise(breaks)])
        self.samples.append(arcs := curve(parameters).reshape(-1, len(_SAMPLES), 2))
        return np.vstack([arcs[:, 0], arcs[-1, -1]])

    def follow(self, segments: Sequence[np.ndarray]) -> None:
        """Remember straight lines whose ends have been moved, unless they are chords."""
        chords = {ends.tobytes() for arcs in self.samples for arc in arcs for ends in (arc[[0, -1]], arc[[-1, 0]])}
        for start, end in (each for each in segments if each.tobytes() not in chords):
            self.samples.append(start + _SAMPLES[None, :, None] * (end - start))

    def curving(self, mesh: Mesh, interfaces: Region) -> Curving | None:
        """For triangles whose boundary and interfaces run along some chords. Points are complex numbers here."""
        rows, sharing = facets(mesh)
        is_interface = find_rows(interfaces.entities.get("interval", rows[:0]), rows) >= 0
        sides = np.flatnonzero((sharing == 1) | is_interface)
        places = mesh.vertices @ [1, 1j, 0]
        if not self.samples:
            return None
        ends, graphs = rows[sides], _Graphs.over(np.concatenate(self.samples) @ [1, 1j])
        graphs = graphs.under(places[ends], self.sag)
        moved = _onto_both(places, ends, graphs)

        def bulges(fractions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Of each side between its moved ends, and by how much those ends miss it."""
            line = np.array([1 - fractions, fractions])
            left = graphs.correction(moved[ends]) @ line
            return graphs.correction(moved[ends] @ line) - left, left

        inner = (1 + chebyshev.chebpts2(GEOMETRY_DEGREE + 1)[1:-1]) / 2
        fitted = chebyshev.chebfit(2 * inner - 1, (bulges(inner)[0] / (inner * (1 - inner))).T, GEOMETRY_DEGREE - 2)
        exact, left = bulges(_SAMPLES)
        gaps = np.abs(exact - chebyshev.chebval(2 * _SAMPLES - 1, fitted) * _SAMPLES * (1 - _SAMPLES)) + np.abs(left)
        missed = (gaps.mean(axis=1) + graphs.doubts) * np.abs(np.diff(places[ends])[:, 0])

        shares, (cells, local) = node_shares(mesh.shape), np.divmod(sides, 3)
        first, second = shares.T[np.array(EDGES[mesh.shape])[local].T]
        displacements = (moved - places)[mesh.cells] @ shares.T
        np.add.at(displacements, cells, first * second * chebyshev.chebval(second - first, fitted[..., None], False))
        misses = np.bincount(cells, missed, len(mesh.cells)) / simplex_measures(mesh.vertices[mesh.cells])
        return Curving.of(mesh, in_space(displacements.view(float).reshape(-1, 2)).reshape(-1, len(shares), 3), misses)


@dataclass(frozen=True, eq=False)
class _Graphs:
    """Curves as heights over chords, in units of half their length. `doubts` is how far each may be from the truth."""

    middles: np.ndarray
    halves: np.ndarray
    heights: np.ndarray
    doubts: np.ndarray

    @staticmethod
    def over(arcs: np.ndarray) -> "_Graphs":
        arcs = arcs[arcs[:, 0] != arcs[:, -1]]
        middles, halves = (arcs[:, -1] + arcs[:, 0]) / 2, (arcs[:, -1] - arcs[:, 0]) / 2
        local = (arcs - middles[:, None]) / halves[:, None]
        table = chebyshev.chebvander(local.real, _DEGREE)
        heights = np.linalg.pinv(table, 1e-6) @ local.imag[..., None]
        misfit = np.abs((table @ heights)[..., 0] - local.imag).max(axis=1)
        return _Graphs(middles, halves, heights[..., 0], misfit * np.abs(halves))

    def under(self, ends: np.ndarray, sag: float) -> "_Graphs":
        """For each side, the graph whose chord it runs along, or else its own straight line.

        Joining the ends of lines moves a chord a little, and that distance stays in doubt.
        """
        found = _Graphs(
            ends.mean(axis=1), np.diff(ends)[:, 0] / 2, np.zeros((len(ends), _DEGREE + 1)), 0 * ends.real[:, 0]
        )
        chords = self.middles[:, None] + np.outer(self.halves, [-1, 1])
        tree = shapely.STRtree(shapely.linestrings(chords.real, chords.imag))
        side, chord = tree.query(shapely.points(found.middles.real, found.middles.imag), "dwithin", 2 * sag)
        local, size = (ends[side] - self.middles[chord, None]) / self.halves[chord, None], np.abs(self.halves[chord])
        offsets = np.abs(local.imag).max(axis=1) * size
        along = (offsets < 2 * sag) & (np.abs(local.real).max(axis=1) < 1 + 2 * sag / size)
        along &= (np.abs(local.real.mean(axis=1)) < 1) & (np.ptp(local.imag, axis=1) < 0.1 * np.ptp(local.real, axis=1))
        best = np.flatnonzero(along)[np.argsort(-offsets[along])]
        for name in ("middles", "halves", "heights", "doubts"):
            getattr(found, name)[side[best]] = getattr(self, name)[chord[best]]
        # Less than that is the rounding of the outline on its way to Netgen.
        found.doubts[side[best]] += offsets[best] * (offsets[best] > 1e-6 * sag)
        return found

    def correction(self, points: np.ndarray) -> np.ndarray:
        """From points, as [graph, point], to the graph, along the normal of its chord."""
        local = (points - self.middles[:, None]) / self.halves[:, None]
        return (
            1j * self.halves[:, None] * (chebyshev.chebval(local.real, self.heights.T[..., None], False) - local.imag)
        )


def _onto_both(places: np.ndarray, ends: np.ndarray, graphs: _Graphs) -> np.ndarray:
    """Move each vertex of the boundary to where the curves on its two sides cross, or onto them if they are tangent."""
    normals = (1j * graphs.halves / np.abs(graphs.halves)).view(float).reshape(-1, 2)
    matrices, moved = np.zeros((len(places), 2, 2)), places.copy()
    np.add.at(matrices, ends, (normals[:, :, None] * normals[:, None])[:, None])
    inverses = np.linalg.pinv(matrices, _LEAST_ANGLE**2, hermitian=True)
    for _ in range(8):
        pulls = np.zeros_like(moved)
        np.add.at(pulls, ends, graphs.correction(moved[ends]))
        moved += (inverses @ pulls.view(float).reshape(-1, 2, 1))[..., 0] @ [1, 1j]
    return moved
