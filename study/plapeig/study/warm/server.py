"""The process that forks the jobs. It listens on the descriptor that it is given, until its standard input ends."""

import gc
import json
import os
import runpy
import select
import signal
import socket
import sys
import tempfile
import threading
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from plapeig import parallel
from plapeig.study.warm import FOLDER, STREAMS

Job = dict[str, Any]

_COMMON = ("plapeig.api", "plapeig.cli", "plapeig.study.steps", "scipy.spatial", "shapely", "psutil")
_FORMS = ("scipy.optimize", "ufl", "finat.ufl", "loopy", "tqdm")
# By command or step. Each is imported when first asked for, so that a short run pays for no more than it needs.
LIBRARIES = {
    "solve": _FORMS,
    "distance": _FORMS,
    "table": ("pandas",),
    "figure": ("plapeig.study.figures.catalogue", "matplotlib.backends.backend_pdf"),
    "vtu": ("meshio",),
}


def _import_for(job: Job) -> None:
    for name in (*_COMMON, *LIBRARIES.get("".join(job["words"][1:2]), ())):
        # The job itself explains a missing one.
        with suppress(ImportError):
            import_module(name)
    gc.freeze()


def _supervise(worker: int, client: socket.socket, job: Job) -> NoReturn:
    """Report the worker's status, and end it if its client ends first."""

    def watch() -> None:
        with suppress(OSError):
            client.recv(1)
        with suppress(ProcessLookupError):
            os.kill(worker, signal.SIGKILL)

    record = Path(job["environment"][FOLDER], str(job["client"]))
    try:
        threading.Thread(target=watch, daemon=True).start()
        with suppress(OSError):
            record.write_text(str(worker))
        status = os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1])
        record.unlink(missing_ok=True)
        client.sendall(f"{status}\n".encode())
    finally:
        os._exit(0)


def _become(job: Job, streams: list[int]) -> None:
    for stream, place in zip(streams, STREAMS, strict=True):
        os.dup2(stream, place)
        os.close(stream)
    os.chdir(job["folder"])
    os.environ.clear()
    os.environ.update(job["environment"])
    sys.argv, tempfile.tempdir = job["words"], None
    gc.enable()


def serve(listener: socket.socket) -> str:
    """Returns only in a worker, with the module that it is to run."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        with listener.accept()[0] as client, client.makefile() as request:
            streams = socket.recv_fds(client, 1, len(STREAMS))[1]
            # A client that was killed on the way leaves no whole line.
            if (line := request.readline()).endswith("\n"):
                _import_for(job := json.loads(line))
                if os.fork() == 0:
                    listener.close()
                    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                    client.sendall(b"started\n")
                    if worker := os.fork():
                        _supervise(worker, client, job)
                    _become(job, streams)
                    return job["words"][0]
            for stream in streams:
                os.close(stream)
    os._exit(0)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    parallel.prepare_process()
    gc.disable()
    runpy.run_module(serve(socket.socket(fileno=int(sys.argv[1]))), run_name="__main__", alter_sys=True)
