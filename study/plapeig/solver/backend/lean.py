"""A Firedrake mesh with cells and vertices alone, which is all that P1 and Q1 need inside the domain.

Firedrake's own constructor builds, labels and numbers every edge and face, and does so on one rank. That costs more
than the solve. Here each rank makes just its own share, from arrays.
"""

import firedrake as fd
import numpy as np
from mpi4py import MPI

from plapeig.geometry.mesh import Mesh
from plapeig.solver.backend import release

# This relies on Firedrake's internals, so any other release gets Firedrake's own meshes.
AVAILABLE = release.installed() == release.TESTED


def lean_mesh(mesh: Mesh, comm: MPI.Comm) -> tuple[fd.MeshGeometry, np.ndarray]:
    """The mesh about its own centre, and the number in `mesh` of each local vertex. Only if `AVAILABLE`."""
    from plapeig.solver.backend.lean_topology import LeanTopology

    topology = LeanTopology(mesh, comm)
    axes = mesh.axes
    V = fd.FunctionSpace(topology, fd.VectorElement("Lagrange", topology.ufl_cell(), 1, dim=len(axes)))
    places = np.ascontiguousarray((mesh.vertices[topology.numbers] - mesh.centre)[:, axes])
    return fd.MeshGeometry(fd.CoordinatelessFunction(V, val=places)), topology.numbers
