"""A Firedrake function space on a mesh of plain arrays."""

from collections.abc import Mapping
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from mpi4py import MPI

from plapeig import parallel
from plapeig.geometry.domain import Level
from plapeig.geometry.mesh import Mesh
from plapeig.solver.backend import lean
from plapeig.solver.fem.coefficients import Coefficient, on_level
from plapeig.solver.fem.data import OnLevel, boundary_values, flux

# Below this many cells for each rank, every rank solves the whole problem by itself.
CELLS_PER_RANK = 4000


class NodalCondition(fd.DirichletBC):
    """u = 0 at given nodes, which need not lie on the boundary."""

    def __init__(self, V: fd.FunctionSpace, nodes: np.ndarray) -> None:
        super().__init__(V, 0, "on_boundary")
        self.nodes = nodes.astype(fd.utils.IntType)


def firedrake_mesh(mesh: Mesh, comm: MPI.Comm) -> tuple[fd.MeshGeometry, np.ndarray]:
    """The mesh about its own centre, and the number in `mesh` of each local vertex."""
    axes = mesh.axes
    # The vertex numbers travel through Firedrake's partitioning and reordering in place of a coordinate.
    labels = np.zeros((len(mesh.vertices), len(axes)))
    labels[:, 0] = np.arange(len(labels))
    result = fd.Mesh(
        plex_from_cell_list(mesh.dimension, mesh.cells, labels, comm),
        dim=len(axes),
        comm=comm,
        reorder=False,
        distribution_parameters={"overlap_type": (fd.DistributedMeshOverlapType.VERTEX, 1)},
    )
    centred = (mesh.vertices - mesh.centre)[:, axes]
    # Firedrake has one copy of the coordinates, and the DMPlex, which local refinement reads, has another.
    in_plex = result.topology_dm.getCoordinatesLocal()
    for coordinates in (in_plex.array, result.coordinates.dat.data_with_halos):
        rows = coordinates.reshape(-1, len(axes))
        numbers = rows[:, 0].astype(np.int64)
        rows[:] = centred[numbers]
    result.topology_dm.setCoordinatesLocal(in_plex)
    return result, numbers


class Space:
    """Continuous Lagrange functions that have the `boundary` values at the `constrained` nodes, and one of them, `u`.

    Arrays of values are whole on every rank. `numbers` gives the place in them of each local node.
    """

    def __init__(
        self,
        V: fd.FunctionSpace,
        numbers: np.ndarray,
        constrained: np.ndarray,
        coefficients: Mapping[str, Coefficient] | None = None,
        boundary: np.ndarray | float = 0.0,
    ) -> None:
        self.boundary = boundary
        self.V = V
        self.numbers = numbers
        self.constrained = constrained
        self.coefficients = coefficients or {}
        self.mesh = V.mesh()
        self.comm = V.comm
        self.bc = NodalCondition(V, np.flatnonzero(constrained))
        self.u = fd.Function(V)
        self.owned = V.node_set.size
        self.dissected: bool = getattr(self.mesh.topology, "dissected", False)

    @staticmethod
    def linear(level: Level) -> "Space":
        """P1 or Q1, with values in the order of the level's vertices. Its mesh has sides only if a term needs them."""
        comm = parallel.world() or fd.COMM_SELF
        shared = len(level.mesh.cells) >= CELLS_PER_RANK * comm.size
        build = lean.lean_mesh if lean.AVAILABLE and not (level.robin or level.named("flux")) else firedrake_mesh
        mesh, numbers = build(level.mesh, comm if shared else fd.COMM_SELF)
        V = fd.FunctionSpace(mesh, "Lagrange", 1)
        placed = OnLevel(mesh, level, numbers)
        coefficients = on_level(mesh, numbers, level) | flux(placed)
        return Space(V, numbers, level.constrained[numbers], coefficients, boundary_values(placed, V))

    @cached_property
    def cell_nodes(self) -> np.ndarray:
        """One row for each node of the element, which makes reductions over a cell fast."""
        return np.ascontiguousarray(self.V.cell_node_map().values_with_halo.T)

    @cached_property
    def free_count(self) -> int:
        return self.comm.allreduce(int(np.count_nonzero(~self.constrained[: self.owned])))

    def largest(self, local: np.ndarray) -> float:
        return self.comm.allreduce(float(local.max(initial=0)), MPI.MAX)

    def noise(self, seed: int = 0) -> np.ndarray:
        """At this rank's own nodes, a random vector that is the same on every run and on any number of ranks."""
        values = np.random.default_rng(seed).normal(size=self.V.dim())[self.numbers[: self.owned]]
        return np.where(self.constrained[: self.owned], 0, values)

    def assign(self, values: np.ndarray) -> None:
        self.u.dat.data_wo_with_halos[:] = np.where(self.constrained, self.boundary, values[self.numbers])

    def values(self) -> np.ndarray:
        whole = np.zeros(self.V.dim())
        whole[self.numbers[: self.owned]] = self.u.dat.data_ro
        self.comm.Allreduce(MPI.IN_PLACE, whole)
        return whole
