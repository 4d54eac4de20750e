"""The least weighted sum of norms, min {Σ wᵢ |(G z)ᵢ| : c·z = 1}, and its dual, max {s : Gᵀ(w σ) = s c, |σᵢ| ≤ 1}.

This is a primal–dual interior-point method with Nesterov–Todd scaling and Mehrotra's predictor–corrector. Each row of x
is a point (tᵢ, (G z)ᵢ) of the second-order cone, and each row of y is (1, −σᵢ). Both stay feasible throughout.
"""

from collections.abc import Callable

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy import sparse

from plapeig.solver.backend.factorisation import cholesky_options, factorise
from plapeig.solver.backend.options import petsc_options, prefixed

# An interior-point method takes a few dozen steps, whatever the size.
MAX_CONE_STEPS = 80
# The share of the way to a cone's boundary that a step may go, as is usual for Mehrotra's method.
TO_BOUNDARY = 0.98


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ni,ni->n", a, b)[:, None]


def _reflected(a: np.ndarray) -> np.ndarray:
    return np.hstack([a[:, :1], -a[:, 1:]])


def _det(a: np.ndarray) -> np.ndarray:
    return _dot(a, _reflected(a))


def _boosted(w: np.ndarray, a: np.ndarray) -> np.ndarray:
    """The hyperbolic rotation that takes (1, 0) to w."""
    first = _dot(w, a)
    return np.hstack([first, a[:, 1:] + (first + a[:, :1]) / (1 + w[:, :1]) * w[:, 1:]])


def _longest_step(a: np.ndarray, change: np.ndarray) -> float:
    """That stays inside the cones, and is at most 1."""
    size = np.sqrt(_det(a))
    seen = _boosted(_reflected(a / size), change / size)
    return 1 / max(1.0, float((np.linalg.norm(seen[:, 1:], axis=1) - seen[:, 0]).max()) / TO_BOUNDARY)


def _second_order_term(w: np.ndarray, β: np.ndarray, y: np.ndarray, δx: np.ndarray, δy: np.ndarray) -> np.ndarray:
    """W (λ⁻¹ ∘ (W⁻¹δx ∘ W δy)), where ∘ is the Jordan product and λ = W y."""
    λ = β * _boosted(w, y)
    a = _boosted(_reflected(w), δx) / β
    b = β * _boosted(w, δy)
    product = np.hstack([_dot(a, b), a[:, :1] * b[:, 1:] + b[:, :1] * a[:, 1:]])
    first = _dot(_reflected(λ), product) / _det(λ)
    return β * _boosted(w, np.hstack([first, (product[:, 1:] - first * λ[:, 1:]) / λ[:, :1]]))


class _NormalEquations:
    """Gᵀ B G for a block-diagonal B, factorised by PETSc. Its pattern is fixed, whatever entries happen to vanish."""

    def __init__(self, G: sparse.csr_array, width: int) -> None:
        self._G = G
        blocks = np.ones((G.shape[0] // width, width, width))
        pattern = self._product(abs(G), blocks)
        self._matrix = PETSc.Mat().createAIJ((G.shape[1],) * 2, csr=pattern, comm=PETSc.COMM_SELF)
        self.ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        self.ksp.setOptionsPrefix("cone_")

    @staticmethod
    def _product(G: sparse.csr_array, blocks: np.ndarray) -> tuple[np.ndarray, ...]:
        B = sparse.bsr_array((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1))).tocsr()
        matrix = (G.T @ (B @ G)).tocsr()
        matrix.sort_indices()
        return matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data

    def factorised(self, blocks: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
        self._matrix.zeroEntries()
        self._matrix.setValuesCSR(*self._product(self._G, blocks))
        self._matrix.assemble()
        x, b = self._matrix.createVecs()

        def solve(right_side: np.ndarray) -> np.ndarray:
            b.array[:] = right_side
            self.ksp.solve(b, x)
            return x.array.copy()

        with petsc_options(prefixed("cone_", cholesky_options(MPI.COMM_SELF))):
            self.ksp.setFromOptions()
            return solve if factorise(self.ksp, self._matrix) else None


def least_sum_of_norms(
    G: sparse.csr_array, weights: np.ndarray, c: np.ndarray, accuracy: float
) -> tuple[np.ndarray, np.ndarray, int]:
    """z, σ and the number of steps. `weights` is a column. It stops at this relative gap, or where round-off does."""
    z = np.full(len(c), 1 / c.sum())
    shape = (len(weights), -1)
    g = (G @ z).reshape(shape)
    lengths = np.linalg.norm(g, axis=1, keepdims=True)
    x = np.hstack([lengths + (weights * lengths).sum() / weights.sum(), g])
    y = np.hstack([np.ones_like(lengths), 0 * g])
    equations = _NormalEquations(G, g.shape[1])
    steps = 0

    def direction(q: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Solves δx + W²δy = q, and removes what round-off has left of the dual constraint's residual."""
        δσ = -np.einsum("nij,nj->ni", blocks, q[:, 1:])
        imbalance = G.T @ (weights * (δσ - y[:, 1:])).ravel()
        δz = solve((imbalance @ z) * c - imbalance)
        δz -= (c @ δz) / (c @ response) * response
        δg = (G @ δz).reshape(shape)
        δσ += np.einsum("nij,nj->ni", blocks, δg)
        δt = q[:, :1] + 2 * β**2 * w[:, :1] * _dot(w[:, 1:], δσ)
        return δz, np.hstack([δt, δg]), np.hstack([0 * δt, -δσ])

    while (gap := (weights * _dot(x, y)).sum()) > accuracy * (weights * x[:, :1]).sum() and steps < MAX_CONE_STEPS:
        unit_x = x / np.sqrt(_det(x))
        unit_y = y / np.sqrt(_det(y))
        β = (_det(x) / _det(y)) ** 0.25
        w = (unit_x + _reflected(unit_y)) / np.sqrt(2 + 2 * _dot(unit_x, unit_y))
        along = w[:, 1:] * np.sqrt(2 / (1 + 2 * _dot(w[:, 1:], w[:, 1:])))
        blocks = (np.eye(g.shape[1]) - along[:, :, None] * along[:, None]) / β[..., None] ** 2
        if not np.isfinite(blocks).all() or (found := equations.factorised(weights[..., None] * blocks)) is None:
            break
        solve: Callable[[np.ndarray], np.ndarray] = found
        response = solve(c)
        _, δx, δy = direction(-x)
        reached = (weights * _dot(x + _longest_step(x, δx) * δx, y + _longest_step(y, δy) * δy)).sum()
        μ = (reached / gap) ** 2 * gap / weights.sum()
        δz, δx, δy = direction(μ * _reflected(y) / _det(y) - x - _second_order_term(w, β, y, δx, δy))
        length = min(_longest_step(x, δx), _longest_step(y, δy))
        z = z + length * δz
        x = x + length * δx
        y = y + length * δy
        steps = steps + 1
    equations.ksp.destroy()
    return z, -y[:, 1:], steps
