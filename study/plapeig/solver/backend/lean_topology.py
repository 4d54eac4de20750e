"""The topology of the lean mesh. It imports Firedrake's internals, so only `lean.lean_mesh` imports it."""

from collections import defaultdict
from types import SimpleNamespace
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from firedrake.utils import IntType
from mpi4py import MPI
from pyop2 import op2

from plapeig.geometry.mesh import Mesh
from plapeig.geometry.mesh.partition import Share, shares


def _points(dimension: int, vertices: Share, cells: Share, comm: MPI.Comm) -> PETSc.DMPlex:
    """A DMPlex with no cones. It only tells Firedrake how many entities there are, and who owns them."""
    count = len(vertices.numbers)
    total = len(vertices.numbers) + len(cells.numbers)
    plex = PETSc.DMPlex().create(comm)
    plex.setDimension(dimension)
    plex.setChart(0, total)
    plex.createLabel("depth")
    for depth, (first, last) in enumerate([(0, count), *[(count, count)] * (dimension - 1), (count, total)]):
        plex.getLabel("depth").setStratumIS(depth, PETSc.IS().createStride(last - first, first, 1, fd.COMM_SELF))
    ghosts = np.r_[vertices.owned : count, count + cells.owned : total]
    homes = np.vstack(
        [vertices.homes, cells.homes + np.outer(np.array(comm.allgather(count))[cells.homes[:, 0]], [0, 1])]
    )
    plex.getPointSF().setGraph(total, ghosts.astype(IntType), homes.astype(IntType).ravel())
    return plex


class LeanTopology(fd.MeshTopology):
    """For spaces whose nodes are all at vertices, or all inside cells."""

    # Firedrake only asks how many kinds of cell there are.
    dm_cell_types = ("one",)

    def __init__(self, mesh: Mesh, comm: MPI.Comm) -> None:
        fd.utils._init()
        vertices, cells, self.dissected = shares(mesh, comm.rank, comm.size)
        self.numbers = vertices.numbers
        local = np.empty(len(mesh.vertices), dtype=IntType)
        local[self.numbers] = np.arange(len(self.numbers))
        corners = mesh.cells[cells.numbers]
        # Firedrake lists a quadrilateral's corners row by row. A simplex has one order, however the file lists it.
        corners = corners[:, [0, 3, 1, 2]] if mesh.shape == "quadrilateral" else np.sort(corners, axis=1)
        self._corners = np.ascontiguousarray(local[corners])
        self.topology_dm = _points(mesh.dimension, vertices, cells, comm)
        self._entity_classes = np.zeros((mesh.dimension + 1, 3), dtype=int)
        for depth, share in ((0, vertices), (-1, cells)):
            self._entity_classes[depth] = share.owned * (comm.size == 1), share.owned, len(share.numbers)
        self._dm_renumbering = PETSc.IS().createStride(self.topology_dm.getChart()[1], 0, 1, comm)
        self._ufl_cell = ufl.Cell(mesh.shape)
        self.user_comm = comm
        self.name = "lean"
        self.exterior_facets, self.interior_facets = (SimpleNamespace(set=op2.Set(0, comm=comm)) for _ in range(2))
        self.submesh_parent = self._parallel_compatible = None
        self._shared_data_cache: dict[str, dict] = defaultdict(dict)
        self._subsets: dict[Any, Any] = {}

    def make_cell_node_list(self, numbering: PETSc.Section, entity_dofs: dict, *_: object) -> np.ndarray:
        *on_boundary, inside = self.make_dofs_per_plex_entity(entity_dofs)
        assert not any(on_boundary[1:]) and (on_boundary[0], bool(inside)) in ((1, False), (0, True))
        return np.arange(len(self._corners) * inside, dtype=IntType).reshape(-1, inside) if inside else self._corners
