"""Checkpoints along p, in a folder named after the problem, the settings and the solver's code."""

import hashlib
import json
import logging
import shutil
import time
from contextlib import suppress
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from plapeig import parallel
from plapeig.errors import InputError
from plapeig.files import read_archive, write_archive
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.provenance import solver_digest
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.database import chosen
from plapeig.solver.state import Solution, Track

log = logging.getLogger("plapeig")

# Between requested values of p, the state is saved no more often than this.
SECONDS_BETWEEN_SAVES = 2.0
_COUNTERS = [item.name for item in fields(Track) if item.name != "history"]


def folder_for(parent: Path, problem: Problem, exponents: list[float], options: SolverOptions) -> Path:
    settings = asdict(options), sorted(chosen(options.petsc_options).items())
    identity = json.dumps([problem.digest(), exponents, settings, solver_digest(options.tol is not None)], default=str)
    return parent / hashlib.sha256(identity.encode()).hexdigest()[:24]


def discard(folder: Path) -> None:
    """Remove the checkpoints of a solve whose results are safe."""
    parallel.on_first(lambda: shutil.rmtree(folder, ignore_errors=True))


class Checkpoints:
    """For one piece of a domain: a file for each finished p, and one for the way to the next.

    Only the first rank touches them. Without a folder, nothing is kept.
    """

    def __init__(self, folder: Path | None, piece: int) -> None:
        self._folder, self._piece = folder, piece
        self._saved_at, self._warned = time.monotonic(), False
        self.finished: list[Eigenpair] = []

    def resume(self, tracks: list[Track]) -> None:
        """Fill `finished` and the tracks from what an earlier run left."""
        if self._folder is None:
            return
        self.finished, stored = parallel.on_first(self._read)
        for track, old in zip(tracks, stored, strict=False):
            vars(track).update(vars(old))
        reached = [pair.p for pair in self.finished] + [track.history[-1].p for track in stored if track.history]
        if reached:
            log.info("resuming from the checkpoint at p = %g", max(reached))

    def finish(self, pair: Eigenpair, tracks: list[Track]) -> None:
        self._write(str(len(self.finished)), tracks, pair)
        self.finished.append(pair)

    def on_the_way(self, tracks: list[Track]) -> None:
        if time.monotonic() - self._saved_at > SECONDS_BETWEEN_SAVES:
            self._write("next", tracks, None)

    def _path(self, name: str) -> Path:
        assert self._folder is not None
        return self._folder / f"{self._piece}-{name}.npz"

    def _identity(self, position: int) -> list[Any]:
        return [self._path("").parent.name, self._piece, position]

    def _write(self, name: str, tracks: list[Track], pair: Eigenpair | None) -> None:
        if self._folder is None or not parallel.is_first():
            return
        entry, arrays = pair.packed("pair/") if pair else (None, {})
        states = []
        for number, track in enumerate(tracks):
            history = [(solution.p, solution.root) for solution in track.history]
            states.append({name: getattr(track, name) for name in _COUNTERS} | {"history": history})
            arrays |= {f"{number}/{age}": solution.u for age, solution in enumerate(track.history)}
        header = {"identity": self._identity(len(self.finished)), "pair": entry, "tracks": states}
        try:
            write_archive(self._path(name), "checkpoint", header, arrays)
        except OSError as error:
            if not self._warned:
                log.warning("cannot write a checkpoint in %s (%s); going on without", self._folder, error.strerror)
            self._warned = True
        self._saved_at = time.monotonic()

    def _read(self) -> tuple[list[Eigenpair], list[Track]]:
        pairs: list[Eigenpair] = []
        tracks: list[Track] = []
        while stored := self._open(str(len(pairs)), len(pairs)):
            pairs.append(Eigenpair.unpacked(stored[0]["pair"], stored[1], "pair/"))
            tracks = _tracks(*stored)
        if stored := self._open("next", len(pairs)):
            tracks = _tracks(*stored)
        return pairs, tracks

    def _open(self, name: str, position: int) -> tuple[dict[str, Any], dict[str, np.ndarray]] | None:
        path = self._path(name)
        if not path.is_file():
            return None
        try:
            header, arrays = read_archive(path, "checkpoint")
        except InputError:
            log.warning("the checkpoint %s is damaged, and is set aside as *.damaged", path)
            with suppress(OSError):
                path.replace(path.parent.with_name(f"{path.parent.name}-{path.stem}.damaged"))
            return None
        return (header, arrays) if header["identity"] == self._identity(position) else None


def _tracks(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> list[Track]:
    tracks = []
    for number, state in enumerate(header["tracks"]):
        history = [Solution(p, arrays[f"{number}/{age}"], root) for age, (p, root) in enumerate(state["history"])]
        tracks.append(Track(**state | {"history": history}))
    return tracks
