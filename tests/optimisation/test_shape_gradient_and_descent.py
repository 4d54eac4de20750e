"""The shape gradient, and `plapeig optimise`."""

import json

import meshio
import numpy as np
import pandas as pd
import pytest
from PIL import Image

import plapeig
from plapeig.optimisation import descent
from samples import L_SHAPE, cubes, moved, obj, side_by_side, triangles

SCALENE = [(0, 0), (1.3, 0), (0.3, 0.9)]
FLAT = triangles(6)
BENT = FLAT[0] + np.outer(np.sin(2 * FLAT[0][:, 0]) * FLAT[0][:, 1], [0, 0, 0.4]), FLAT[1]


@pytest.mark.parametrize(
    ("mesh", "options"),
    [(FLAT, {"robin": 2, "density": 1 + np.arange(49) / 20}), (BENT, {})],
    ids=["robin and weights", "surface"],
)
def test_the_taylor_remainder_is_of_second_order(mesh, options):
    def solved(step):
        return plapeig.solve((mesh[0] + step * motion, mesh[1]), 3, quadrature=3, **options)

    motion = np.random.default_rng(0).normal(size=mesh[0].shape) * (np.ptp(mesh[0], axis=0) > 0)
    start = solved(0)
    slope = (start.shape_gradient(3)[start.vertex_of] * motion).sum()
    long, short = (solved(step)[3].eigenvalue - start[3].eigenvalue - step * slope for step in (4e-4, 2e-4))
    assert 1.9 < np.log2(long / short) < 2.1


def test_a_dilation_gives_minus_p_lambda_and_a_rigid_motion_nothing(tmp_path):
    results = plapeig.solve(BENT, 10, quadrature=3, out=tmp_path, shape_gradient=True)
    gradient, places = plapeig.load(tmp_path).shape_gradient(10) / results[10].eigenvalue, results.mesh.vertices
    assert (gradient * places).sum() == pytest.approx(-10, rel=1e-8)
    assert np.r_[gradient.sum(axis=0), np.cross(places, gradient).sum(axis=0)] == pytest.approx(0, abs=1e-8)
    written = meshio.read(tmp_path / "eigenfunctions.vtu").point_data["shape_gradient_p10"]
    assert written / results[10].eigenvalue == pytest.approx(gradient[results.vertex_of])


def test_a_multiple_eigenvalue_has_no_derivative():
    twins = plapeig.solve(side_by_side(FLAT, moved(FLAT, [2, 0, 0])), 3, quadrature=3)
    with pytest.raises(plapeig.NoDerivativeError, match="multiple"):
        twins.shape_gradient(3)


def test_a_triangle_ends_equilateral_after_an_interruption(cli, tmp_path, monkeypatch):
    (tmp_path / "a.json").write_text(json.dumps(SCALENE))
    command, on_new_mesh = (
        ("optimise", "a.json", "--p", 2, "--polygon", "--json", "--out", "best"),
        descent._on_new_mesh,
    )

    def interrupted(goal, shape, course, *others):
        if course.meshes:
            raise KeyboardInterrupt
        return on_new_mesh(goal, shape, course, *others)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(descent, "_on_new_mesh", interrupted)
        cli(*command)
    status, out, err = cli(*command)
    found = json.loads(out)
    assert status == 0 and found["converged"] and len(found["outline"]) == 3 and "resuming" in err
    assert found["final"]["area"] == pytest.approx(1.3 * 0.9 / 2, rel=1e-9)
    assert 0 < found["final"]["eigenvalue"] * found["final"]["area"] / (4 * np.pi**2 / np.sqrt(3)) - 1 < 2e-4
    again = plapeig.solve(tmp_path / "best/outline.json", 2, tol=1e-4)[2].eigenvalue
    assert again == pytest.approx(found["final"]["eigenvalue"], rel=1e-4)
    assert len(pd.read_csv(tmp_path / "best/history.csv")) == found["iterations"] + 1
    assert Image.open(tmp_path / "best/shapes.gif").n_frames > 2


def test_an_l_shape_ends_as_a_disk():
    optimum = plapeig.optimise(L_SHAPE, 2, tol=1e-3)
    assert optimum.converged and optimum.final.area == pytest.approx(3, rel=1e-9)
    assert 0 < optimum.final.eigenvalue * 3 / (np.pi * 2.404825557695773**2) - 1 < 2e-3


def test_maximising_with_nothing_fixed_has_no_optimum(cli, tmp_path):
    (tmp_path / "a.json").write_text(json.dumps(SCALENE))
    status, out, err = cli("optimise", "a.json", "--p", 2, "--maximise", "--json")
    assert status == 3 and "no optimum" in err and not json.loads(out)["converged"]


def test_a_surface_and_a_volume_are_refused(cli, tmp_path):
    (tmp_path / "a.obj").write_text(obj(*BENT))
    status, _, err = cli("optimise", "a.obj", "--p", 3)
    assert status == 2 and "a surface" in err
    with pytest.raises(plapeig.InputError, match="a volume"):
        plapeig.optimise((*cubes(2), "hexahedron"), 3)


def test_a_fixed_side_stays_and_the_triangle_on_it_ends_isosceles(cli, tmp_path):
    """With its base and its area fixed, the apex can only slide, and Steiner's symmetrisation lowers λ."""
    (tmp_path / "a.json").write_text("[[0, 0], [2, 0], [0.4, 1]]")
    status, out, _ = cli("optimise", "a.json", "--p", 2, "--polygon", "--fixed", "plane:0,1,0,0", "--json")
    corners = np.array(sorted(json.loads(out)["outline"]))
    assert status == 0 and corners[[0, 2]] == pytest.approx(np.array([[0, 0], [2, 0]]), abs=1e-12)
    assert corners[1, 0] == pytest.approx(1, abs=0.02) and corners[1, 1] == pytest.approx(1)
