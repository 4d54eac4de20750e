"""The only code that imports Firedrake. Importing this package starts MPI and PETSc."""

import gc
import os
import resource
import sys
from contextlib import suppress

from plapeig import parallel
from plapeig.errors import FiredrakeMissingError

_ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}
# Firedrake imports these if it can, for features that plapeig does not use. They take two fifths of its import.
_OPTIONAL = ("matplotlib", "netgen", "vtkmodules")
# Linux leaves this much room for the stack of any process.
_STACK = 120 * 2**20


def _import_firedrake() -> None:
    # CHOLMOD asks OpenMP for four threads whatever the default is, so the limit is set too.
    for name in ("OMP_NUM_THREADS", "OMP_THREAD_LIMIT"):
        os.environ.setdefault(name, "1")
    # PETSc would read the caller's command line as its own options.
    arguments, sys.argv = sys.argv, sys.argv[:1]
    # The import makes a million lasting objects, and collecting among them takes a quarter of its time.
    collecting = gc.isenabled()
    gc.disable()
    # A process on its own needs neither Open MPI's daemon nor its search for networks, which take half a second.
    alone = {} if parallel.launched() else {key: value for key, value in _ALONE.items() if key not in os.environ}
    os.environ.update(alone)
    hidden = {name: sys.modules.get(name) for name in _OPTIONAL if parallel.owns_process}
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        if parallel.apart() and "petsc4py.PETSc" not in sys.modules:
            # Starting PETSc on every rank would wait for ranks that may never solve.
            import petsc4py
            from mpi4py import MPI

            petsc4py.init(comm=MPI.COMM_SELF)
        import firedrake  # noqa: F401
        import slepc4py.SLEPc  # noqa: F401
    except ImportError as error:
        raise FiredrakeMissingError(
            f"solving needs Firedrake with SLEPc ({error}). In a clone of plapeig, put ./run before the command and it "
            "builds them. Otherwise follow https://www.firedrakeproject.org/install.html and install plapeig there."
        ) from None
    finally:
        sys.argv = arguments
        for key in alone:
            del os.environ[key]
        for name in hidden:
            del sys.modules[name]
        sys.modules.update({name: module for name, module in hidden.items() if module})
        if parallel.owns_process:
            gc.freeze()
        if collecting:
            gc.enable()


def _widen_stack() -> None:
    """A kernel keeps its tables on the stack, and those of a fine rule on tetrahedra are larger than the usual 8 MB."""
    now, most = resource.getrlimit(resource.RLIMIT_STACK)
    if 0 <= now < _STACK:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_STACK, (min(_STACK, most) if most >= 0 else _STACK, most))


def _identify_compiler_once() -> None:
    """PyOP2 would run it twice for each kernel that it loads."""
    import petsctools
    from pyop2 import compilation

    compilation.set_default_compiler(petsctools.get_petscvariables()["CC"])


_import_firedrake()
_widen_stack()
if parallel.owns_process:
    _identify_compiler_once()
