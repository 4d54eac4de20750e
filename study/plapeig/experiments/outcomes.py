"""Solving one case, and keeping what came of it. A case that fails is an outcome like any other."""

import json
import logging
import signal
import sys
import time
import traceback
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from plapeig import provenance
from plapeig.errors import ConvergenceError, FiredrakeMissingError, InputError
from plapeig.experiments.cases import Case, with_keys
from plapeig.files import FORMAT_VERSION, write_text
from plapeig.geometry.formats.isolation import is_the_machine_s

OUTCOME_FILE = "outcome.json"
# Beside the outcome. It has a line for each attempt that the machine ended, and a new line makes the job run again.
INTERRUPTIONS_FILE = "interruptions.txt"
# The status that a shell gives for a process that was killed.
KILLED = 128 + signal.SIGKILL
log = logging.getLogger("plapeig")


@dataclass(frozen=True)
class Outcome:
    """The `rows` of the case with this `digest`, and the `warnings` that its solve gave."""

    digest: str
    rows: list[dict[str, Any]]
    warnings: list[str] = field(default_factory=list)
    provenance: dict[str, Any] = field(default_factory=dict)

    @property
    def failed(self) -> bool:
        return not all(row["converged"] for row in self.rows)

    def save(self, path: Path) -> None:
        write_text(path, json.dumps({"kind": "outcome", "format_version": FORMAT_VERSION} | asdict(self), indent=1))

    @staticmethod
    def load(path: Path) -> "Outcome":
        stored = json.loads(path.read_text(encoding="utf-8"))
        return Outcome(stored["digest"], stored["rows"], stored["warnings"], stored["provenance"])


def outcome_path(folder: Path, case: str) -> Path:
    """In the folder of an experiment's results."""
    return folder / "cases" / case / OUTCOME_FILE


class _Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.texts: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.texts.append(record.getMessage())


def solve(case: Case, output: Path, checkpoints: Path) -> None:
    """An error of the machine's is raised, since another attempt may succeed."""
    started, folder, warnings = time.perf_counter(), output.parent, _Warnings()
    _clear(folder)
    log.addHandler(warnings)
    try:
        domain, keywords = case.posed()
        rows = case.command.run(domain, keywords | {"checkpoint": checkpoints}, folder)
    except (InputError, ConvergenceError) as error:
        log.error("%s", error)
        rows = _failed(case, str(error))
    except Exception as error:
        if isinstance(error, MemoryError | FiredrakeMissingError) or is_the_machine_s(error):
            raise
        traceback.print_exc()
        rows = _failed(case, f"{type(error).__name__}: {error}{_place_of(error)}")
    for row in rows:
        row["message"] = row.get("message") and with_keys(row["message"], case.command)
    texts = [with_keys(text, case.command) for text in warnings.texts]
    parameters = {"p": case.varied["p"].text, "tol": case.options.get("tol")}
    Outcome(case.digest, rows, texts, provenance.record(parameters, time.perf_counter() - started, 1)).save(output)


def record_interruption(case: Case, output: Path, status: int) -> None:
    cause = "it was killed, most likely for lack of memory. Raise mem_mb" if status == KILLED else f"status {status}"
    message = f"the job ended early: {cause}. Its log says more, and the next run tries it again."
    _clear(output.parent)
    Outcome(case.digest, _failed(case, message)).save(output)
    write_text(output.with_name(INTERRUPTIONS_FILE), interruptions(output.parent) + f"status {status}\n")


def interruptions(folder: Path) -> str:
    path = folder / INTERRUPTIONS_FILE
    return path.read_text() if path.is_file() else ""


def _clear(folder: Path) -> None:
    """No file of an earlier definition may pass for a result of this one."""
    for path in folder.glob("*"):
        if path.is_file() and path.name != INTERRUPTIONS_FILE:
            path.unlink()


def _failed(case: Case, message: str) -> list[dict[str, Any]]:
    row = {"converged": False, "message": message}
    if "index" not in case.command.columns:
        return [row]
    count = case.options.get("count")
    return [row | {"index": index} for index in (range(1, count + 1) if count else [case.options.get("index", 1)])]


def _place_of(error: Exception) -> str:
    """The last line outside any installed package, which is the user's own."""
    frames = traceback.extract_tb(error.__traceback__)
    installed = (str(provenance.PACKAGE), sys.prefix, sys.base_prefix, "<")
    own = [frame for frame in frames if not frame.filename.startswith(installed)]
    return f", at line {own[-1].lineno} of {Path(own[-1].filename).name}" if own else ""
