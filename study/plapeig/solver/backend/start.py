"""Importing Firedrake, which starts MPI and PETSc, without leaving its settings in the caller's process."""

import ctypes
import gc
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import count, takewhile
from tempfile import TemporaryDirectory

from threadpoolctl import threadpool_limits

from plapeig import parallel
from plapeig.errors import FiredrakeMissingError
from plapeig.solver.backend import release
from plapeig.solver.backend.process import floating_point_mode_kept

# A process on its own needs neither Open MPI's daemon nor its search for networks, which take half a second.
_ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}
# Firedrake imports these if it can, for features that plapeig does not use. They take two fifths of its import.
_OPTIONAL = ("matplotlib", "netgen", "vtkmodules")
# On a cluster, TMPDIR may be shared too.
_IN_MEMORY = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None


def _variable_names() -> set[bytes]:
    """Of the environment that a child inherits. `os.environ` misses what MPI's libraries add to it."""
    entries = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    return {entry.partition(b"=")[0] for entry in takewhile(bool, (entries[n] for n in count()))}


@contextmanager
def _variables_kept() -> Iterator[None]:
    before = _variable_names()
    try:
        yield
    finally:
        for name in _variable_names() - before:
            # What MPI adds under a launcher is part of the job.
            if os.environb.pop(name, None) is None and not parallel.launched():
                os.unsetenv(name)


@contextmanager
def _optional_imports_hidden() -> Iterator[None]:
    hidden = {name: sys.modules.get(name) for name in _OPTIONAL}
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]
        sys.modules.update({name: module for name, module in hidden.items() if module})


def _import_loopy_without_cache() -> None:
    """Its import opens SQLite files in the user's cache, which fails where that has no locks or is read-only.

    PyOP2 keeps the finished kernels anyway.
    """
    with TemporaryDirectory(dir=_IN_MEMORY, ignore_cleanup_errors=True) as folder:
        usual = os.environ.get("XDG_CACHE_HOME")
        os.environ["XDG_CACHE_HOME"] = folder
        try:
            import loopy
        finally:
            del os.environ["XDG_CACHE_HOME"]
            if usual is not None:
                os.environ["XDG_CACHE_HOME"] = usual
    loopy.set_caching_enabled(False)


def _not_about_threads(record: logging.LogRecord) -> bool:
    """A solve limits the threads itself, so Firedrake's advice to do so is not passed on."""
    return "OMP_NUM_THREADS" not in str(record.msg)


def _import_firedrake() -> None:
    try:
        if parallel.apart() and "petsc4py.PETSc" not in sys.modules:
            # Starting PETSc on every rank would wait for ranks that may never solve.
            import petsc4py
            from mpi4py import MPI

            petsc4py.init(comm=MPI.COMM_SELF)
        _import_loopy_without_cache()
        import firedrake  # noqa: F401
        import slepc4py.SLEPc  # noqa: F401
    except ImportError as error:
        raise FiredrakeMissingError(f"solving needs Firedrake with SLEPc ({error}). {release.HOW_TO_GET_IT}") from None


def start() -> None:
    release.check()
    with ExitStack() as undo:
        for kept in (_variables_kept(), floating_point_mode_kept(), threadpool_limits(1)):
            undo.enter_context(kept)
        if not parallel.launched():
            os.environ.update(_ALONE | {name: os.environ[name] for name in _ALONE if name in os.environ})
        if parallel.owns_process:
            undo.enter_context(_optional_imports_hidden())
        # PETSc would read the caller's command line as its own options.
        undo.callback(setattr, sys, "argv", sys.argv)
        sys.argv = sys.argv[:1]
        undo.callback(logging.getLogger("firedrake").removeFilter, _not_about_threads)
        logging.getLogger("firedrake").addFilter(_not_about_threads)
        # The import makes a million lasting objects, and collecting among them takes a quarter of its time.
        undo.callback(gc.enable if gc.isenabled() else gc.disable)
        gc.disable()
        _import_firedrake()
        if parallel.owns_process:
            gc.freeze()
            _identify_compiler_once()


def _identify_compiler_once() -> None:
    """PyOP2 would run it twice for each kernel that it loads."""
    import petsctools
    from pyop2 import compilation

    compilation.set_default_compiler(petsctools.get_petscvariables()["CC"])
