"""What a method of solution is, which one a request gets, and the run through the values of p."""

from collections.abc import Callable, Iterator
from typing import Generic, Protocol, TypeAlias, TypeVar

from plapeig import progress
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


def adaptive_solver(problem: Problem, options: SolverOptions, on_the_way: Progress) -> AdaptiveSolver:
    if problem.index == 1:
        return Adaptation(problem, options, on_the_way)
    if problem.index == 2:
        return SecondAdaptation(problem, options, on_the_way)
    return HigherAdaptation(problem, options, on_the_way)


def eigensolver(problem: Problem, options: SolverOptions, on_the_way: Progress) -> Solver[Eigenpair]:
    if options.stop == "early":
        return StoppedEarly(problem, options, on_the_way)
    if options.method == "paper":
        return PaperMethod(problem, options, on_the_way)
    if options.tol is not None:
        return adaptive_solver(problem, options, on_the_way)
    if problem.index == 1:
        return Continuation(problem, options, on_the_way)
    if problem.index == 2:
        return SecondOnMesh(problem, options, on_the_way)
    return HigherOnMesh(problem, options, on_the_way)


def each_exponent(
    kind: MakeSolver[E],
    problem: Problem,
    exponents: list[float],
    options: SolverOptions,
    saved: Checkpoints,
    report: Report,
) -> Iterator[E]:
    """Each as soon as it is finished, from the last checkpoint on. A failure becomes an entry without values."""

    def on_the_way(p: float) -> None:
        if done == len(saved.finished):
            saved.on_the_way(solver.states)
        report(p, done)

    def failed(p: float, message: str) -> E:
        return saved.entry(p, False, sum(state.steps for state in solver.states), message=message)

    solver = kind(problem, options, on_the_way)
    saved.resume(solver.states)
    resumed = list(saved.finished)
    yield from resumed
    for done, p in list(enumerate(exponents))[len(resumed) :]:
        progress.say(_stage(problem, options, p))
        try:
            entry = solver.solve(p)
        except ConvergenceError as error:
            yield failed(p, str(error))
            # Below 2, for a saddle and for a load, each p can start afresh.
            if p < 2 or problem.index > 1 or problem.load:
                continue
            for later in exponents[done + 1 :]:
                yield failed(later, f"not attempted after the failure at p = {p:g}")
            return
        # A failure is tried again on resuming, so nothing after it is saved.
        if entry.values is not None and done == len(saved.finished):
            saved.finish(entry, solver.states)
        report(p, done + 1)
        yield entry


def _stage(problem: Problem, options: SolverOptions, p: float) -> str:
    which = f" for eigenpair {problem.index}" if problem.index > 1 else ""
    mesh = "an adapted mesh" if options.tol else f"{len(problem.domain.finest.mesh.cells):,} cells"
    return f"solving{which} at p = {p:g} on {mesh}"


def announced(entries: list[E]) -> list[E]:
    """Each stays on the screen, even if the run is interrupted."""
    for entry in entries:
        progress.keep(entry.in_words())
    return entries


class InTurn(Generic[E]):
    """The entries of `each_exponent` by p, which are solved for when they are first asked for."""

    def __init__(self, entries: Iterator[E], last: float) -> None:
        self._entries = entries
        self._last = last
        self._found: dict[float, E] = {}

    def at(self, p: float) -> E | None:
        while p not in self._found and (entry := next(self._entries, None)):
            self._found[entry.p] = entry
        if self._last in self._found:
            # That frees the solver.
            self._entries = iter(())
        return self._found.get(p)
