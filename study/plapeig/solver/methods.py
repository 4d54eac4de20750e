"""What a method of solution is, which one a request gets, and the run through the values of p."""

from collections.abc import Callable
from typing import Protocol, TypeAlias, TypeVar

from plapeig.errors import ConvergenceError
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair
from plapeig.results.entry import Entry
from plapeig.solver.adaptive.adapted import Adapted
from plapeig.solver.adaptive.first import Adaptation
from plapeig.solver.checkpoint import Checkpoints
from plapeig.solver.continuation.first import Continuation
from plapeig.solver.early_stop import StoppedEarly
from plapeig.solver.paper import PaperMethod
from plapeig.solver.saddles.adapting import SecondAdaptation
from plapeig.solver.saddles.fixed import SecondOnMesh
from plapeig.solver.saddles.higher import HigherAdaptation, HigherOnMesh
from plapeig.solver.state import BranchState, Progress

E = TypeVar("E", bound=Entry, covariant=True)

# Called with the p that has been reached, and how many of the requested values are finished.
Report = Callable[[float, int], None]


class Solver(Protocol[E]):
    """For one problem on one piece of a domain."""

    @property
    def states(self) -> list[BranchState]:
        """All that a checkpoint needs. They also count the Newton steps."""

    def solve(self, p: float) -> E:
        """Ask for increasing values of p. Raises `ConvergenceError`."""


class AdaptiveSolver(Solver[Eigenpair], Protocol):
    def on_own_mesh(self, p: float) -> Adapted:
        """The solution on a refinement of the domain's own mesh, whose vertices can then be moved."""


MakeSolver: TypeAlias = Callable[[Problem, SolverOptions, Progress], Solver[E]]


def adaptive_solver(problem: Problem, options: SolverOptions, progress: Progress) -> AdaptiveSolver:
    if problem.index == 1:
        return Adaptation(problem, options, progress)
    if problem.index == 2:
        return SecondAdaptation(problem, options, progress)
    return HigherAdaptation(problem, options, progress)


def eigensolver(problem: Problem, options: SolverOptions, progress: Progress) -> Solver[Eigenpair]:
    if options.stop == "early":
        return StoppedEarly(problem, options, progress)
    if options.method == "paper":
        return PaperMethod(problem, options, progress)
    if options.tol is not None:
        return adaptive_solver(problem, options, progress)
    if problem.index == 1:
        return Continuation(problem, options, progress)
    if problem.index == 2:
        return SecondOnMesh(problem, options, progress)
    return HigherOnMesh(problem, options, progress)


def each_exponent(
    kind: MakeSolver[E],
    problem: Problem,
    exponents: list[float],
    options: SolverOptions,
    saved: Checkpoints,
    report: Report,
) -> list[E]:
    """From the last checkpoint on. A failure becomes an entry without values."""

    def progress(p: float) -> None:
        if len(entries) == len(saved.finished):
            saved.on_the_way(solver.states)
        report(p, len(entries))

    def failed(p: float, message: str) -> E:
        return saved.entry(p, False, sum(state.steps for state in solver.states), message=message)

    solver = kind(problem, options, progress)
    saved.resume(solver.states)
    entries: list[E] = list(saved.finished)
    for p in exponents[len(entries) :]:
        try:
            entry = solver.solve(p)
        except ConvergenceError as error:
            entries.append(failed(p, str(error)))
            # Below 2, for a saddle and for a load, each p can start afresh.
            if p < 2 or problem.index > 1 or problem.load:
                continue
            message = f"not attempted after the failure at p = {p:g}"
            return entries + [failed(later, message) for later in exponents[len(entries) :]]
        entries.append(entry)
        if entry.values is None:
            continue
        # A failure is tried again on resuming, so nothing after it is saved.
        if len(entries) == len(saved.finished) + 1:
            saved.finish(entry, solver.states)
        report(p, len(entries))
    return entries
