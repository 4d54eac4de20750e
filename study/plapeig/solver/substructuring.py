"""An exact Cholesky solve on several ranks, for planar domains and surfaces.

Each rank factorises its own part with CHOLMOD, with the seam to its neighbours last, so that the factor's last block
gives the Schur complement. Only that goes to MUMPS, which on a whole matrix is slower than serial CHOLMOD.
"""

import ctypes
import shlex
import weakref
from pathlib import Path
from typing import Any

import numpy as np
import petsctools
from firedrake.petsc import PETSc
from mpi4py import MPI
from pyop2.compilation import load
from scipy import sparse

from plapeig.solver.database import petsc_options
from plapeig.solver.linear import cholesky_options, factorise


def _library(comm: MPI.Comm) -> Any:
    include, link = (
        tuple(shlex.split(petsctools.get_petscvariables()[f"SUITESPARSE_{n}"])) for n in ("INCLUDE", "LIB")
    )
    library = load(Path(__file__).with_suffix(".c").read_text(), "c", cppargs=include, ldargs=link, comm=comm)
    array, pointer, whole = np.ctypeslib.ndpointer(flags="C"), ctypes.c_void_p, ctypes.c_int
    library.analyse.argtypes, library.analyse.restype = [whole, array, array, array, whole], pointer
    library.factorise.argtypes = [pointer, array, array, array, whole, array]
    library.substitute.argtypes, library.release.argtypes = [pointer, array, whole], [pointer]
    return library


def _fitted(status: int | None) -> Any:
    if status in (None, -1):
        raise MemoryError
    return status


class Substructuring:
    """A PETSc preconditioner. A node is on the seam if it is coupled to a higher rank."""

    in_order = False
    _factor = None

    def setUp(self, pc: PETSc.PC) -> None:
        A = pc.getOperators()[1]
        if self._factor is None:
            self._analyse(A)
        starts, rows, values = self._local(A)
        self._corner = np.zeros((count := len(self._seam), count))
        status = _fitted(self._c.factorise(self._factor, starts, rows, values, count, self._corner))
        if definite := not A.comm.tompi4py().allreduce(status):
            last = self._order[len(self._inside) :]
            block = self._corner @ self._corner.T - sparse.csr_array((values, rows, starts))[last][:, last].toarray()
            definite = self._factorise_seam(A, block)
        if not definite:
            pc.setFailedReason(PETSc.PC.FailedReason.FACTOR_NUMERIC_ZEROPIVOT)

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        inside, y = len(self._inside), np.zeros(len(self._order))
        y[:inside], self._load.array[:] = b.array_r[self._inside], b.array_r[self._own_seam]
        _fitted(self._c.substitute(self._factor, y, False))
        self._near.array[:] = self._corner @ y[inside:]
        self._gather(self._near, self._load, PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        self._ksp.solve(self._load, self._on_seam)
        self._gather(self._on_seam, self._near)
        y[inside:] = self._corner.T @ self._near.array_r
        _fitted(self._c.substitute(self._factor, y, True))
        x.array_w[self._inside], x.array_w[self._own_seam] = y[:inside], self._on_seam.array_r

    def _local(self, A: PETSc.Mat) -> tuple[np.ndarray, ...]:
        (matrix,) = A.createSubMatrices(self._nodes)
        arrays = matrix.getValuesCSR()
        matrix.destroy()
        return arrays

    def _analyse(self, A: PETSc.Mat) -> None:
        comm, (low, high), (starts, columns, _) = A.comm.tompi4py(), A.getOwnershipRange(), A.getValuesCSR()
        self._c, on_seam = _library(comm), columns[starts[1:] - 1] >= high
        self._own_seam, self._inside = (np.flatnonzero(each).astype(np.int32) for each in (on_seam, ~on_seam))
        below = np.unique(columns[np.repeat(~on_seam, np.diff(starts)) & (columns < low)])
        self._nodes = PETSc.IS().createGeneral(np.r_[below, low:high].astype(np.int32), PETSc.COMM_SELF)
        starts, rows, values = self._local(A)
        if not self.in_order:
            inner = sparse.csr_array((values, rows, starts))[(at := len(below) + self._inside)][:, at].sorted_indices()
            order = np.empty(len(at), dtype=np.int32)
            self._c.release(_fitted(self._c.analyse(len(at), inner.indptr, inner.indices, order, True)))
            self._inside = self._inside[order]
        self._order = np.r_[len(below) + self._inside, : len(below), len(below) + self._own_seam].astype(np.int32)
        self._factor = _fitted(self._c.analyse(len(self._order), starts, rows, self._order, False))
        weakref.finalize(self, self._c.release, self._factor)
        self._prepare_seam(comm, low + self._own_seam, below)

    def _prepare_seam(self, comm: MPI.Comm, own: np.ndarray, below: np.ndarray) -> None:
        self._seam: np.ndarray = np.searchsorted(np.concatenate(comm.allgather(own)), np.r_[below, own]).astype(np.int32)
        self._seam_rows = PETSc.IS().createGeneral(own, comm)
        self._schur = PETSc.Mat().create(comm)
        self._schur.setSizes(((len(own), None),) * 2)
        self._schur.setType("sbaij")
        self._schur.setUp()
        self._schur.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
        self._load, self._on_seam = self._schur.createVecs()
        self._near = PETSc.Vec().createSeq(len(self._seam))
        wanted = PETSc.IS().createGeneral(self._seam, PETSc.COMM_SELF)
        self._gather = PETSc.Scatter().create(self._load, wanted, self._near, None)
        self._ksp = PETSc.KSP().create(comm)
        self._ksp.setOptionsPrefix("seam_")

    def _factorise_seam(self, A: PETSc.Mat, block: np.ndarray) -> bool:
        schur, coupling = self._schur, A.createSubMatrix(self._seam_rows, self._seam_rows)
        if schur.isAssembled():
            schur.zeroEntries()
        schur.setValuesCSR(*coupling.getValuesCSR(), addv=True)
        schur.setValues(self._seam, self._seam, block, addv=True)
        schur.assemble()
        coupling.destroy()
        with petsc_options(cholesky_options(A.comm.tompi4py(), "seam_")):
            self._ksp.setFromOptions()
            return factorise(self._ksp, schur)

    def destroy(self, pc: PETSc.PC) -> None:
        if self._factor is not None:
            self._ksp.destroy()
            self._schur.destroy()


class Dissected(Substructuring):
    """For nodes that are in an order of nested dissection already."""

    in_order = True
