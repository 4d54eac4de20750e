"""The parts of a Newton step, each by itself."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plapeig.solver.newton.convergence import FINAL, Step
from plapeig.solver.newton.descent import shorten
from plapeig.solver.newton.shift import NARROWEST_GAP, SAFE_GAP, WIDEST_GAP, Shift

SETTLED = Step(length=1e-9, residual=1e-9, drift=1e-4, decrease=0)


@pytest.mark.parametrize("measure", ["length", "residual", "drift", "decrease"])
@pytest.mark.parametrize("size", [0.01, np.nan])
def test_any_one_measure_withholds_convergence(measure, size):
    tolerance = replace(FINAL, decrease=1e-9)
    assert tolerance.met_by(SETTLED) and not tolerance.met_by(replace(SETTLED, **{measure: size}))


@given(lengths=st.lists(st.integers(-20, 100).map(lambda n: 10.0**n), min_size=1), drift=st.sampled_from([0, 0.5, 100]))
def test_the_shift_stays_between_its_bounds_and_failures_end_at_zero(lengths, drift):
    shift = Shift(SAFE_GAP)
    for length in lengths:
        shift = shift.after(replace(SETTLED, length=length, drift=drift))
        assert NARROWEST_GAP <= shift.gap <= WIDEST_GAP
    for _ in range(8):
        shift = shift.widened()
    assert shift.σ == 0


def test_the_shift_follows_the_step_but_remembers_a_failure():
    step = replace(SETTLED, length=1e-5)
    assert Shift(0.1).after(step).gap == pytest.approx(1e-4)
    assert Shift(0.001).widened().after(step).gap == pytest.approx(0.005)


@pytest.mark.parametrize(("size", "taken"), [(0.3, 0.3), (1e100, 1.0)])
def test_damping_shortens_only_an_enormous_step_and_keeps_its_direction(size, taken):
    from firedrake.petsc import PETSc

    x, step = (PETSc.Vec().createWithArray(np.array(values)) for values in ([2.0, 1.0], [-size, size / 4]))
    assert shorten(x, step) == (size != taken) and step.array == pytest.approx([-taken, taken / 4])
