import numpy as np
import pytest

import plapeig
from plapeig.study.analysis import convergence
from plapeig.study.analysis.accuracy import extrapolated


def test_extrapolation_finds_the_limit_of_a_power_law():
    limit, estimate = extrapolated([7 * np.exp(h**1.5) for h in (0.1, 0.05, 0.025)])
    assert limit == pytest.approx(7) and 1e-3 < estimate < 0.025**1.5


def test_eigenfunctions_converge_at_the_rate_of_their_cusp():
    table = convergence.table([plapeig.solve("interval", [2, 10], refine=n, quadrature="paper") for n in (7, 8)], True)
    assert table["l2_rate"].dropna().tolist() == pytest.approx([2, 10 / 9], abs=0.05)
