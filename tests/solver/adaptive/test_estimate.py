"""The error estimate by itself, on sequences whose true error is known."""

from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plapeig.solver.adaptive.estimate import Cycle, Evidence, estimate_error


@given(seen=st.floats(0.02, 1), fall=st.floats(1.5, 5))
def test_two_meshes_calibrate_a_drop_that_sees_any_fixed_share_of_the_error(seen, fall):
    cycles = []
    for error in 1e-3 / fall ** np.arange(4):
        evidence = Evidence(100, log10_value=1 + error / np.log(10), drop=seen * error)
        estimate = estimate_error(evidence, cycles, kept=0)
        assert not cycles or error < estimate.total < 2.01 * error
        cycles.append(Cycle.of(evidence, estimate, 0))


def test_each_part_is_counted_once_and_an_accidental_fall_is_not_believed():
    cells = np.array([0.25, 0.75])
    evidence = Evidence(100, 0, 1e-9, 1e-2 * cells, 2e-2 * cells, 3e-2, 4e-2 * cells, 5e-2, 6e-2)
    first = estimate_error(evidence, [], kept=0)
    assert astuple(first) == pytest.approx([2e-9, 1e-2, 2e-2, 3e-2, 4e-2, 5e-2, 6e-2])
    assert first.total == pytest.approx(0.21)
    second = estimate_error(Evidence(200, 0, 1e-9), [Cycle.of(evidence, first, 0)], kept=0.1)
    assert second.total == pytest.approx(0.007)
