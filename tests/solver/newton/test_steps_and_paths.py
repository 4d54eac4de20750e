"""The parts of a Newton step, and the path follower, each by itself."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plapeig.solver.continuation.path import StepControl, follow
from plapeig.solver.newton.convergence import FINAL, Step
from plapeig.solver.newton.descent import shorten
from plapeig.solver.newton.shift import SAFE_SHIFT, SMALLEST_SHIFT, USUAL_SHIFT, Shift
from plapeig.solver.state import StepFailure

SETTLED = Step(length=1e-9, residual=1e-9, coefficient_change=1e-4, decrease=0)


@pytest.mark.parametrize("measure", ["length", "residual", "coefficient_change", "decrease"])
@pytest.mark.parametrize("size", [0.01, np.nan])
def test_any_one_measure_withholds_convergence(measure, size):
    tolerance = replace(FINAL, decrease=1e-9)
    assert tolerance.met_by(SETTLED) and not tolerance.met_by(replace(SETTLED, **{measure: size}))


@given(
    lengths=st.lists(st.integers(-20, 100).map(lambda n: 10.0**n), min_size=1), change=st.sampled_from([0, 0.5, 100])
)
def test_the_shift_stays_between_its_bounds_and_failures_end_at_inverse_iteration(lengths, change):
    shift = Shift(SAFE_SHIFT)
    for length in lengths:
        shift = shift.after(replace(SETTLED, length=length, coefficient_change=change))
        assert SMALLEST_SHIFT <= shift.size <= USUAL_SHIFT
    for _ in range(8):
        shift = shift.increased()
    assert shift.size == 1


def test_the_shift_follows_the_step_but_remembers_a_failure():
    step = replace(SETTLED, length=1e-5)
    assert Shift(0.1).after(step).size == pytest.approx(1e-4)
    assert Shift(0.001).increased().after(step).size == pytest.approx(0.005)


@pytest.mark.parametrize(("size", "taken"), [(0.3, 0.3), (1e100, 1.0)])
def test_damping_shortens_only_an_enormous_step_and_keeps_its_direction(size, taken):
    from firedrake.petsc import PETSc

    x, step = (PETSc.Vec().createWithArray(np.array(values)) for values in ([2.0, 1.0], [-size, size / 4]))
    assert shorten(x, step) == (size != taken) and step.array == pytest.approx([-taken, taken / 4])


@given(decades=st.integers(-30, 30), length=st.sampled_from([0.1, 1.0, 100.0]), reach=st.sampled_from([0.3, 2.0, 1e3]))
def test_a_path_ends_at_its_goal_in_steps_that_the_corrector_can_take(decades, length, reach):
    goal, solved = 10.0**decades, [1.0]

    def correct(s):
        if abs(np.log(s / solved[-1])) > reach:
            raise StepFailure
        solved.append(s)
        return 1

    control = StepControl(shortest=lambda _: 0.1, growth=(2, 1, 1))
    assert [s for s, _ in follow(1.0, goal, length, control, correct)] == solved[1:] and solved[-1] == goal
    assert (np.diff(solved) * decades > 0).all() and len(solved) < 12 + 3 * abs(np.log(goal)) / reach


def test_a_path_that_cannot_pass_a_point_gets_close_to_it_and_fails():
    def correct(s):
        if s > 5:
            raise StepFailure("a fold")
        return 30

    reached = []
    with pytest.raises(StepFailure, match="a fold"):
        reached.extend(s for s, _ in follow(1.0, 9.0, 1.0, StepControl(shortest=lambda _: 0.01), correct))
    assert 4.95 < reached[-1] <= 5
