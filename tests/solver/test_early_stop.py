"""`--stop early`, against an independent NumPy code that follows the same conventions."""

import json

import pytest

import plapeig


def test_it_is_marked_wherever_it_appears_and_is_not_converged(cli, tmp_path):
    command = ("solve", "disk", "--refine", 2, "--p", 3, "--method", "paper", "--stop", "early")
    status, out, err = cli(*command, "--store", "early.npz")
    assert status == 0 and "(stopped early)" in out and "have not converged" in err
    (pair,) = json.loads(cli(*command, "--json")[1])["eigenpairs"]
    assert not pair["converged"] and pair["message"].startswith("stopped early")
    stored = plapeig.load(tmp_path / "early.npz")
    assert stored[3].stopped_early and "stopped early" in stored.plot().get_suptitle()


def test_it_needs_the_paper_s_method():
    with pytest.raises(plapeig.InputError, match="needs --method paper"):
        plapeig.solve("disk", 3, stop="early")


@pytest.mark.slow
def test_the_coarsest_square_at_p_100():
    (pair,) = plapeig.solve("square", 100, refine=4, method="paper", stop="early", dp=0.25)
    assert pair.eigenvalue == pytest.approx(582515.6, abs=0.5)
