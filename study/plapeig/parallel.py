"""What every rank must agree on. A serial run never imports MPI for this."""

import os
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from plapeig.errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")


def launched() -> bool:
    """Whether mpiexec or srun started this process."""
    return any(name in os.environ for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK"))


def prepare_process() -> None:
    """For a process that plapeig owns, before NumPy and MPI start."""
    # One thread for each rank, even where Snakemake has set these to the job's number of cores.
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OMP_THREAD_LIMIT", "OPENBLAS_NUM_THREADS"), "1"))
    # In a serial step of srun, Open MPI would look for a process manager that is not there.
    if not launched() and os.environ.get("SLURM_STEP_NUM_TASKS") == "1":
        for name in [name for name in os.environ if name.startswith("SLURM_")]:
            del os.environ[name]


def world() -> "MPI.Comm | None":
    """The communicator of all ranks, if there are several."""
    if not launched() and "mpi4py.MPI" not in sys.modules:
        return None
    from mpi4py import MPI

    return MPI.COMM_WORLD if MPI.COMM_WORLD.size > 1 else None


def is_first() -> bool:
    return (comm := world()) is None or comm.rank == 0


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
