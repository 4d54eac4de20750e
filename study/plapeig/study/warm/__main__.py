"""`python -m plapeig.study.warm MODULE ARGUMENT...` does what `python -m MODULE ARGUMENT...` does."""

import json
import os
import socket
import sys

from plapeig import parallel
from plapeig.study.warm import FOLDER, SOCKET, STREAMS


def on_server(folder: str, words: list[str]) -> int | None:
    """The job's exit status, or None if it has not started."""
    with socket.socket(socket.AF_UNIX) as server, server.makefile() as replies:
        try:
            server.connect(os.path.join(folder, SOCKET))
            socket.send_fds(server, [b"\n"], STREAMS)
            job = {"words": words, "folder": os.getcwd(), "environment": dict(os.environ), "client": os.getpid()}
            server.sendall(f"{json.dumps(job)}\n".encode())
            if not replies.readline():
                return None
        except OSError:
            return None
        return int(replies.readline() or 1)


status = on_server(os.environ[FOLDER], sys.argv[1:]) if FOLDER in os.environ and not parallel.launched() else None
if status is None:
    os.execv(sys.executable, [sys.executable, "-P", "-m", *sys.argv[1:]])
if status < 0:
    print(f"plapeig: the job was ended by signal {-status}", file=sys.stderr)
sys.exit(status if status >= 0 else 128 - status)
