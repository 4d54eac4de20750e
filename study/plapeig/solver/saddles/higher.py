"""Eigenpair k ≥ 3: the critical point of Morse index k − 1 that is continued from mode k at p = 2.

A multiple eigenvalue splits into several branches of each index. They are sought from mixtures of its modes, and the
least is followed.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import log

import numpy as np

from plapeig.errors import ConvergenceError
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.adaptive.adapted import FEWEST_POINTS, Adapted, first_branch, for_eigenvalue
from plapeig.solver.adaptive.modes import ModeAdaptation
from plapeig.solver.adaptive.refinement import Outcome, Refinement, adapting_at
from plapeig.solver.adaptive.reporting import as_solved, eigenpair
from plapeig.solver.adaptive.start import Start
from plapeig.solver.continuation.branch import Branch, Method, quotient_objective
from plapeig.solver.continuation.path import StepControl, follow
from plapeig.solver.continuation.sequencing import GridSequence, discretised, to_finest
from plapeig.solver.fem.forms import Forms
from plapeig.solver.fem.modes import lowest_modes
from plapeig.solver.fem.quadrature import first_rule
from plapeig.solver.fem.smoothed import averaged
from plapeig.solver.newton.convergence import Tolerance
from plapeig.solver.newton.higher import OfIndex
from plapeig.solver.saddles.branches import GENTLE_SMOOTHING, SADDLE
from plapeig.solver.saddles.fixed import SADDLE_REMEDY, SEARCHING, finished
from plapeig.solver.state import BranchState, Progress, Solution, StepFailure

# Eigenvalues at p = 2 that differ by less than this in log λ are taken as one that the mesh has split.
MULTIPLE = 0.01
# The modes beyond k that are computed, so that a multiple eigenvalue is whole.
BEYOND = 8
# So many of its combinations are tried. For a double one they are π/8 apart.
MIXTURES = 5
# Branches whose log λ differ by less than this are not told apart by the rough solves.
TIED_BRANCHES = 2e-4
# The steps in log(p − 1). The first is short, since it leaves a multiple eigenvalue.
FIRST_STEP_IN_EXCESS = log(1.15)
LONGEST_STEP_IN_EXCESS = log(1.3)
SHORTEST_STEP_IN_EXCESS = log(1.02)
IN_EXCESS = StepControl(
    lambda _: LONGEST_STEP_IN_EXCESS, lambda _: SHORTEST_STEP_IN_EXCESS, growth=(1.5, 1, 0.75), cut=0.4
)
# Steps are short along the modes near the eigenvalue, so a solve takes more of them than a minimum does.
MAX_HIGHER_STEPS = 100
# On the way to p, a shorter step in p costs less than further Newton steps.
MOST_ON_THE_WAY = 50
ON_THE_WAY = Tolerance(np.inf, np.inf, decrease=1e-3, regularisation=1e-5)
# The regularisation of the second attempt, and the steps in which it is removed.
COUPLING = 1e-2
IN_COUPLING = StepControl(shortest=lambda _: 0.2, growth=(1.5, 1, 0.75), cut=0.4)
# The first mesh is graded for no tighter tolerance than this, since the whole branch is followed on it.
LEAST_TOLERANCE_OF_START = 1e-5
# Under a looser solve than this, a slight curvature can have the wrong sign.
ACCURACY_FOR_INDEX = 1e-4
# Between two values of p, u has jumped if the cosine of the angle between its two vectors is less.
SAME_SHAPE = 0.9
# For each index, a mesh needs so many vertices to show which way a branch goes.
VERTICES_PER_INDEX = 150
# Below p = 2 the kink on a nodal line moves u even where two rules agree on λ.
POINTS_BELOW_TWO = 8
SECOND_ATTEMPT = "the branch was lost, and was followed again under a regularisation that was then removed"


def method_of(index: int) -> Method:
    rule = partial(OfIndex, index - 1)
    objective = partial(quotient_objective, mass=averaged)
    return replace(SADDLE, rule=rule, objective=objective, before_smoothing=Method.before_smoothing)


def _mixtures(modes: list[Solution], index: int) -> list[Solution]:
    """Mode `index`, and if its eigenvalue is multiple, some combinations of those modes."""
    own = modes[index - 1]
    near = np.array([each.u for each in modes if abs(each.root - own.root) <= MULTIPLE / 2 * own.root])
    if len(near) == 1:
        return [own]
    if len(near) == 2:
        angles = np.pi / 8 * np.arange(1, 1 + MIXTURES)
        weights = np.column_stack([np.cos(angles), np.sin(angles)])
    else:
        weights = np.random.default_rng(0).normal(size=(MIXTURES, len(near)))
    return [own, *(replace(own, u=u / np.abs(u).max()) for u in weights @ near)]


def continue_mode(branch: Branch, index: int, p: float, progress: Progress) -> Solution:
    """Roughly, from the branch's last solution or else from p = 2. What it meets goes into its state's `events`.

    At large p the nodal parts of u hardly interact, and a branch can be lost among its many bifurcations. A larger
    regularisation couples those parts, so the second attempt has one, and lowers it at the end.
    """
    try:
        return _continued(branch, index, p, ON_THE_WAY, progress)
    except StepFailure:
        if p < 2:
            raise
    branch.state.history.clear()
    path = [_continued(branch, index, p, replace(ON_THE_WAY, regularisation=COUPLING), progress)]

    def solve(δ: float) -> None:
        path.append(branch.correct(path[-1], replace(ON_THE_WAY, regularisation=δ)))

    list(follow(COUPLING, ON_THE_WAY.regularisation, log(3), IN_COUPLING, branch.counted(solve)))
    branch.state.history[:] = path[-1:]
    return path[-1]


def _corrected(branch: Branch, guess: Solution, tolerance: Tolerance) -> Solution:
    max_steps = min(branch.options.max_steps or MAX_HIGHER_STEPS, MOST_ON_THE_WAY)
    if guess.p > 2:
        return branch.correct(guess, tolerance, max_steps=max_steps)
    smoothed = replace(ON_THE_WAY, regularisation=1e-2)
    return branch.remove_smoothing(branch.with_own_root(guess), smoothed, GENTLE_SMOOTHING, max_steps)


def _leave_two(branch: Branch, starts: list[Solution], index: int, p: float, tolerance: Tolerance) -> Solution:
    """The least critical point that any of the starts leads to. The first of them wins a tie."""
    found = []
    for start in starts:
        with suppress(StepFailure):
            found.append(_corrected(branch, replace(start, p=p), tolerance))
    if not found:
        raise StepFailure(f"no critical point of Morse index {index - 1} was found near p = 2")
    least = min(each.root for each in found)
    return next(each for each in found if p * np.log(each.root / least) < TIED_BRANCHES)


def _continued(branch: Branch, index: int, p: float, tolerance: Tolerance, progress: Progress) -> Solution:
    state = branch.state
    starts: list[Solution] = []
    if not state.history or not (2 < state.history[-1].p <= p):
        modes = lowest_modes(branch.discretisation, state.points, index + BEYOND)
        if len(modes) < index:
            raise StepFailure("the mesh has too few unknowns")
        state.history[:] = [modes[index - 1]]
        state.step_length = FIRST_STEP_IN_EXCESS
        state.events[:] = [] if tolerance is ON_THE_WAY else [SECOND_ATTEMPT]
        starts = _mixtures(modes, index)
    path = state.history[-2:]

    def solve(excess: float) -> None:
        target = p if excess == p - 1 else 1 + excess
        last = path[-1]
        if last.p == 2:
            # The mode says nothing of the direction in which its mixtures go on, so it leaves the path.
            path[:] = [_leave_two(branch, starts, index, target, tolerance)]
            return
        new = _corrected(branch, branch.method.predict(path, target), tolerance)
        jumped = abs(new.u @ last.u) < SAME_SHAPE * np.linalg.norm(new.u) * np.linalg.norm(last.u)
        if jumped and abs(log(excess / (last.p - 1))) > 3 * SHORTEST_STEP_IN_EXCESS:
            raise StepFailure("the branch was lost")
        between = f"between p = {last.p:.3g} and {target:.3g}"
        if jumped:
            state.events.append(f"{between} u jumps to another branch, as it does at a fold")
        elif new.turned and len(path) > 1:
            state.events.append(f"{between} the branch changes its Morse index, and one that keeps it is followed")
        path[:] = [new] if jumped or new.turned else [last, new]

    for excess, length in follow(path[-1].p - 1, p - 1, state.step_length, IN_EXCESS, branch.counted(solve)):
        state.history[:] = path
        state.step_length = length
        progress(1 + excess)
    return path[-1]


def _with_events(pair: Eigenpair, events: list[str]) -> Eigenpair:
    if not events or not pair.morse_index:
        return pair
    said = f"for index {pair.morse_index + 1}, " + "; ".join(events)
    return replace(pair, message=f"{pair.message}. {said}" if pair.message else said)


class HigherOnMesh:
    """Ask for increasing values of p. `states` is all that a checkpoint needs."""

    def __init__(self, problem: Problem, options: SolverOptions, progress: Progress) -> None:
        self.levels, discretisations = discretised(problem, VERTICES_PER_INDEX * problem.index)
        self.index = problem.index
        self.options = replace(options, max_steps=options.max_steps or MAX_HIGHER_STEPS)
        self.states = [BranchState(first_rule(options.quadrature)) for _ in discretisations]
        self._progress = progress
        self._branches = [
            Branch(discretisation, self.options, state, method_of(self.index))
            for discretisation, state in zip(discretisations, self.states, strict=True)
        ]

    def solve(self, p: float) -> Eigenpair:
        coarsest, *finer = self._branches
        usual = first_rule(self.options.quadrature)
        points = POINTS_BELOW_TWO if p < 2 and self.options.quadrature == "accurate" else usual
        # A branch that was followed under another rule may have the wrong index under this one.
        self.states[0].points = points if self.levels[0].mesh.dimension < 3 else usual
        try:
            with coarsest:
                continue_mode(coarsest, self.index, p, self._progress)
            sequence = GridSequence(self.levels, [coarsest, *(each.fork() for each in finer)], self._progress)
            (solution,) = to_finest([sequence], SEARCHING)
            pair = finished(self._branches[-1].fork(BranchState(points)), solution)
        except StepFailure as failure:
            raise ConvergenceError(p, f"for index {self.index}, {failure}", SADDLE_REMEDY) from None
        pair = replace(pair, newton_steps=sum(state.steps for state in self.states))
        return _with_events(pair, self.states[0].events)


class HigherAdaptation:
    """The mode is continued on the first mesh, and the mesh is adapted at the requested p alone."""

    def __init__(self, problem: Problem, options: SolverOptions, progress: Progress) -> None:
        self.problem = problem
        self.options = options
        self.states = [BranchState(FEWEST_POINTS)]
        self._progress = progress

    def solve(self, p: float) -> Eigenpair:
        if p == 2:
            (pair,) = ModeAdaptation(self.problem, self.options, [self.problem.index]).solve()
            return replace(pair, newton_steps=self.states[0].steps)
        with adapting_at(p):
            outcome, shortfall, events = self._adapted(p, on_own_mesh=False)
            solution = outcome.last.solution
            pair = eigenpair(outcome, [solution], self.problem.domain.finest, as_solved, shortfall)
        return _with_events(replace(pair, upper_bound=False, morse_index=solution.morse_index), events)

    def on_own_mesh(self, p: float) -> Adapted:
        with adapting_at(p):
            outcome, _, _ = self._adapted(p, on_own_mesh=True)
        return outcome.last

    def _adapted(self, p: float, on_own_mesh: bool) -> tuple[Outcome, str | None, list[str]]:
        """Also what the branch met on its way."""
        domain = self.problem.domain
        index = self.problem.index
        # P3 has nine unknowns for each vertex.
        fewest = VERTICES_PER_INDEX * index // 9
        for_start = replace(self.options, tol=max(self.options.tol or 0, LEAST_TOLERANCE_OF_START))
        start = Start.of(domain, p, for_start, plain=on_own_mesh, fewest=fewest)
        refinement = Refinement(start, self.options, self._progress, domain.coarse, shows_peak=not on_own_mesh)
        forms = Forms.of(self.problem)
        with first_branch(start.mesh, start.degree, forms, self.options, method_of(index), self.states[0]) as first:
            guess = continue_mode(first, index, p, self._progress)
        outcome = refinement.to_tolerance([Adapted(start.mesh, first.fork(), guess)])
        # A last solve shows the Morse index.
        branch = outcome.last.branch
        error = min(ACCURACY_FOR_INDEX, outcome.cycles[-1].estimate.total)
        branch.state.add(branch.correct(branch.solution, for_eigenvalue(error, p)))
        return outcome, refinement.shortfall(outcome), first.state.events
