"""∇u and the flux a|∇u|^(p−2) ∇u of a result, anywhere on its cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plapeig.geometry.domain.weight import corner_basis
from plapeig.geometry.mesh.inverse import Inverse, Located
from plapeig.geometry.mesh.lagrange import Piecewise, reference_corners
from plapeig.geometry.mesh.sizes import curved_cells
from plapeig.results.collection import Collection
from plapeig.results.entry import Entry
from plapeig.results.function import ElementFunction

# The stiffness is looked up this share of the way towards the cell's centre, so that it is the cell's own.
TOWARDS_CENTRE = 1e-3


def located(cells: np.ndarray, places: np.ndarray) -> Located:
    """Each of these reference points in each of these cells."""
    return Located(cells.repeat(len(places)), np.tile(places, (len(cells), 1)), np.zeros(len(cells) * len(places)))


@dataclass(frozen=True, eq=False)
class Derived:
    results: Collection
    entry: Entry

    @cached_property
    def function(self) -> ElementFunction:
        return self.results.whole(self.entry.p, self.entry.index)

    @cached_property
    def _in_domain(self) -> Inverse:
        assert self.results.problem is not None
        domain = self.results.problem.domain
        mesh = self.results.mesh
        if domain.curving:
            return Inverse(curved_cells(domain.finest.mesh, domain.curving))
        return Inverse(Piecewise.linear(mesh, mesh.vertices))

    def stiffness(self, found: Located) -> np.ndarray:
        problem = self.results.problem
        weight = problem.domain.finest.weights.get("stiffness") if problem else None
        if weight is None or weight.is_constant:
            return np.full(len(found.cells), 1.0 if weight is None else weight.values[0, 0])
        function = self.function
        cells, places, _ = found
        if self.entry.adapted:
            if weight.function:
                return weight.function(function.geometry.at(cells, places))
            centre = reference_corners(function.mesh.shape).mean(axis=0)
            points = function.geometry.at(cells, places + TOWARDS_CENTRE * (centre - places))
            cells, places, _ = self._in_domain.locate(points, np.inf)
        basis, _ = corner_basis(self.results.mesh.shape, places)
        linear = (weight.linear[cells] * basis).sum(axis=1)
        return np.exp(linear) if weight.logarithmic else linear

    def vectors(self, found: Located, kind: str) -> np.ndarray:
        """`kind` is `gradient` or `flux`. A flux that does not fit a double is infinite."""
        gradients = self.function.gradients_at(found)
        if kind == "gradient":
            return gradients
        lengths = np.linalg.norm(gradients, axis=1, keepdims=True)
        directions = gradients / (lengths + 1e-300)
        with np.errstate(over="ignore", invalid="ignore"):
            return self.stiffness(found)[:, None] * lengths ** (self.entry.p - 1) * directions

    def at_vertices(self, kind: str) -> np.ndarray:
        """Of the results' mesh. On a fixed mesh, that is the mean over each vertex's cells."""
        mesh = self.results.mesh
        if self.entry.adapted:
            return self.vectors(self.function.nearest(mesh.vertices), kind)
        centre = reference_corners(mesh.shape).mean(axis=0, keepdims=True)
        in_cells = self.vectors(located(np.arange(len(mesh.cells)), centre), kind)
        sums = [np.bincount(mesh.cells.ravel(), each.repeat(mesh.cells.shape[1])) for each in in_cells.T]
        return np.column_stack(sums) / np.bincount(mesh.cells.ravel())[:, None]
