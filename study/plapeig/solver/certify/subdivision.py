"""An adapted mesh as the checker takes it: each cell by exact barycentric coordinates in a cell of the domain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plapeig.checker import ENDS, GRID, Cells, Posed
from plapeig.geometry.mesh import Mesh
from plapeig.geometry.mesh.inverse import Inverse
from plapeig.geometry.mesh.lagrange import Piecewise
from plapeig.geometry.mesh.locate import barycentric
from plapeig.geometry.mesh.topology import set_numbers
from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.certify.bernstein import FROM_VALUES, NODES
from plapeig.solver.fem.coefficients import tabulate
from plapeig.solver.fem.space import Space


@dataclass(frozen=True, eq=False)
class Subdivision:
    """Of the cells of `posed` that one piece of the domain has. Lengths are multiplied by `scale`."""

    posed: Posed
    mesh: AdaptiveMesh
    scale: float

    @cached_property
    def _places(self) -> np.ndarray:
        return self.mesh.on_flat(self.mesh.frames)

    @cached_property
    def parents(self) -> np.ndarray:
        domain = Mesh(self.posed.vertices, self.posed.cells, "triangle")
        inverse = Inverse(Piecewise.linear(domain, domain.vertices))
        return inverse.locate(self._places.mean(axis=1), 1e-6 * domain.extent).cells

    @cached_property
    def corners(self) -> np.ndarray:
        """Each vertex gets its shares once, so that all of its cells agree on them."""
        vertices = self.mesh.vertex_space.cell_node_map().values
        own = self.posed.cells[self.parents]
        rough = barycentric(self.posed.vertices[own], self._places)
        cell, corner = np.divmod(np.unique(vertices, return_index=True)[1], 3)
        owners = own[cell]
        shares = rough[cell, corner]

        # An edge with no other cell in its parent lies on a side of that, and has no share of the opposite corner.
        ends = vertices[:, ENDS].reshape(-1, 2)
        edges = set_numbers(ends) * len(self.posed.cells) + self.parents.repeat(3)
        _, numbers, counts = np.unique(edges, return_inverse=True, return_counts=True)
        outer = np.flatnonzero(counts[numbers] == 1)
        opposite = np.abs(rough[:, ENDS]).sum(axis=2).reshape(-1, 3)[outer].argmin(axis=1)
        on_side = np.take_along_axis(own[outer // 3], ENDS[opposite], axis=1)
        for end in ends[outer].T:
            np.multiply.at(shares, end, (owners[end, :, None] == on_side[:, None]).any(axis=2))

        shares = GRID * np.round(shares.clip(0) / GRID)
        shares[np.arange(len(shares)), shares.argmax(axis=1)] += 1 - shares.sum(axis=1)
        matches = owners[vertices][:, :, :, None] == own[:, None, None]
        return np.einsum("cks,cksj->ckj", shares[vertices], matches)

    @cached_property
    def cells(self) -> Cells:
        used, parents = np.unique(self.parents, return_inverse=True)
        whole = self.posed
        by_cell = (each[used] for each in (whole.cells, whole.dirichlet, whole.β, whole.a, whole.ρ))
        return Cells(Posed(whole.vertices, *by_cell), parents, self.corners, self.scale)

    def coefficients(self, space: Space, u: np.ndarray) -> np.ndarray:
        """Those of a cubic function, made exactly continuous and exactly 0 on the Dirichlet set."""
        table, _ = tabulate(space.V.finat_element, NODES[:, 1:])
        cells = self.cells
        shared = np.empty(cells.points.max() + 1)
        shared[cells.points] = u[space.V.cell_node_map().values] @ table.T @ FROM_VALUES
        shared[cells.on_sides(cells.points)[cells.dirichlet]] = 0
        return shared[cells.points]
