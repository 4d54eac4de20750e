"""The geodesic distance to the Dirichlet set, by ADMM for −Δ_p u = 1 in the limit of large p.

That limit maximises ∫u subject to |∇u| ≤ 1. With ξ = ∇u split off, each iteration is one Poisson solve, the projection
of ξ on the unit ball, and an update of the multiplier.
"""

import firedrake as fd
import numpy as np
from firedrake import grad, inner
from firedrake.assemble import get_assembler

from plapeig.errors import ConvergenceError
from plapeig.geometry.domain.level import Level
from plapeig.solver.backend.factorisation import cholesky_options
from plapeig.solver.backend.process import collective_entry_point
from plapeig.solver.fem.space import Space

# A few dozen usually suffice, so this only ends an iteration that has stalled.
MAX_ITERATIONS = 2000
# Converged once the largest distance has moved by less than this fraction, which is below the mesh's own error.
SETTLED_DISTANCE = 5e-4
# Over so many iterations, since ADMM does not converge monotonically.
WINDOW = 10


@collective_entry_point
def distance_on(level: Level) -> tuple[np.ndarray, int]:
    return distance_to_dirichlet(Space.linear(level))


def distance_to_dirichlet(space: Space) -> tuple[np.ndarray, int]:
    """The distance at each node, and the number of iterations."""
    V = space.V
    dx = fd.dx(degree=3)
    W = fd.VectorFunctionSpace(space.mesh, "DG", 0)
    u = fd.Function(V)
    v = fd.TestFunction(V)
    τ = fd.TestFunction(W)
    target = fd.Function(W)
    ρ = fd.Constant(1.0)
    stiffness = fd.assemble(inner(grad(fd.TrialFunction(V)), grad(v)) * dx, bcs=space.bc)
    poisson = fd.LinearSolver(stiffness, solver_parameters=cholesky_options(space.comm))
    right_side = get_assembler((v / ρ + inner(target, grad(v))) * dx, bcs=space.bc)
    gradient_integral = get_assembler(inner(grad(u), τ) * dx)
    sizes = fd.assemble(inner(fd.Constant(np.ones(space.mesh.geometric_dimension)), τ) * dx).dat.data_ro
    sizes = sizes.reshape(len(sizes), -1)

    def solve_for_gradient() -> np.ndarray:
        poisson.solve(u, right_side.assemble())
        return gradient_integral.assemble().dat.data_ro.reshape(sizes.shape) / sizes

    def length(vectors: np.ndarray) -> np.ndarray:
        return np.linalg.norm(vectors, axis=1, keepdims=True)

    # The flux at p = 2 already balances the source, so it starts the multiplier, and its mean size is the penalty.
    flux = solve_for_gradient()
    ρ.assign(space.comm.allreduce((length(flux) * sizes).sum()) / space.comm.allreduce(sizes.sum()))
    multiplier = flux / float(ρ)
    ξ = flux / np.maximum(length(flux), 1e-300)
    largest: list[float] = []
    while len(largest) < MAX_ITERATIONS:
        target.dat.data_wo[:] = (ξ - multiplier).reshape(target.dat.data_ro.shape)
        multiplier += solve_for_gradient()
        ξ = multiplier / np.maximum(1, length(multiplier))
        multiplier -= ξ
        largest.append(space.largest(u.dat.data_ro))
        if len(largest) > WINDOW and np.ptp(largest[-WINDOW:]) < SETTLED_DISTANCE * largest[-1]:
            space.u.assign(u)
            return space.values(), len(largest)
    raise ConvergenceError(np.inf, "the distance did not settle", "Improve the mesh's thinnest cells.")


# Its name in the releases up to 0.2.0.
distance_to_held = distance_to_dirichlet
