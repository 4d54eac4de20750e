"""Newton's method on the barrier, with PETSc's Cholesky factor.

SNES does not fit: each step must keep every slack positive, which takes a curved search, and after a refinement some
start negative. Those get offsets, which the steps remove.
"""

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy import sparse

from plapeig.solver.backend.factorisation import cholesky_options, factorise
from plapeig.solver.backend.options import petsc_options, prefixed
from plapeig.solver.certify.barrier import Model, soft_minimum
from plapeig.solver.certify.bernstein import LOCAL, UPPER, VALUE
from plapeig.solver.certify.slacks import OnRobinSides, Slacks
from plapeig.solver.certify.unknowns import Unknowns
from plapeig.solver.state import StepFailure

# The weight of the barrier that keeps the coefficients of φ positive.
FOR_POSITIVITY = 0.5
# To first order, a step takes at most this share of any slack.
TO_BOUNDARY = 0.85
# And it must leave this share.
KEPT = 0.1
# The longest step in log λ.
LONGEST = 3.0
# Of the fall that the slope predicts.
SUFFICIENT = 0.05
BACKTRACKING = 0.6
MOST_TRIALS = 30
# They are tried in turn. They are relative, since the diagonal spans many orders of magnitude.
DIAGONAL_SHIFTS = (1e-13, 1e-10, 1e-7, 1e-4)
# On a new mesh, a slack below this share of the least in its parent cell would hold the first steps back.
NEARLY_ZERO = 0.5
# An offset lifts it to this multiple of that least.
LIFTED = 2.0
# The entries of `UPPER` that lie on the diagonal of φ's block.
_OF_VALUES = np.flatnonzero(UPPER[0] == UPPER[1])[VALUE]


class _Cholesky:
    """Of the sum of the cells' matrices."""

    def __init__(self, unknowns: Unknowns) -> None:
        rows, columns = unknowns.numbers.T[np.array(UPPER)]
        keys, places = np.unique(
            np.minimum(rows, columns) * unknowns.size + np.maximum(rows, columns), return_inverse=True
        )
        signs = unknowns.signs.T[np.array(UPPER)].prod(axis=0)
        self._summing = sparse.csc_array((signs.ravel(), places.ravel(), np.arange(signs.size + 1)))
        rows, columns = np.divmod(keys, unknowns.size)
        self._diagonal = np.flatnonzero(rows == columns)
        self._pattern = np.append(self._diagonal, len(keys)).astype(PETSc.IntType), columns.astype(PETSc.IntType)
        self._matrix = PETSc.Mat().createSBAIJ(unknowns.size, 1, csr=self._pattern, comm=PETSc.COMM_SELF)
        self._ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        self._ksp.setOptionsPrefix("barrier_")
        self._x, self._b = self._matrix.createVecs()

    def factorise(self, matrices: np.ndarray) -> None:
        values = self._summing @ matrices.ravel()
        if not np.isfinite(values).all():
            raise StepFailure("the barrier left the range of a double")
        diagonal = values[self._diagonal]
        for shift in DIAGONAL_SHIFTS:
            # The fluxes through Neumann sides have no equation.
            values[self._diagonal] = diagonal * (1 + shift) + (diagonal == 0)
            self._matrix.setValuesCSR(*self._pattern, values)
            self._matrix.assemble()
            with petsc_options(prefixed("barrier_", cholesky_options(MPI.COMM_SELF))):
                self._ksp.setFromOptions()
                if factorise(self._ksp, self._matrix):
                    return
        raise StepFailure("the barrier's matrix is singular")

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        self._b.array[:] = right_side
        self._ksp.solve(self._b, self._x)
        return self._x.array_r.copy()

    def destroy(self) -> None:
        self._ksp.destroy()
        self._matrix.destroy()


class Centring:
    """Improves `x` in place. `strengths` weight the barriers of each cell."""

    def __init__(self, unknowns: Unknowns, kinds: list[Slacks], x: np.ndarray, strengths: np.ndarray) -> None:
        self.unknowns = unknowns
        self.strengths = strengths
        self._cholesky = _Cholesky(unknowns)
        self.restart(kinds, x)

    def restart(self, kinds: list[Slacks], x: np.ndarray) -> None:
        """From a point at which every slack is positive, or else `lift` must follow."""
        self.kinds = kinds
        self.x = x
        self._offsets = [np.zeros(slacks.shape) for slacks in self.slacks(x)]
        self._multipliers: list[np.ndarray | float] = [0.0] * len(kinds)

    def least_slacks(self) -> list[np.ndarray]:
        """For each cell: of its own slacks, and of those on its Robin sides."""
        least = [np.full(len(self.strengths), np.inf) for _ in range(2)]
        for number, (kind, slacks) in enumerate(zip(self.kinds, self.slacks(self.x), strict=True)):
            np.minimum.at(
                least[isinstance(kind, OnRobinSides)], kind.cells, (slacks + self._offsets[number]).min(axis=1)
            )
        return least

    def lift(self, least: list[np.ndarray]) -> None:
        """Give offsets to the slacks that are far below these `least_slacks` of the cells' parents."""
        for number, (kind, slacks) in enumerate(zip(self.kinds, self.slacks(self.x), strict=True)):
            usual = least[isinstance(kind, OnRobinSides)][kind.cells, None]
            self._offsets[number] = np.where(slacks > NEARLY_ZERO * usual, 0, LIFTED * usual - 2 * slacks)

    def destroy(self) -> None:
        self._cholesky.destroy()

    def slacks(self, x: np.ndarray) -> list[np.ndarray]:
        local = self.unknowns.local(x)
        return [kind.at(local) for kind in self.kinds]

    @property
    def is_feasible(self) -> bool:
        return not any(each.any() for each in self._offsets)

    @property
    def groups(self) -> float:
        return float(sum(self.strengths[kind.cells].sum() for kind in self.kinds))

    def _degrees(self) -> np.ndarray:
        """For each cell, the power of the mean of φ to which its barriers are relative."""
        degrees = np.full(len(self.strengths), FOR_POSITIVITY)
        for kind in self.kinds:
            degrees[kind.cells] += kind.degree
        return degrees

    def _value(self, x: np.ndarray, slacks: list[np.ndarray], μ: float) -> float:
        φ = self.unknowns.values(x)
        by_cell = self._degrees() * np.log(φ.mean(axis=1)) - FOR_POSITIVITY * np.log(φ).mean(axis=1)
        for kind, each in zip(self.kinds, slacks, strict=True):
            by_cell[kind.cells] -= np.log(soft_minimum(each, kind.tables.weights)[0])
        return float(self.strengths @ by_cell - x[-1] / μ)

    def _summed(self, parts: list[np.ndarray]) -> np.ndarray:
        """From a vector for each group of each kind."""
        local = np.zeros((len(self.strengths), LOCAL))
        for kind, part in zip(self.kinds, parts, strict=True):
            local[kind.cells] += part
        return self.unknowns.summed(local)

    def _response(self, models: list[Model], changes: list[np.ndarray]) -> np.ndarray:
        return self._summed([model.response(each) for model, each in zip(models, changes, strict=True)])

    def step(self, μ: float) -> float:
        """Returns the fall that Newton's model predicted, for each group. Raises `StepFailure`."""
        local = self.unknowns.local(self.x)
        φ = local[:, VALUE]
        states = zip(self.kinds, self._offsets, self._multipliers, strict=True)
        models = [Model(kind, local, offsets, self.strengths, multipliers) for kind, offsets, multipliers in states]
        positivity = FOR_POSITIVITY / φ.shape[1] / φ

        parts = [model.gradient() for model in models]
        parts[0][:, VALUE] += self.strengths[:, None] * ((self._degrees() / φ.sum(axis=1))[:, None] - positivity)
        gradient = self._summed(parts)
        gradient[-1] -= 1 / μ
        if not self.is_feasible:
            gradient -= self._response(models, self._offsets)

        matrices = models[0].matrices()
        for model in models[1:]:
            matrices[:, model.cells] += model.matrices()
        matrices[_OF_VALUES] += self.strengths * (positivity / φ).T
        self._cholesky.factorise(matrices)
        direction = -self._cholesky.solve(gradient)
        decrement = float(-gradient @ direction)
        self._models = models
        self._search(models, direction, decrement, μ)
        return decrement / self.groups

    def activities(self, μ: float) -> list[np.ndarray]:
        """After a step: for each group, d log(slack) / d log μ along the central path.

        It is near 1 where the constraint holds λ down, and near 0 where only the barrier gives it a multiplier.
        """
        pull = np.zeros(len(self.x))
        pull[-1] = 1 / μ
        tangent = self.unknowns.local(self._cholesky.solve(pull))
        return [model.falls(tangent) for model in self._models]

    def _search(self, models: list[Model], direction: np.ndarray, decrement: float, μ: float) -> None:
        """Along a parabola that allows for the curvature of the slacks."""
        local = self.unknowns.local(direction)
        before = [model.slacks for model in models]
        slopes = [model.changes(local) - offsets for model, offsets in zip(models, self._offsets, strict=True)]
        self._multipliers = [model.multipliers(slope) for model, slope in zip(models, slopes, strict=True)]
        falls = [(-slope / each).max() for slope, each in zip(slopes, before, strict=True)]
        falls += [(-local[:, VALUE] / self.unknowns.values(self.x)).max(), abs(direction[-1]) / LONGEST]
        length = TO_BOUNDARY / max(TO_BOUNDARY, *falls)
        # With offsets, the barrier itself changes along the step.
        start = self._value(self.x, before, μ) if self.is_feasible else np.inf
        bend = np.zeros(len(direction))
        for trial in range(MOST_TRIALS):
            x = self.x + length * direction + length**2 * bend
            offsets = [(1 - length) * each for each in self._offsets]
            after = [each + offset for each, offset in zip(self.slacks(x), offsets, strict=True)]
            is_inside = all((new > KEPT * old).all() for new, old in zip(after, before, strict=True))
            is_inside = is_inside and self.unknowns.values(x).min() > 0
            if is_inside and self._value(x, after, μ) < start - SUFFICIENT * length * decrement:
                self.x = x
                self._offsets = [offset * (each < 2 * offset) for each, offset in zip(after, offsets, strict=True)]
                return
            if trial:
                length *= BACKTRACKING
            else:
                missed = [new - old - length * slope for new, old, slope in zip(after, before, slopes, strict=True)]
                bend = -self._cholesky.solve(self._response(models, missed)) / length**2
                bend[~np.isfinite(bend)] = 0
        raise StepFailure("the line search found no decrease of the barrier")
