"""Checkpoints along p, in a folder named after the problem, the settings and the solver's code."""

import hashlib
import json
import logging
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from plapeig.checkpoints import Store, Stored
from plapeig.checkpoints import discard as discard
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.provenance import solver_digest
from plapeig.results.eigenpair import Eigenpair
from plapeig.results.entry import Entry
from plapeig.solver.backend.options import chosen
from plapeig.solver.state import BranchState, Solution

# Between requested values of p, the state is saved no more often than this.
SECONDS_BETWEEN_SAVES = 2.0


def folder_for(parent: Path, problem: Problem, exponents: list[float], options: SolverOptions) -> Path:
    settings = asdict(options), sorted(chosen(options.petsc_options).items())
    identity = json.dumps([problem.digest(), exponents, settings, solver_digest(options.tol is not None)], default=str)
    return parent / hashlib.sha256(identity.encode()).hexdigest()[:24]


class Checkpoints:
    """For one piece of a domain: a file for each finished p, and one for the way to the next."""

    def __init__(self, folder: Path | None, piece: int, entry: Any = Eigenpair) -> None:
        self._store = Store(folder, "checkpoint")
        self._piece = piece
        self._saved_at = time.monotonic()
        self.entry = entry
        self.finished = list[Any]()

    def resume(self, states: list[BranchState]) -> None:
        """Fill `finished` and the states from what an earlier run left."""
        last = None
        while stored := self._read(str(len(self.finished))):
            self.finished.append(self.entry.unpacked(stored[0]["pair"], stored[1], "pair/"))
            last = stored
        if not (last := self._read("next") or last):
            return
        for number, (state, old) in enumerate(zip(states, last[0]["states"], strict=False)):
            history = [Solution(p, last[1][f"{number}/{age}"], root) for age, (p, root) in enumerate(old["history"])]
            vars(state).update(old, history=history)
        reached = [pair.p for pair in self.finished] + [state.history[-1].p for state in states if state.history]
        if reached:
            logging.getLogger("plapeig").info("resuming from the checkpoint at p = %g", max(reached))

    def finish(self, pair: Entry, states: list[BranchState]) -> None:
        self._write(str(len(self.finished)), states, pair)
        self.finished.append(pair)

    def on_the_way(self, states: list[BranchState]) -> None:
        if time.monotonic() - self._saved_at > SECONDS_BETWEEN_SAVES:
            self._write("next", states, None)

    def _read(self, name: str) -> Stored | None:
        stored = self._store.read(f"{self._piece}-{name}")
        return stored if stored and stored[0]["position"] == [self._piece, len(self.finished)] else None

    def _write(self, name: str, states: list[BranchState], pair: Entry | None) -> None:
        if not self._store.writes:
            return
        entry, arrays = pair.packed("pair/") if pair else (None, {})
        listed = [vars(state) | {"history": [(each.p, each.root) for each in state.history]} for state in states]
        arrays |= {f"{n}/{age}": each.u for n, state in enumerate(states) for age, each in enumerate(state.history)}
        header = {"position": [self._piece, len(self.finished)], "pair": entry, "states": listed}
        self._store.write(f"{self._piece}-{name}", header, arrays)
        self._saved_at = time.monotonic()
