"""The candidates for the second eigenpair on one space.

No local test can tell which of several saddles is the least. So branches start from the linear modes, and from the
largest pairs of balls, and are compared.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from slepc4py import SLEPc

from plapeig.solver.convergence import Tolerance
from plapeig.solver.linear import cholesky_for, linear_matrices, petsc_options
from plapeig.solver.second.stage import SaddleStage, SmoothedSaddleStage
from plapeig.solver.stage import Progress, Stage, StepFailure
from plapeig.solver.state import Solution, Track

MODES = 6
# Linear eigenvalues within the first factor of λ₂ mix into one saddle. Below p = 2, those within the second compete.
MIXING, COMPETING = 1.5, 3.0
# Far enough from 2 for a multiple eigenvalue to have split.
FIRST_P = 2.3
# A sketch that fails at p is tried at this p, and followed from there.
GENTLE_P = 6.0
MOST_BRANCHES, FAINT = 4, 0.1
# In log λ. Two candidates this close are one, or mirror images.
SAME = 2e-6


def linear_modes(stage: Stage, count: int) -> list[Solution]:
    """The lowest, at p = 2."""
    space = stage.space
    K, M = linear_matrices(space, stage.forms, stage.track.points)
    free = space.comm.allreduce(int((~space.held[: space.owned]).sum()))
    # A shift of the size of λ₂ makes K definite where nothing is held.
    shift = K.getDiagonal().dot(M.getDiagonal() / M.getDiagonal().sum() ** 2) * 1e-6
    eps = SLEPc.EPS().create(space.comm)
    eps.setOperators(M * shift, K + shift * M)
    eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    eps.setDimensions(min(count, free))
    eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
    eps.setConvergenceTest(SLEPc.EPS.Conv.REL)
    vector = K.createVecRight()
    vector.array[:] = np.random.default_rng(0).normal(size=space.V.dim())[space.numbers[: space.owned]]
    eps.setInitialSpace(vector)
    with petsc_options({"eps_type": "krylovschur", "eps_tol": 1e-12} | cholesky_for(space, "st_")):
        eps.setFromOptions()
        eps.solve()
    modes = []
    for number in range(min(count, free, eps.getConverged())):
        eps.getEigenpair(number, vector)
        space.u.dat.data_wo[:] = np.where(space.held[: space.owned], 0, vector.array_r)
        u = space.values()
        modes.append(Solution(2.0, u / np.abs(u).max(), np.sqrt(abs(vector.dot(K * vector)) / vector.dot(M * vector))))
    eps.destroy()
    if len(modes) < 2:
        raise StepFailure("Krylov–Schur found no second eigenpair")
    return modes


def _linear_guesses(modes: list[Solution], p: float) -> Iterator[Solution]:
    first = np.abs(modes[0].u)
    # A mode that keeps to one room gets a lesser part in the best room, since the first may be too faint to follow.
    second, *others = (
        replace(each, u=each.u - FAINT * np.sign(each.u.sum()) * first) if np.ptp(each.u) < 1 + FAINT else each
        for each in modes[1:]
    )
    yield second
    for number, other in enumerate(others):
        ratio = (other.root / second.root) ** 2
        if ratio < (COMPETING if p < 2 else MIXING):
            yield other
        if ratio < MIXING and number == 0:
            for mixed in (second.u + other.u, second.u - other.u):
                yield replace(second, u=mixed / np.abs(mixed).max())


@dataclass(frozen=True)
class Search:
    """`sketches` gives rough guesses for a p, on the space of `stage`, whose track counts all steps."""

    stage: Stage
    sketches: Callable[[float], list[np.ndarray]]
    progress: Progress

    def branch(self, track: Track, p: float) -> SaddleStage:
        stage = self.stage.following(track, SmoothedSaddleStage if p < 2 else SaddleStage)
        assert isinstance(stage, SaddleStage)
        return stage

    def candidates(self, p: float, tolerance: Tolerance, earlier: list[Track]) -> list[Track]:
        """At p, the least first. `earlier` are those of a smaller p. Raises `StepFailure` if there is none."""
        points, failures = self.stage.track.points, []

        def reached(track: Track, goal: float, guess: Solution | None = None, gently: bool = False) -> list[Track]:
            stage = self.branch(track, goal)
            try:
                if guess is not None and gently and isinstance(stage, SmoothedSaddleStage):
                    stage.approach(guess, tolerance)
                elif guess is not None:
                    stage.start_from(guess, tolerance)
                if goal > 2:
                    stage.march(goal, tolerance, self.progress)
            except StepFailure as failure:
                failures.append(failure)
                return []
            finally:
                self.stage.track.steps, track.steps = self.stage.track.steps + track.steps, 0
                stage.release()
            return [track]

        if p == 2:
            return [Track(points, history=linear_modes(self.stage, 2)[1:])]
        if p < 2 or not earlier or earlier[0].history[-1].p < FIRST_P:
            first = min(p, FIRST_P)
            guesses = [replace(guess, p=first) for guess in _linear_guesses(linear_modes(self.stage, MODES), p)]
            earlier = reached(Track(points), first, guesses[0], gently=True)
            earlier = _distinct(
                earlier + [each for guess in guesses[p > 2 :] for each in reached(Track(points), first, guess)]
            )
        found = earlier if p < 2 else [each for track in earlier for each in reached(track, p)]
        for u in self.sketches(p) if p > 2 else ():
            guesses = [Solution(start, u / np.abs(u).max(), 1.0) for start in dict.fromkeys((p, min(p, GENTLE_P)))]
            starts = (reached(Track(points), p, guess) for guess in guesses)
            found += next(filter(None, starts), [])
        if not found:
            raise failures[0]
        return _distinct(found)


def _distinct(tracks: list[Track]) -> list[Track]:
    kept: list[Track] = []
    for track in sorted(tracks, key=lambda track: track.history[-1].root):
        last = track.history[-1]
        if not kept or last.p * np.log(last.root / kept[-1].history[-1].root) > SAME:
            kept.append(track)
    return kept[:MOST_BRANCHES]
