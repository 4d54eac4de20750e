"""L-BFGS on one mesh until its cells degrade, then on a new mesh, until a new mesh brings no gain."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from plapeig.errors import ConvergenceError, InputError
from plapeig.geometry.domain import Domain
from plapeig.geometry.domain.adaptive_start import adaptive_start
from plapeig.geometry.domain.weight import Weight
from plapeig.geometry.mesh.locate import interpolation
from plapeig.optimisation.motion import Controls, Extension
from plapeig.optimisation.shape import Shape
from plapeig.options import ShapeOptions, SolverOptions
from plapeig.problem import Problem

SIDES = 96
# Cells are meshed anew beyond the first distortion, and a trial beyond the second is turned down.
WORN, RUINED = 2.0, 5.0
# In radii: the first step on a mesh, and the push that takes a symmetric start off its saddle.
FIRST_STEP, PUSH = 0.05, 3e-3
STEPS_ON_A_MESH = 25
# In radii. Parts of the boundary that close in to this distance are about to touch.
TOUCHING = 0.01
# A shape whose root still falls at this rate, per radius moved, is no optimum.
STEEP = 0.05


@dataclass(frozen=True)
class Goal:
    """What is optimised. The meshes on the way are adapted to `tol`."""

    p: float
    index: int
    weights: Mapping[str, Weight]
    options: ShapeOptions
    area: float
    tol: float

    def domain(self, shape: Shape) -> Domain:
        level = shape.level(self.weights)
        exact = not any(weight.function for weight in self.weights.values())
        return Domain("outline", [level], level.mesh.vertices[:0], np.arange(0), conforming=exact)


@dataclass(frozen=True, eq=False)
class Iterate:
    """`logarithm` is that of λ on mesh number `mesh`."""

    shape: Shape
    logarithm: float
    mesh: int


@dataclass(eq=False)
class Course:
    """All that a run has done, and so all that its checkpoint holds. `ending` is empty after success."""

    iterates: list[Iterate] = field(default_factory=list)
    meshes: int = 0
    idle: int = 0
    ending: str | None = None


class _OnOneMesh:
    """The objective is the logarithm of the root, whose curvature is about 1 at any p."""

    def __init__(self, goal: Goal, shape: Shape) -> None:
        from plapeig.solver.shape.moving import MovingMesh

        self.controls, self._sign = Controls(shape, goal.area), (-1 if goal.options.maximise else 1) / goal.p
        if (start := self.controls.shape_at(np.zeros(self.controls.size))) is None or not start.is_valid:
            raise InputError("the free part of the boundary cannot keep the area")
        domain = goal.domain(start)
        self.start, self.extension = start, Extension(start, mesh := domain.finest.mesh)
        self._moving = MovingMesh(
            Problem.posed(adaptive_start(domain), goal.index), goal.p, SolverOptions(tol=goal.tol)
        )
        self._follow = interpolation(mesh.vertices, mesh.cells, self._moving.places)
        self.first: tuple[float, np.ndarray] | None = None
        self.known: dict[bytes, tuple[Shape, float, np.ndarray]] = {}

    def __call__(self, variables: np.ndarray) -> tuple[float, np.ndarray]:
        shape, matrix, found = self.controls.shape_at(FIRST_STEP * variables), self.extension.matrix, None
        if shape is not None and shape.is_valid and self.extension.distortion(shape) < RUINED:
            found = self._moving.at(self._follow @ (matrix @ (shape.points - self.start.points)))
        if shape is None or found is None:
            if self.first is None:
                raise InputError("the eigenpair was lost on a new mesh")
            # A value above the first sends the line search back.
            return self.first[0] + 0.02, 0 * variables
        gradient = self._sign * self.controls.gradient(shape, matrix.T @ (self._follow.T @ found[1]))
        self.known[variables.tobytes()] = shape, found[0], gradient
        self.first = self.first or (self._sign * found[0], gradient)
        return self._sign * found[0], FIRST_STEP * gradient


def descend(
    goal: Goal, start: Shape, course: Course, report: Callable[[Course], None], save: Callable[[], None]
) -> None:
    """Carry the course on to its `ending`."""
    while course.ending is None:
        shape = course.iterates[-1].shape if course.iterates else start
        try:
            course.ending = _on_new_mesh(goal, shape, course, report, min(TOUCHING * start.radius, start.clearance / 2))
        except (InputError, ConvergenceError) as error:
            course.ending = (
                f"the optimiser stalled, since the next shape could not be solved on ({str(error).rstrip('. ')})"
            )
        course.meshes += 1
        save()


def _on_new_mesh(
    goal: Goal, shape: Shape, course: Course, report: Callable[[Course], None], touching: float
) -> str | None:
    options = goal.options
    if not options.polygon:
        shape = (shape.rounded if course.iterates and not course.idle and not options.maximise else shape.resampled)(
            2 * np.pi * shape.radius / SIDES
        )
    objective, sign = _OnOneMesh(goal, shape), -1 if options.maximise else 1
    variables = np.zeros(objective.controls.size)
    objective(variables)
    last, before, gradient = objective.known[variables.tobytes()]
    if not course.iterates:
        course.iterates.append(Iterate(last, before, 0))
        variables = (
            np.random.default_rng(0).normal(size=len(variables)) * PUSH / FIRST_STEP / np.sqrt(min(len(variables), 16))
        )
    after, worn, record = before, False, min(sign * each.logarithm for each in course.iterates)

    def accept(intermediate_result: OptimizeResult) -> None:
        nonlocal last, after, gradient, worn
        found = objective.known.get(intermediate_result.x.tobytes())
        if found is None or sign * (found[1] - after) >= 0:
            return
        last, after, gradient = found
        course.iterates.append(Iterate(last, after, course.meshes))
        report(course)
        worn = objective.extension.distortion(last) > WORN
        if worn or last.clearance < touching or len(course.iterates) > options.max_iterations:
            raise StopIteration

    settings = {
        "maxiter": STEPS_ON_A_MESH,
        "maxls": 8,
        "gtol": 0,
        "ftol": goal.tol / goal.p / 300 / max(1, abs(before) / goal.p),
    }
    minimize(objective, variables, jac=True, method="L-BFGS-B", callback=accept, options=settings)
    # Where λ is concave a line search fails for want of curvature, though its trials were gains.
    best = min(objective.known, key=lambda key: sign * objective.known[key][1])
    with suppress(StopIteration):
        if len(course.iterates) <= options.max_iterations:
            accept(OptimizeResult(x=np.frombuffer(best)))
    if course.iterates[-1].shape is not last:
        course.iterates.append(Iterate(last, after, course.meshes))
    if last.clearance < touching:
        return "the boundary would touch itself, so the optimum is not a domain of this kind"
    course.idle = course.idle + 1 if sign * after > record - goal.tol else 0
    if abs(after - before) < goal.tol and np.linalg.norm(gradient) < STEEP and not worn:
        return ""
    if course.idle > 2:
        return "the optimiser stalled where λ still has a slope, as at a multiple eigenvalue or a side that vanishes"
    if len(course.iterates) > options.max_iterations:
        return f"λ was still changing after {options.max_iterations} steps. Raise --max-iterations"
    return None
