"""Causes of needless work. Each test counts meshes or unknowns, and none is timed."""

import sys

import numpy as np
import pytest
from scipy.special import jn_zeros

import plapeig
from samples import ROOT, triangles


def checkerboard(contrast):
    vertices, cells = triangles(4)
    stiffness = np.where((vertices[cells].mean(axis=1)[:, :2] - 0.5).prod(axis=1) > 0, contrast, 1.0)
    posed = {"source": 0, "dirichlet": "plane:1,0,0,0", "value": "1:plane:1,0,0,1", "stiffness": stiffness}
    return plapeig.poisson((vertices, cells), 2, tol=1e-2, **posed)[2]


@pytest.mark.slow
def test_materials_that_meet_crosswise_are_graded_into():
    """By Keller's duality the energy is the root of the contrast."""
    found = checkerboard(100)
    assert found.converged and abs(found.energy / 10 - 1) <= found.error_estimate and found.dofs < 20_000


def test_a_singular_point_beyond_round_off_is_named():
    found = checkerboard(1000)
    assert not found.converged and "singular at (0.5, 0.5)" in found.message and found.dofs < 20_000


@pytest.mark.slow
def test_the_benchmark_s_requests_stay_small(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from slow_cases import write_inputs

    write_inputs(tmp_path)
    assert plapeig.solve(tmp_path / "ring.json", 50, tol=1e-2)[50].dofs < 10_000
    assert plapeig.solve(tmp_path / "lobes.json", 1, tol=1e-3)[1].dofs < 20_000
    ninth = plapeig.solve(tmp_path / "disks.svg", 2, count=9, tol=1e-7).eigenpairs[-1]
    assert ninth.dofs < 20_000
    assert abs(ninth.eigenvalue / jn_zeros(2, 1)[0] ** 2 - 1) < ninth.error_estimate


@pytest.mark.parametrize(("height", "kept"), [(1.0, 1), (1.001, 2)])
def test_only_a_true_symmetry_makes_two_saddles_one(height, kept):
    from plapeig.geometry.prepare import MeshOptions, prepare
    from plapeig.options import SolverOptions
    from plapeig.solver.adaptive.adapted import Adapted, first_branch
    from plapeig.solver.adaptive.triangulation import Triangulation
    from plapeig.solver.fem.forms import Forms
    from plapeig.solver.saddles.symmetry import without_images
    from plapeig.solver.state import Solution

    mesh = Triangulation.of(
        prepare(plapeig.Polygon([(0, 0), (1, 0), (1, height), (0, height)]), MeshOptions(size=0.2)).finest, None
    )
    branch = first_branch(mesh, 3, Forms(), SolverOptions())
    x, y = (np.pi * mesh.places(branch.space.V)[:, :2] / [1, height]).T
    modes = (np.sin(2 * x) * np.sin(y), np.sin(x) * np.sin(2 * y))
    assert len(without_images([Adapted(mesh, branch, Solution(3, u, 1)) for u in modes], 1e-4)) == kept


def test_each_row_is_shown_before_the_next_is_begun(cli):
    status, _, err = cli("solve", "disk", "--refine", 2, "--p", 3, 4, "--quadrature", 3)
    assert status == 0 and 0 < err.index("finished p = 3: eigenvalue") < err.index("solving at p = 4")


def test_compiling_is_announced_and_needs_no_cache_of_the_user_s(run, tmp_path):
    (tmp_path / "file").touch()
    empty = {"PYOP2_CACHE_DIR": str(tmp_path / "kernels"), "XDG_CACHE_HOME": str(tmp_path / "file/cache")}
    command = (sys.executable, "-m", "plapeig", "solve", "interval", "--p", 2, "--count", 2, "--no-estimate")
    done = run(*command, environment=empty)
    assert done.returncode == 0 and done.stderr.count("compiling kernels") == 1, done.stderr


@pytest.mark.slow
def test_the_estimate_holds_round_a_hole_although_the_drop_rises_on_the_way():
    """With --tol 1e-3, the upper bound is 7.1704e16."""
    circles = [
        (x + r * np.exp(2j * np.pi * np.arange(n) / n)).view(float).reshape(-1, 2)
        for x, r, n in ((0, 1, 64), (0.3, 0.3, 48))
    ]
    pair = plapeig.solve(plapeig.Polygon(circles[0], circles[1:]), 50, tol=1e-2)[50]
    assert pair.converged and 0 < pair.eigenvalue / 7.165e16 - 1 < pair.error_estimate
