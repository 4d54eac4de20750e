"""Snakemake's side: start the server, and count each job's worker in its benchmark."""

import atexit
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
from snakemake import benchmark

from plapeig.study.warm import FOLDER, SOCKET


class _Job(psutil.Process):
    """A worker is the server's descendant, and not that of the job's shell."""

    def children(self, recursive: bool = False) -> list[psutil.Process]:
        found = super().children(recursive)
        for client in (self, *found):
            with suppress(OSError, ValueError, psutil.Error):
                worker = psutil.Process(int(Path(os.environ[FOLDER], str(client.pid)).read_text()))
                found += [worker, *worker.children(recursive)]
        return found


class _Timer(benchmark.BenchmarkTimer):
    def __init__(self, pid: int, *arguments: Any, **keywords: Any) -> None:
        super().__init__(pid, *arguments, **keywords)
        self.main = _Job(pid)


def start_server() -> subprocess.Popen | None:
    """It ends with this process. Without it, each job starts afresh."""
    # Elsewhere, system libraries do not survive a fork.
    if sys.platform != "linux":
        return None
    folder = tempfile.mkdtemp(prefix="plapeig-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            listener.bind(os.path.join(folder, SOCKET))
        except OSError:
            return None
        listener.listen(socket.SOMAXCONN)
        command = [sys.executable, "-P", "-m", "plapeig.study.warm.server", str(listener.fileno())]
        server = subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[listener.fileno()])
    atexit.register(server.communicate)
    os.environ[FOLDER], benchmark.BenchmarkTimer = folder, _Timer
    return server
