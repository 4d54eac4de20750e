"""The course of an optimisation, saved each time that it leaves a mesh."""

import hashlib
import json
import logging
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np

from plapeig import parallel
from plapeig.errors import InputError
from plapeig.files import read_archive, write_archive
from plapeig.optimisation.descent import Course, Goal, Iterate
from plapeig.optimisation.shape import Shape
from plapeig.provenance import solver_digest

log = logging.getLogger("plapeig")


class Checkpoint:
    """Its file is named after the goal, the start and the code. Without a folder, nothing is kept."""

    def __init__(self, folder: Path | None, goal: Goal, start: Shape) -> None:
        settings = asdict(goal.options) | {"out": None, "checkpoint": None}
        digest = hashlib.sha256(
            json.dumps([goal.p, goal.index, settings, [*goal.weights], solver_digest(True)]).encode()
        )
        for array in (*start.packed("").values(), *(weight.values for weight in goal.weights.values())):
            digest.update(np.ascontiguousarray(array).data)
        self._path = folder and folder / f"shape-{digest.hexdigest()[:24]}.npz"

    def resumed(self) -> Course:
        return parallel.on_first(self._read)

    def _read(self) -> Course:
        if self._path is None or not self._path.is_file():
            return Course()
        try:
            header, arrays = read_archive(self._path, "optimisation")
        except InputError:
            log.warning("the checkpoint %s is damaged, and is set aside as *.damaged", self._path)
            with suppress(OSError):
                self._path.replace(self._path.with_suffix(".damaged"))
            return Course()
        iterates = [Iterate(Shape.unpacked(arrays, f"{n}/"), *each) for n, each in enumerate(header["iterates"])]
        log.info("resuming from the checkpoint after %d steps", max(0, len(iterates) - 1))
        return Course(iterates, header["meshes"], header["idle"], header["ending"])

    def save(self, course: Course) -> None:
        if self._path is None or not parallel.is_first():
            return
        arrays = {
            key: array for n, each in enumerate(course.iterates) for key, array in each.shape.packed(f"{n}/").items()
        }
        header = vars(course) | {"iterates": [(each.logarithm, each.mesh) for each in course.iterates]}
        try:
            write_archive(self._path, "optimisation", header, arrays)
        except OSError as error:
            log.warning("cannot write the checkpoint %s (%s); going on without", self._path, error.strerror)
            self._path = None

    def discard(self) -> None:
        if self._path is not None and parallel.is_first():
            self._path.unlink(missing_ok=True)
