"""The course of an optimisation, saved each time that it leaves a mesh."""

import hashlib
import json
import logging
from dataclasses import asdict
from pathlib import Path

import numpy as np

from plapeig.checkpoints import Store
from plapeig.optimisation.descent import Course, Goal, Iterate
from plapeig.optimisation.shape import Shape
from plapeig.provenance import solver_digest


class Checkpoint:
    """Its folder, in `parent`, is named after the goal, the start and the code."""

    def __init__(self, parent: Path | None, goal: Goal, start: Shape) -> None:
        settings = asdict(goal.options) | {"out": None, "checkpoint": None}
        identity = json.dumps([goal.p, goal.index, settings, [*goal.weights], solver_digest(True)])
        digest = hashlib.sha256(identity.encode())
        for array in (*start.packed("").values(), *(weight.values for weight in goal.weights.values())):
            digest.update(np.ascontiguousarray(array).data)
        self.store = Store(parent and parent / f"shape-{digest.hexdigest()[:24]}", "optimisation")

    def resumed(self) -> Course:
        if (stored := self.store.read("course")) is None:
            return Course()
        header, arrays = stored
        iterates = [Iterate(Shape.unpacked(arrays, f"{n}/"), *each) for n, each in enumerate(header["iterates"])]
        logging.getLogger("plapeig").info("resuming from the checkpoint after %d steps", max(0, len(iterates) - 1))
        return Course(iterates, header["meshes"], header["idle"], header["ending"])

    def save(self, course: Course) -> None:
        packed = (each.shape.packed(f"{n}/") for n, each in enumerate(course.iterates))
        header = vars(course) | {"iterates": [(each.logarithm, each.mesh) for each in course.iterates]}
        self.store.write("course", header, {key: array for each in packed for key, array in each.items()})
