"""The linear eigenproblem K u = λ M u at p = 2, by SLEPc's Krylov–Schur method on the inverse of K."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from scipy.linalg import eigh
from slepc4py import SLEPc

from plapeig.errors import ConvergenceError, RoundOffError
from plapeig.solver.backend.factorisation import MUMPS, cholesky_options, is_out_of_memory, negative_eigenvalues
from plapeig.solver.backend.options import chosen, petsc_options, prefixed
from plapeig.solver.fem.forms import State
from plapeig.solver.fem.quadrature import Discretisation
from plapeig.solver.fem.round_off import NOISE, Operator, Pencil
from plapeig.solver.fem.space import Space
from plapeig.solver.state import Solution

# Near round-off, since the difference of two eigenvalues is the error estimate.
SLEPC_TOLERANCE = 1e-12
# Of each entry of the residual over K's diagonal, with max |u| = 1.
LARGEST_RESIDUAL = 1e-8
# The first shift, over K's least diagonal entry. It only has to make K regular.
FIRST_SPECTRAL_SHIFT = 1e-5
# Over K's trace: a shift that outweighs round-off as a rule.
LEAST_SPECTRAL_SHIFT = 1e-14
# Over K's trace: one that always does.
SURE_SPECTRAL_SHIFT = 1e-11
# Each shift costs a factorisation.
MOST_SHIFTS = 6
# A shifted eigenvalue below this share of the highest would swamp that.
SWAMPING = 1e-4
# The shift is then this share of the highest.
NEARLY_SINGULAR = 1e-2
# Eigenvalues that differ by less than this fraction are equal but for round-off.
EQUAL = 1e-9
# Each further search finds at least one more copy of every multiple eigenvalue.
MOST_SEARCHES = 6
# Of the options that reach the eigensolver.
SLEPC_PREFIXES = ("eps_", "st_", "bv_", "ds_", "rg_")

Pair = tuple[float, PETSc.Vec]


def linear_matrices(discretisation: Discretisation, points: int) -> tuple[PETSc.Mat, PETSc.Mat]:
    """K and M. A Dirichlet node has 1 and 0 on their diagonals."""
    space = discretisation.space
    w = fd.TrialFunction(space.V)
    v = fd.TestFunction(space.V)
    dx = fd.dx(domain=space.mesh, degree=2 * points - 1)
    stiffness, mass = discretisation.forms.matrices(State(space.u, 2, 0, 1, dx, space.coefficients), w, v)
    # Allocating a matrix takes longer than filling or copying it.
    tensor = fd.assemble(stiffness, bcs=space.bc)
    K = tensor.petscmat.copy()
    return K, fd.assemble(mass, bcs=space.bc, weight=0.0, tensor=tensor).petscmat


def _integrated_stiffness(discretisation: Discretisation, points: int) -> Operator:
    space = discretisation.space
    at = State(space.u, 2, 0, 1, fd.dx(domain=space.mesh, degree=2 * points - 1), space.coefficients)
    assembler = get_assembler(discretisation.forms.linear(at, space.u, fd.TestFunction(space.V)))
    free = ~space.constrained[: space.owned]
    tensor = fd.Cofunction(space.V.dual())

    def apply(u: np.ndarray) -> np.ndarray:
        space.u.dat.data_wo[:] = u
        return free * assembler.assemble(tensor=tensor).dat.data_ro

    return apply


class _Search:
    """In M u = θ (K + shift M) u the Dirichlet nodes have θ = 0, and the lowest modes have the largest θ."""

    def __init__(self, space: Space, K: PETSc.Mat, M: PETSc.Mat, shift: float, options: Mapping[str, Any]) -> None:
        self.space = space
        self.shift = shift
        self._options = options
        self._vector = K.createVecRight()
        self._eps = SLEPc.EPS().create(space.comm)
        self._eps.setOperators(M, K + shift * M if shift else K)
        self._eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        # The operator is well conditioned, and damps the Dirichlet nodes by itself.
        self._eps.setPurify(False)

    def lowest(self, wanted: int, known: Sequence[PETSc.Vec] = ()) -> list[Pair]:
        """Among the vectors that are orthogonal to the known ones."""
        eps = self._eps
        space = self.space
        eps.setDimensions(wanted, min(max(2 * wanted, wanted + 15), space.V.dim() - len(known)))
        self._vector.array[:] = space.noise(len(known)) if wanted > 1 or known else ~space.constrained[: space.owned]
        eps.setInitialSpace(self._vector)
        eps.setDeflationSpace(list(known))
        factor = prefixed("st_", cholesky_options(space.comm, space.dissected))
        # Inside the block, the database has our own options too.
        is_users_choice = any(key.startswith(SLEPC_PREFIXES) for key in chosen(self._options))
        with petsc_options({"eps_type": "krylovschur", "eps_tol": SLEPC_TOLERANCE} | factor, self._options):
            eps.setFromOptions()
            # No option may ask for other eigenpairs, or rougher ones.
            eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
            eps.setTolerances(min(SLEPC_TOLERANCE, eps.getTolerances()[0]))
            try:
                eps.solve()
            except (PETSc.Error, SystemError) as raised:
                # slepc4py wraps PETSc's error in a SystemError.
                error = raised.__cause__ if isinstance(raised.__cause__, PETSc.Error) else raised
                if not isinstance(error, PETSc.Error) or is_out_of_memory(error) or is_users_choice:
                    raise error from None
                raise RoundOffError("the stiffness matrix is singular to round-off") from None
        if eps.getConverged() < wanted:
            raise RoundOffError("Krylov–Schur found too few eigenpairs")
        vectors = [self._vector.duplicate() for _ in range(wanted)]
        return [(1 / eps.getEigenpair(number, u).real - self.shift, u) for number, u in enumerate(vectors)]

    def inverse(self, residual: np.ndarray) -> np.ndarray:
        """With the factor of K + shift M."""
        self._vector.array[:] = residual
        solution = self._vector.duplicate()
        self._eps.getST().getKSP().solve(self._vector, solution)
        return solution.array_r.copy()

    def destroy(self) -> None:
        self._eps.destroy()


def lowest_modes(
    discretisation: Discretisation,
    points: int,
    count: int = 1,
    user_options: Mapping[str, Any] | None = None,
    counted: bool = True,
) -> list[Solution]:
    """The `count` lowest eigenpairs, or as many as there are unknowns. Raises `ConvergenceError`.

    Each eigenvalue is the integrated quotient of its mode. A Krylov space can miss a copy of a multiple eigenvalue. So,
    if they are to be `counted`, inertia counts those below the last, and any that are missing are sought in the
    complement of the ones found.
    """
    space = discretisation.space
    K, M = linear_matrices(discretisation, points)
    size = M.getDiagonal().sum()
    free = ~space.constrained[: space.owned]
    M.scale(1 / size)
    count = min(count, space.free_count)
    diagonal = K.getDiagonal()
    # Rounding K's entries moves an eigenvalue by up to ε times this.
    trace = space.comm.allreduce(diagonal.array_r[free].sum())
    softest = 1 / space.largest(1 / diagonal.array_r[free])
    # Above the first, the problem may have no Dirichlet set.
    shift = max(FIRST_SPECTRAL_SHIFT * softest, LEAST_SPECTRAL_SHIFT * trace) if count > 1 else 0.0
    searching = partial(_Search, space, K, M, options=user_options or {})
    search, found = _well_shifted(searching, count, shift, SURE_SPECTRAL_SHIFT * trace)
    stiffness = _integrated_stiffness(discretisation, points)
    pencil = Pencil(stiffness, search.inverse, M, NOISE * trace)
    try:
        for attempt in range(MOST_SEARCHES):
            lowest = _separated(found, M, space.noise(), search.shift)[:count]
            eigenvalues = np.array([λ for λ, _ in lowest])
            quotients, errors, vectors = pencil.refined(eigenvalues, [free * u.array_r for _, u in lowest])
            blur = np.abs(eigenvalues - quotients).max()
            if not (counted and count > 2 and (missing := _missing(K, M, eigenvalues, search.shift, blur))):
                break
            if missing < 0 or attempt == MOST_SEARCHES - 1:
                raise RoundOffError("the eigenvalues found are not those that inertia counts")
            more = search.lowest(min(missing, count), [u for _, u in found])
            found = sorted(found + more, key=lambda pair: pair[0])
    finally:
        search.destroy()
    modes = []
    u = K.createVecRight()
    for number in np.argsort(quotients, kind="stable"):
        λ = quotients[number]
        u.array[:] = vectors[number]
        u.scale(np.copysign(1, u.sum()) / u.norm(PETSc.NormType.INFINITY))
        round_off = float(errors[number] / (λ + 1e-300))
        residual = space.largest(np.abs((K * u - M * u * λ).array_r / diagonal.array_r))
        # Where round-off has spoilt the matrix, the residual is in the error already.
        is_counted = blur > EQUAL * quotients.max() and np.isfinite(round_off)
        if not (residual <= LARGEST_RESIDUAL or is_counted):
            raise ConvergenceError(2, "the eigenpair leaves a residual", "Check the mesh, and any PETSc options.")
        space.u.dat.data_wo[:] = u.array_r
        modes.append(Solution(2.0, space.values() + 0.0, float(np.sqrt(λ / size)), round_off))
    return modes


def _well_shifted(
    searching: Callable[[float], _Search], count: int, shift: float, safe_shift: float
) -> tuple[_Search, list[Pair]]:
    """The lowest eigenpairs, under a shift that makes K definite and lets none swamp the others in the inverse."""
    for _ in range(MOST_SHIFTS):
        search = searching(shift)
        try:
            found = search.lowest(count)
        except RoundOffError:
            search.destroy()
            if shift >= safe_shift:
                raise
            shift = safe_shift
            continue
        shifted = np.array([λ for λ, _ in found]) + shift
        if count == 1 or shifted[0] > SWAMPING * shifted[-1]:
            return search, found
        search.destroy()
        shift = NEARLY_SINGULAR * shifted[-1]
    raise RoundOffError("the eigenvalues span too many orders of magnitude")


def _missing(K: PETSc.Mat, M: PETSc.Mat, eigenvalues: np.ndarray, shift: float, blur: float) -> int:
    """How many eigenvalues lie below the last of these without being among them, by Sylvester's law of inertia.

    The bound keeps clear of them all, by more than the `blur` that round-off causes.
    """
    step = max(100 * EQUAL * (eigenvalues[-1] + shift), 30 * blur)
    bounds = eigenvalues[-1] - step * np.arange(1, 12)
    bound = bounds[np.abs(bounds[:, None] - eigenvalues).min(axis=1).clip(max=0.4 * step).argmax()]
    ksp = PETSc.KSP().create(K.comm)
    ksp.setOptionsPrefix("inertia_")
    with petsc_options({}, prefixed("inertia_", MUMPS)):
        matrix = K - bound * M
        ksp.setOperators(matrix)
        ksp.setFromOptions()
        negative = negative_eigenvalues(ksp, matrix)
    ksp.destroy()
    return -1 if negative is None else negative - int((eigenvalues < bound).sum())


def _separated(
    pairs: list[tuple[float, PETSc.Vec]], M: PETSc.Mat, weights: np.ndarray, shift: float
) -> list[tuple[float, PETSc.Vec]]:
    """In a multiple eigenvalue, the basis that makes a generic weight diagonal. Each then keeps to one body."""
    eigenvalues = np.array([λ for λ, _ in pairs])
    found = list(pairs)
    for group in np.split(
        np.arange(len(pairs)), 1 + np.flatnonzero(np.diff(eigenvalues) > EQUAL * (eigenvalues[1:] + shift))
    ):
        if len(group) > 1:
            U, MU = (np.array([each(pairs[n][1]).array_r for n in group]) for each in (lambda u: u, lambda u: M * u))
            weighted, gram = (M.comm.tompi4py().allreduce(each) for each in (U * weights @ MU.T, U @ MU.T))
            for number, row in zip(group, eigh(weighted + weighted.T, gram)[1].T @ U, strict=True):
                found[number][1].array[:] = row
    return found
