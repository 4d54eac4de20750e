"""Native readers and meshers run in a process of their own, which may crash, hang, print or eat memory."""

import errno
import os
import pickle
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import psutil

from plapeig.errors import InputError
from plapeig.geometry.mesh.memory import memory_available

T = TypeVar("T")
# A child that is blocked uses no processor time. It gets so many times its allowance by the clock.
WAITING = 20
_OF_THE_MACHINE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EMFILE, errno.ENOMEM)


def is_the_machine_s(error: BaseException) -> bool:
    """Whether it says that a disk is full or cannot be written, which is no fault of the input."""
    return isinstance(error, OSError) and error.errno in _OF_THE_MACHINE


def cause_of(error: BaseException) -> str:
    if isinstance(error, RecursionError):
        return "it is nested too deeply, or a part of it contains itself"
    if isinstance(error, MemoryError):
        return "it takes more memory than there is"
    if isinstance(error, AttributeError | TypeError | ArithmeticError | AssertionError) and not isinstance(
        error, OverflowError
    ):
        return "an entry is missing, or is of the wrong kind"
    # OpenCascade and GEOS begin with the name of a C++ class.
    cause = (
        re.sub(r"^(Standard_\w+|\w+Exception): ", "", " ".join(str(error).split()))[:300].rstrip(".") or "it is damaged"
    )
    if isinstance(error, IndexError | OverflowError):
        return f"a count or index is out of range: {cause}"
    return f"it lacks {cause}" if isinstance(error, KeyError) else cause


def reading(task: Callable[..., T], data: bytes, *arguments: Any) -> T:
    """Run a reader, with time and memory in proportion to the file. A compressed one may grow a hundredfold."""
    return isolated(task, data, *arguments, timeout=15 + len(data) / 2e5, memory=2e9 + 300 * len(data))


def isolated(
    task: Callable[..., T], *arguments: Any, timeout: float | None = None, memory: float = 1e99, preload: str = ""
) -> T:
    """Run a task in a scratch folder. Raises `InputError` or `ValueError`.

    `timeout` counts processor time, from when the module `preload` has been imported.
    """
    with _scratch_folder() as folder:
        Path(folder, "task").write_bytes(pickle.dumps((timeout, preload, task, arguments)))
        status = _run(folder, min(memory, 0.8 * memory_available()), WAITING * (timeout or 1e99))
        if status == -signal.SIGPROF:
            raise ValueError("the library did not finish with it")
        if status == -signal.SIGXFSZ:
            status = errno.EFBIG
        if status in _OF_THE_MACHINE:
            raise OSError(status, os.strerror(status))
        # Where the caller ignores SIGCHLD, the status is always 0.
        if status or not Path(folder, "outcome").exists():
            raise ValueError(f"the library crashed on it, with status {status}")
        outcome = pickle.loads(Path(folder, "outcome").read_bytes())
    if isinstance(outcome, ValueError):
        raise outcome
    return outcome


@contextmanager
def _scratch_folder() -> Iterator[str]:
    """Its errors name the folder for temporary files."""
    try:
        with tempfile.TemporaryDirectory() as folder:
            yield folder
    except OSError as error:
        # Python says that there is no such folder when it can write to none.
        number = error.errno if is_the_machine_s(error) else errno.ENOSPC
        raise OSError(number, f"the temporary folder (TMPDIR) cannot be used: {error.strerror}") from None


def _run(folder: str, memory: float, seconds: float) -> int:
    """The child's status. It is killed if it takes more than these."""
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    quiet = subprocess.DEVNULL
    deadline = time.monotonic() + seconds
    with subprocess.Popen(command, cwd=folder, env=_environment(), stdin=quiet, stdout=quiet, stderr=quiet) as child:
        try:
            while child.poll() is None:
                with suppress(psutil.Error):
                    if psutil.Process(child.pid).memory_info().rss > memory:
                        raise ValueError(f"the library took more than {memory / 1e9:.2g} GB of memory for it")
                if time.monotonic() > deadline:
                    raise ValueError("the library did not finish with it")
                time.sleep(0.01)
        finally:
            child.kill()
    return child.returncode


def _environment() -> dict[str, str]:
    # The child is no MPI rank, even where its parent is one.
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("OMPI_", "PMIX_", "PMI_"))}
    environment |= {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)), "MPI4PY_RC_INITIALIZE": "0"}
    # Starting threads takes longer than most tasks do.
    return environment | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def allow(seconds: float) -> None:
    """In the child: end it after this much more processor time."""
    signal.setitimer(signal.ITIMER_PROF, min(seconds, 1e8))


def serve() -> None:
    """The child's side of `isolated`. It leaves at once, since native libraries can crash in tidying up."""
    timeout, preload, task, arguments = pickle.loads(Path("task").read_bytes())
    if preload:
        import_module(preload)
    allow(timeout or 0)
    try:
        Path("outcome").write_bytes(pickle.dumps(_outcome(task, arguments)))
    except OSError as error:
        # There is no room to say more.
        os._exit(error.errno or 1)
    os._exit(0)


def _outcome(task: Callable[..., T], arguments: tuple[Any, ...]) -> T | ValueError:
    try:
        return task(*arguments)
    except InputError as error:
        return error
    except Exception as error:
        if is_the_machine_s(error):
            raise
        return ValueError(cause_of(error))
