import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import jn_zeros

from plapeig.exact import interval, radial
from samples import DATA


def test_p_2_is_ordinary_trigonometry():
    x = np.linspace(-7, 7, 101)
    assert interval.pi_p(2) == pytest.approx(np.pi)
    assert interval.sin_p(x, 2) == pytest.approx(np.sin(x), abs=1e-12)


@given(p=st.integers(20, 10_000).map(lambda n: n / 10), value=st.integers(1, 999).map(lambda n: n / 1000))
def test_sin_p_inverts_its_integral(p, value):
    angle, _ = quad(lambda t: (1 - t**p) ** (-1 / p), 0, value, epsabs=1e-12, epsrel=1e-12, points=[0.99 * value])
    assert interval.sin_p(angle, p) == pytest.approx(value, rel=1e-8)


def test_radial_ode_gives_the_classical_values():
    assert radial.eigenvalue("disk", 2) == pytest.approx(jn_zeros(0, 1)[0] ** 2, rel=1e-11)
    assert radial.eigenvalue("hemisphere", 2) == pytest.approx(np.pi**2 / 2, rel=1e-11)
    assert radial.eigenvalue("ball", 2) == pytest.approx(np.pi**2, rel=1e-11)


@pytest.mark.parametrize("p", [3, 1000])
@pytest.mark.parametrize(
    ("domain", "column"), [("disk",) * 2, ("hemisphere",) * 2, ("half-torus", "half_torus"), ("ball", "unit_ball")]
)
def test_radial_ode_agrees_with_an_independent_one(domain, column, p):
    expected = pd.read_csv(DATA / "continuum.csv", index_col="p").loc[p, column]
    assert radial.eigenvalue(domain, p) == pytest.approx(expected, rel=2e-7)
