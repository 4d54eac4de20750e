"""σ in BDM₃, φ in continuous P₃, and log λ, as one vector."""

import numpy as np

from plapeig.checker import DEGREE, Cells
from plapeig.solver.certify.bernstein import COMPLETION, FLUX, FROM_VALUES, INDEPENDENT, LOCAL, NODES, VALUE, basis


class Unknowns:
    """A cell's unknowns are those at `numbers`, times `signs`. A flux through a Neumann side has the sign 0."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        count = len(cells.points)
        keys = np.arange(count * INDEPENDENT.size).reshape(count, *INDEPENDENT.shape)
        signs = np.ones(keys.shape)
        is_first = np.zeros(cells.edges.size, dtype=bool)
        is_first[np.unique(cells.edges, return_index=True)[1]] = True

        cell, side = np.nonzero(~cells.dirichlet & (cells.sharing == 2))
        on_edge = cell[:, None], side[:, None], cells.traces[cell, side]
        keys[on_edge] = keys.size + (DEGREE + 1) * cells.edges[cell, side, None] + np.arange(DEGREE + 1)
        signs[on_edge] = np.where(is_first[3 * cell + side, None], 1, -1)
        cell, side = np.nonzero(~cells.dirichlet & (cells.sharing == 1) & (cells.β == 0))
        signs[cell[:, None], side[:, None], cells.traces[cell, side]] = 0

        fluxes = np.unique(keys[:, INDEPENDENT], return_inverse=True)[1]
        values = fluxes.max() + 1 + cells.points
        self.size = int(values.max()) + 2
        self.numbers = np.column_stack([fluxes, values, np.full(count, self.size - 1)])
        self.signs = np.column_stack([signs[:, INDEPENDENT], np.ones((count, LOCAL - FLUX.stop))])

    def local(self, x: np.ndarray) -> np.ndarray:
        return x[self.numbers] * self.signs

    def summed(self, local: np.ndarray) -> np.ndarray:
        """The transpose of `local`."""
        return np.bincount(self.numbers.ravel(), (local * self.signs).ravel(), self.size)

    def fluxes(self, x: np.ndarray) -> np.ndarray:
        """As [cell, side, coefficient]."""
        return np.tensordot(self.local(x)[:, FLUX], COMPLETION, 1)

    def values(self, x: np.ndarray) -> np.ndarray:
        return x[self.numbers[:, VALUE]]

    def vector(self, fluxes: np.ndarray, values: np.ndarray, log_λ: float) -> np.ndarray:
        """From each cell's coefficients, on which neighbours agree but for round-off."""
        x = np.zeros(self.size)
        x[self.numbers] = self.signs * np.column_stack([fluxes[:, INDEPENDENT], values, np.full(len(values), log_λ)])
        return x

    def prolonged(self, coarse: "Unknowns", x: np.ndarray, parents: np.ndarray, corners: np.ndarray) -> np.ndarray:
        """The same functions on these cells, whose `corners` are barycentric in their `parents`."""
        restriction = basis(NODES @ corners).swapaxes(1, 2) @ FROM_VALUES
        values = (coarse.values(x)[parents, None] @ restriction)[:, 0]
        # A flux is −σ·∇λ times the determinant, where λ is a barycentric coordinate.
        piola = np.abs(np.linalg.det(corners))[:, None, None] * np.linalg.inv(corners).swapaxes(1, 2)
        return self.vector(piola @ coarse.fluxes(x)[parents] @ restriction, values, x[-1])
