"""Robin conditions and weights."""

import json

import meshio
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import plapeig
from plapeig.exact import interval
from plapeig.exact.classical import true_eigenvalue
from plapeig.geometry.mesh import simplex_measures
from plapeig.geometry.prepare import MeshOptions, prepare
from samples import DATA, grid, obj, triangles

ROBIN = pd.read_csv(DATA / "robin.csv")
SQUARE = triangles(8)


def eigenvalue(domain, p=3, **options):
    results = plapeig.solve(domain, p, **({} if "tol" in options else {"quadrature": 3}) | options)
    assert results.converged
    return results[p].eigenvalue


@pytest.mark.parametrize("p", [3, 50])
def test_robin_on_the_interval_meets_its_tolerance(p):
    true = ROBIN.query("beta == 1 and p == @p")["interval"].item()
    assert eigenvalue("interval", p, robin=1, tol=1e-5) == pytest.approx(true, rel=1e-5, abs=0)


def test_robin_on_the_disk_converges_at_second_order():
    true = ROBIN.query("beta == 1 and p == 1.5")["disk"].item()
    coarse, fine = (eigenvalue("disk", 1.5, robin=1, refine=n) / true - 1 for n in (3, 4))
    assert 1.8 < np.log2(coarse / fine) < 2.2


def test_the_eigenvalue_rises_with_beta_to_that_of_a_held_boundary():
    values = [eigenvalue(SQUARE, robin=β) for β in (1e-9, 1e-2, 1, 1e4, 1e16)]
    assert values == sorted(values) and values[0] == pytest.approx(4e-9, rel=1e-4, abs=0)
    assert values[-1] == pytest.approx(eigenvalue(SQUARE), rel=1e-6)


@settings(max_examples=5)
@given(st.integers(-3, 3), st.integers(-2, 2))
def test_beta_is_for_the_domain_as_given(size, strength):
    α, β = 10.0**size, 10.0**strength
    assert eigenvalue(SQUARE, robin=β / α**2, scale=α) * α**3 == pytest.approx(eigenvalue(SQUARE, robin=β), rel=1e-7)


def test_a_robin_side_beside_held_and_free_ones():
    k = brentq(lambda k: k / np.tan(k) + 2, 1.6, 3.1)
    found = eigenvalue(triangles(64, 2), 2, robin="2:plane:1,0,0,1", dirichlet="plane:1,0,0,0")
    assert 0 < found / k**2 - 1 < 3e-4


def test_the_stereographic_disk_is_the_hemisphere():
    def s(points):
        return 2 / (1 + (points**2).sum(axis=1))

    true = true_eigenvalue("hemisphere", 3) * (2 / np.pi) ** 3
    weights = {"density": lambda points: s(points) ** 2, "stiffness": lambda points: 1 / s(points)}
    coarse, fine = (eigenvalue("disk", refine=n, **weights) / true - 1 for n in (3, 4))
    assert 1.8 < np.log2(coarse / fine) < 2.2


@pytest.mark.parametrize("contrast", [4, 1e6])
def test_an_interval_of_two_materials(contrast):
    c = np.sqrt(contrast)
    k = brentq(lambda k: 1 / np.tan(k) + c / np.tan(k / c), np.pi / 2, np.pi - 1e-12)
    found = eigenvalue("interval", 2, stiffness=lambda x, y: np.where(x > 0, contrast, 1), tol=1e-6)
    assert found == pytest.approx(k**2, rel=1e-6)


def test_a_tag_an_array_and_a_function_pose_the_same_problem(cli, tmp_path):
    vertices, cells = SQUARE
    right = vertices[cells].mean(axis=1)[:, 0] > 0.5
    arrays = {"material": [right + 1], "a": [np.where(right, 1e6, 1)]}
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(vertices, [("triangle", cells)], cell_data=arrays))
    expected = eigenvalue(SQUARE, 10, stiffness=lambda x, y: np.where(x > 0.5, 1e6, 1))
    assert eigenvalue(SQUARE, 10, stiffness=arrays["a"][0]) == pytest.approx(expected, rel=1e-8)
    for weight in ("1e6:tag:2", "array:a"):
        status, out, _ = cli("solve", "a.vtu", "--p", 10, "--quadrature", 3, "--stiffness", weight, "--json")
        assert status == 0 and json.loads(out)["eigenpairs"][0]["eigenvalue"] == pytest.approx(expected, rel=1e-8)


def test_stored_results_pose_their_problem_again(tmp_path):
    first = plapeig.solve(SQUARE, 3, robin=2, quadrature=3, store=tmp_path / "a.npz")
    problem = plapeig.load(tmp_path / "a.npz").problem
    assert problem.extras == ["--robin"]
    assert eigenvalue(problem.domain) == pytest.approx(first[3].eigenvalue, rel=1e-10)
    assert {pair.index for pair in plapeig.load(DATA / "results-format-1.npz")} == {1}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--robin", "-1"], "β is negative"),
        (["--robin", "0"], "no Dirichlet set"),
        (["--robin", "1", "--dirichlet", "boundary"], "would do nothing"),
        (["--robin", "1", "--method", "paper"], "--method paper does not support --robin"),
        (["--density", "2", "--p", "inf"], "--p inf does not support --density"),
        (["--index", "2", "--p", "1"], "--p 1 does not support --index 2"),
        (["--index", "1001"], "from 1 to 1000"),
        (["--density", "0"], "positive and finite"),
        (["--stiffness", "__import__('os').mkdir('hacked')"], "A formula can be given in Python"),
        (["--stiffness", "array:a"], "no array 'a'"),
    ],
)
def test_what_cannot_be_posed_is_refused_by_name(cli, tmp_path, arguments, message):
    (tmp_path / "a.obj").write_text(obj(*grid(3)))
    status, _, err = cli("solve", "a.obj", "--p", 3, *arguments)
    assert status == 2 and message in err and not (tmp_path / "hacked").exists()


@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf])
def test_a_bad_weight_is_refused_with_its_place(bad):
    with pytest.raises(plapeig.InputError, match=r"vertex 4\d.*0\.5, 0\.5"):
        plapeig.solve(SQUARE, 3, density=np.where(np.arange(81) == 40, bad, 1))


def test_robin_on_the_ball_converges_at_second_order():
    true = ROBIN.query("beta == 1 and p == 3")["unit_ball"].item()
    coarse, fine = (eigenvalue("ball", robin=1, refine=n) / true - 1 for n in (3, 4))
    assert 1.8 < np.log2(coarse / fine) < 2.2


@pytest.mark.parametrize("options", [{"tol": 1e-4}, {"refine": 10}])
@pytest.mark.slow
def test_a_narrow_feature_of_a_density_is_seen(options):
    """By shooting, the eigenvalue is 2.3923. Without the feature it is 3.5361."""
    found = eigenvalue("interval", density=lambda x: 1 + 50 * (abs(x[:, 0] - 0.3) < 0.005), **options)
    assert found == pytest.approx(2.3923, rel=2e-4)


@settings(max_examples=10)
@given(st.sampled_from(["square", "disk", "ball"]), st.integers(-30, 30))
def test_sampling_keeps_the_mass_of_a_spot_far_smaller_than_a_cell(domain, place):
    radius, centre = (0.08, [place / 100, 0.11, 0.07]) if domain == "ball" else (0.02, [place / 100, 0.11, 0])
    options = MeshOptions(refine=1, density=lambda x: 1 + 1e6 * (np.linalg.norm(x - centre, axis=1) < radius))
    level = prepare(domain, options).finest
    corners = level.mesh.vertices[level.mesh.cells]
    sizes = simplex_measures(corners if domain == "ball" else corners[:, :3])
    sizes += 0 if domain == "ball" else simplex_measures(corners[:, [0, 2, 3]])
    spot = np.pi * radius**2 * (4 * radius / 3 if domain == "ball" else 1)
    assert level.weights["density"].values.mean(axis=1) @ sizes / 1e6 == pytest.approx(spot, rel=0.4)


@pytest.mark.slow
def test_the_ridge_between_a_robin_side_and_a_dirichlet_one_is_not_midway():
    """At this p, u is linear near the Robin side, which so acts as a Dirichlet one β^(−1/(p−1)) further out."""
    conditions = {"robin": "1000:plane:1,0,0,0", "dirichlet": "plane:1,0,0,3"}
    found = eigenvalue([(0, 0), (3, 0), (3, 1), (0, 1)], 40, tol=1e-3, max_dofs=10_000, **conditions)
    assert found == pytest.approx(interval.eigenvalue(40, 3 + 1000 ** (-1 / 39)), rel=1e-3, abs=0)
