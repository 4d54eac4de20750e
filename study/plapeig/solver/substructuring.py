"""An exact Cholesky solve on any number of ranks, for planar domains and surfaces.

MUMPS on two ranks is slower than CHOLMOD on one. So each rank factorises its own part, with the seam to
its neighbours last. The factor's last block then gives the Schur complement, which the first rank factorises.
On one rank there is no seam, and this is still twice as fast as CHOLMOD, which here only finds the supernodes.
"""

import ctypes
import shlex
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import petsctools
from firedrake.petsc import PETSc
from mpi4py import MPI
from pyop2.compilation import load
from scipy import sparse
from scipy.linalg import blas, lapack

# Dense blocks are made and sent this many rows at a time, so that the first rank holds no copy of them.
ROWS = 256


def _library(comm: MPI.Comm) -> Any:
    settings = petsctools.get_petscvariables()
    include, link = (tuple(shlex.split(settings[name])) for name in ("PETSC_CC_INCLUDES", "PETSC_WITH_EXTERNAL_LIB"))
    include += tuple(petsctools.get_petsc_dirs(prefix="-I", subdir="include"))
    link = (*petsctools.get_petsc_dirs(prefix="-L", subdir="lib"), *link)
    library = load(Path(__file__).with_suffix(".c").read_text(), "c", cppargs=include, ldargs=link, comm=comm)
    array, pointer, whole = np.ctypeslib.ndpointer(flags="C"), ctypes.c_void_p, ctypes.c_int
    library.entries.argtypes = [pointer, pointer, pointer, pointer]
    library.analyse.argtypes, library.analyse.restype = [whole, array, array, pointer], pointer
    library.factorise.argtypes = [pointer, array, array, array, whole, array]
    library.substitute.argtypes, library.release.argtypes = [pointer, array, whole], [pointer]
    return library


def _fitted(status: int | None) -> Any:
    if status in (None, -1):
        raise MemoryError
    return status


def _lower(rows: np.ndarray, columns: np.ndarray, labels: np.ndarray, size: int) -> sparse.csc_array:
    """The pattern of a lower triangle, with each entry's label as its value."""
    return sparse.csc_array((labels, (np.maximum(rows, columns), np.minimum(rows, columns))), shape=(size, size))


def _strips(L: np.ndarray, less: sparse.csr_array) -> Iterator[np.ndarray]:
    """The rows of L Lᵀ − `less`, as far as the diagonal."""
    for start in range(0, len(L), ROWS):
        rows, left = slice(start, start + ROWS), slice(start + ROWS)
        yield L[rows, left] @ L[left, left].T - less[rows, left]


class Substructuring:
    """A PETSc preconditioner. A node is on the seam if it is coupled to a higher rank.

    `_corner` and `_schur` are the transposes of the two dense factors, in LAPACK's packed form.
    """

    in_order = False
    _factor = _schur = _corner = None

    def setUp(self, pc: PETSc.PC) -> None:
        A = pc.getOperators()[1]
        if self._factor is None:
            self._analyse(A)
        self._corner = self._schur = None
        values, count, local = np.empty(self._entries + len(self._coupled)), len(self._near), self._local
        self._c.entries(A.handle, None, None, values.ctypes.data)
        values[self._entries :] = coupling = np.concatenate(self._comm.allgather(values[self._own_coupling]))
        values, corner = values[local.data], np.zeros((count, count))
        status = _fitted(self._c.factorise(self._factor, local.indptr, local.indices, values, count, corner))
        del values
        if self._comm.allreduce(status) or (self._seam_size and not self._factorise_seam(corner, coupling)):
            pc.setFailedReason(PETSc.PC.FailedReason.FACTOR_NUMERIC_ZEROPIVOT)
        self._corner = lapack.dtrttp(corner.T)[0] if count else None

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        inside, load = len(self._inside), np.zeros(self._seam_size)
        y = np.r_[b.array_r[self._inside], np.zeros(len(self._near))]
        _fitted(self._c.substitute(self._factor, y, False))
        own = self._near[len(self._near) - len(self._own_seam) :]
        load[self._near] = self._times_corner(y[inside:], transposed=False)
        load[own] += b.array_r[self._own_seam]
        load = self._comm.reduce(load)
        on_seam = self._comm.bcast(load if self._schur is None else lapack.dpptrs(len(load), self._schur, load)[0])
        y[inside:] = self._times_corner(on_seam[self._near], transposed=True)
        _fitted(self._c.substitute(self._factor, y, True))
        x.array_w[self._inside], x.array_w[self._own_seam] = y[:inside], on_seam[own]

    def _times_corner(self, x: np.ndarray, transposed: bool) -> np.ndarray:
        return x if self._corner is None else blas.dtpmv(len(x), self._corner, x, trans=not transposed)

    def _factorise_seam(self, corner: np.ndarray, coupling: np.ndarray) -> bool:
        comm, definite = self._comm, True
        seam = sparse.csr_array((coupling, tuple(self._coupled.T)), shape=(self._seam_size,) * 2)
        own, nears = _strips(corner, seam[self._near][:, self._near]), comm.gather(self._near)
        if comm.rank:
            for strip in list(own):
                comm.send(strip, 0)
        else:
            schur = seam.toarray()
            for rank, near in enumerate(nears):
                for start in range(0, len(near), ROWS):
                    strip = comm.recv(source=rank) if rank else next(own)
                    schur[np.ix_(near[start : start + ROWS], near[: start + ROWS])] += strip
            factor, failure = lapack.dpotrf(schur.T, overwrite_a=True, clean=False)
            definite = not failure and bool(np.isfinite(factor.diagonal()).all())
            self._schur = lapack.dtrttp(factor)[0]
        return comm.bcast(definite)

    def _analyse(self, A: PETSc.Mat) -> None:
        """Order this rank's nodes, and find where each entry of its part comes from."""
        self._comm, (low, high) = A.comm.tompi4py(), A.getOwnershipRange()
        self._c = _library(self._comm)
        self._entries = self._c.entries(A.handle, None, None, None)
        rows, columns = np.empty((2, self._entries), dtype=np.int32)
        self._c.entries(A.handle, rows.ctypes.data, columns.ctypes.data, None)
        seam = np.concatenate(self._comm.allgather(own := np.unique(rows[columns >= high])))
        on_seam = np.zeros(A.getSize()[0], dtype=bool)
        on_seam[seam] = True
        from_seam, to_seam = on_seam[rows], on_seam[columns]
        self._own_coupling = np.flatnonzero(from_seam & to_seam)
        pairs = np.column_stack([rows[self._own_coupling], columns[self._own_coupling]])
        pairs = np.concatenate(self._comm.allgather(pairs))
        near = np.union1d(columns[to_seam & ~from_seam], own)
        self._seam_size, self._coupled, self._near = len(seam), *(np.searchsorted(seam, each) for each in (pairs, near))
        self._own_seam, self._inside = own - low, np.flatnonzero(~on_seam[low:high])
        kept = np.flatnonzero(~from_seam & (to_seam | (columns <= rows))).astype(np.int32)
        rows, columns, place = rows[kept], columns[kept], np.full(len(on_seam), -1, dtype=np.int32)
        place[np.r_[low + self._inside, near]] = np.arange(size := len(self._inside) + len(near))
        if not self.in_order:
            inner = ~on_seam[columns]
            self._inside = self._inside[self._best_order(place[rows[inner]], place[columns[inner]])]
            place[low + self._inside] = np.arange(len(self._inside))
        among = np.flatnonzero((place[pairs] >= 0).all(axis=1) & (pairs[:, 0] >= pairs[:, 1])).astype(np.int32)
        ends = (place[np.r_[each, pairs[among, end]]] for end, each in enumerate((rows, columns)))
        self._local = _lower(next(ends), next(ends), np.r_[kept, self._entries + among], size)
        self._factor = _fitted(self._c.analyse(size, self._local.indptr, self._local.indices, None))
        weakref.finalize(self, self._c.release, self._factor)

    def _best_order(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        order = np.empty(len(self._inside), dtype=np.int32)
        inner = _lower(rows, columns, np.ones(len(rows), dtype=bool), len(order))
        self._c.release(_fitted(self._c.analyse(len(order), inner.indptr, inner.indices, order.ctypes.data)))
        return order


class Dissected(Substructuring):
    """For nodes that are in an order of nested dissection already."""

    in_order = True
