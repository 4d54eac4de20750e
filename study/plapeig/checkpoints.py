"""The one store of checkpoints. A checkpoint only saves time, so one that cannot be written or read stops nothing."""

import logging
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from plapeig import parallel
from plapeig.errors import InputError
from plapeig.files import read_archive, write_archive

log = logging.getLogger("plapeig")

Stored = tuple[dict[str, Any], dict[str, np.ndarray]]


class Store:
    """Archives of one kind, in a folder that is named after all that they depend on. Without one, nothing is kept."""

    def __init__(self, folder: Path | None, kind: str) -> None:
        self.folder, self._kind, self._warned = folder, kind, False

    @property
    def writes(self) -> bool:
        return self.folder is not None and parallel.is_first()

    def write(self, name: str, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
        if self.folder is None or not self.writes:
            return
        try:
            write_archive(self.folder / f"{name}.npz", self._kind, {**header, "owner": self.folder.name}, arrays)
        except OSError as error:
            if not self._warned:
                log.warning("cannot write a checkpoint in %s (%s); going on without", self.folder, error.strerror)
            self._warned = True

    def read(self, name: str) -> Stored | None:
        """The first rank reads it for all."""
        return parallel.on_first(lambda: self._read(name))

    def _read(self, name: str) -> Stored | None:
        if self.folder is None or not (path := self.folder / f"{name}.npz").is_file():
            return None
        try:
            header, arrays = read_archive(path, self._kind)
        except InputError:
            log.warning("the checkpoint %s is damaged, and is set aside as *.damaged", path)
            with suppress(OSError):
                path.replace(self.folder.with_name(f"{self.folder.name}-{name}.damaged"))
            return None
        return (header, arrays) if header.get("owner") == self.folder.name else None


def discard(folder: Path | None) -> None:
    """Remove the checkpoints of a run whose results are safe."""
    if folder is not None:
        parallel.on_first(lambda: shutil.rmtree(folder, ignore_errors=True))
