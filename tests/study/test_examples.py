"""The two example experiments against theory, once `snakemake` has made them at the reduced size."""

import os

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from samples import ROOT

pytestmark = pytest.mark.study


def read(name):
    path = ROOT / "results/reduced/experiments" / name
    if not path.exists() and not os.environ.get("CI"):
        pytest.skip("run .ci/run, or ./run snakemake experiments --cores 2 --config size=reduced, first")
    return pd.read_csv(path)


def concentric_root(p, inner=0.3):
    """By shooting on (r |u′|^(p−2) u′)′ = −λ r |u|^(p−2) u."""

    def at_outer_rim(root):
        def slopes(r, state):
            u, flux = state
            return np.sign(flux) * abs(flux / r) ** (1 / (p - 1)), -(root**p) * r * np.sign(u) * abs(u) ** (p - 1)

        return solve_ivp(slopes, (inner, 1), [0, inner], rtol=1e-9, atol=1e-12).y[0, -1]

    return brentq(at_outer_rim, 2.9, 5.5)


def test_the_annulus_starts_at_the_radial_value_and_falls_as_the_hole_moves_out():
    for p, rows in read("annulus/results.csv").groupby("p"):
        centred = rows.iloc[0]
        assert abs(centred["eigenvalue"] / concentric_root(p) ** p - 1) <= centred["error_estimate"]
        assert len(rows) > 1 and (np.diff(np.log(rows["eigenvalue"])) < -rows["error_estimate"].sum()).all()


def test_the_round_duct_has_the_exact_flow_rate_and_the_largest():
    for p, rows in read("ducts/results.csv").groupby("p"):
        q, round_duct = p / (p - 1), rows.iloc[0]
        assert abs(round_duct["energy"] / (np.pi * 2 ** (1 - q) / (q + 2)) - 1) <= round_duct["error_estimate"]
        assert rows["integral"].tolist() == pytest.approx(rows["energy"].tolist(), rel=1e-3)
        assert len(rows) > 1 and (np.diff(rows["energy"]) < 0).all()


@pytest.mark.parametrize("name", ["annulus", "ducts"])
def test_no_reference_value_differs(name):
    verdicts = read(f"{name}/verdicts.csv")
    # At this size, a difference may be within our own error and yet above the reference's tolerance.
    agreeing = (verdicts["verdict"] == "reproduced") | verdicts["note"].str.contains("below our own error")
    assert "differs" not in set(verdicts["verdict"]) and agreeing.any()
