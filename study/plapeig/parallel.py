"""What every rank must agree on. A serial run never imports MPI for this."""

import atexit
import gc
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

from plapeig.errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")

SECONDS_BEFORE_WARNING = 10.0
SEPARATELY = "For separate solves on separate ranks, pass comm=mpi4py.MPI.COMM_SELF."
owns_process = False
_chosen: ContextVar["MPI.Comm | None"] = ContextVar("comm", default=None)


def launched() -> bool:
    """Whether mpiexec or srun started this process."""
    return any(name in os.environ for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK"))


def prepare_process() -> None:
    """For a process that plapeig owns, before NumPy and MPI start."""
    global owns_process
    owns_process = True
    # The imports make a million lasting objects, and the usual threshold would look through them again and again.
    gc.set_threshold(100_000, 2, 10)
    atexit.register(gc.freeze)
    # One thread for each rank, even where Snakemake has set these to the job's number of cores.
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OMP_THREAD_LIMIT", "OPENBLAS_NUM_THREADS"), "1"))
    # Ranks on one node need only shared memory, and Open MPI would warn of every network that cannot join them.
    if os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE", "") == os.environ.get("OMPI_COMM_WORLD_SIZE"):
        os.environ.setdefault("OMPI_MCA_btl", "self,vader")
    # In a serial step of srun, Open MPI would look for a process manager that is not there.
    if not launched() and os.environ.get("SLURM_STEP_NUM_TASKS") == "1":
        for name in [name for name in os.environ if name.startswith("SLURM_")]:
            del os.environ[name]


@contextmanager
def using(comm: "MPI.Comm | None") -> Iterator[None]:
    """Work with these ranks alone. An mpi4py or a petsc4py communicator will do, and None changes nothing."""
    if comm is not None and hasattr(comm, "tompi4py"):
        comm = comm.tompi4py()
    if comm is not None and not hasattr(comm, "allgather"):
        raise InputError(f"comm is a {type(comm).__name__}. Give an MPI communicator, such as mpi4py.MPI.COMM_SELF.")
    token = _chosen.set(_chosen.get() if comm is None else comm)
    try:
        yield
    finally:
        _chosen.reset(token)


def apart() -> bool:
    """Whether some ranks of the job take no part in this work."""
    return (comm := _chosen.get()) is not None and comm.size < sys.modules["mpi4py.MPI"].COMM_WORLD.size


def world() -> "MPI.Comm | None":
    """The communicator of the ranks that work together, if there are several."""
    if (comm := _chosen.get()) is not None:
        return comm if comm.size > 1 else None
    if not launched() and "mpi4py.MPI" not in sys.modules:
        return None
    from mpi4py import MPI

    return MPI.COMM_WORLD if MPI.COMM_WORLD.size > 1 else None


def is_first() -> bool:
    return (comm := world()) is None or comm.rank == 0


def meet() -> None:
    """Wait for the other ranks. A slow one looks like one that will never come, so a long wait is only explained."""
    if (comm := world()) is None:
        return
    everyone, deadline = comm.Ibarrier(), time.monotonic() + SECONDS_BEFORE_WARNING
    while not everyone.Test():
        if time.monotonic() > deadline:
            logging.getLogger("plapeig").warning(
                "rank %d waits for the others to call plapeig. %s", comm.rank, SEPARATELY
            )
            everyone.Wait()
        time.sleep(1e-3)


def agree(arguments: Mapping[str, object]) -> None:
    """Raise on every rank unless all have the same arguments."""
    first, *others = comm.allgather(arguments) if (comm := world()) else [arguments]
    for rank, theirs in enumerate(others, start=1):
        if differing := [name for name in first if first[name] != theirs[name]]:
            raise InputError(f"ranks 0 and {rank} share a solve, but differ in {', '.join(differing)}. {SEPARATELY}")


def together(task: Callable[[], T]) -> T:
    """Run a task on every rank. If it meets bad input or an I/O error on any, all raise that error."""
    if (comm := world()) is None:
        return task()
    error = None
    try:
        result = task()
    except (InputError, OSError) as caught:
        error = caught
    for raised in comm.allgather(error):
        if raised is not None:
            raise raised
    return result


def on_first(task: Callable[[], T]) -> T:
    """Run a task on the first rank alone, and share its result or its error."""
    if (comm := world()) is None:
        return task()
    return comm.bcast(together(lambda: task() if comm.rank == 0 else None))
