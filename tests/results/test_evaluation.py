"""u at any point, against exact eigenfunctions."""

import sys
import tarfile

import firedrake as fd
import meshio
import numpy as np
import pytest
from scipy.special import j0, j1, jn_zeros

import plapeig
from plapeig.exact import interval
from samples import DATA, grid, moved, side_by_side, triangles

POINTS = np.random.default_rng(0).uniform(0, 1, (200, 2))


def test_sin_p():
    results, x = plapeig.solve("interval", 3, tol=1e-9), np.linspace(-1, 1, 101)
    assert results.evaluate(3, x) == pytest.approx(interval.eigenfunction(x, 3), abs=2e-5)
    assert np.isnan(results.evaluate(3, [[1.001, 0], [0, 0.1]])).all()


def test_a_rectangle_far_from_the_origin(tmp_path):
    corner = np.array([100, -50])
    results = plapeig.solve(corner + np.array([(0, 0), (2, 0), (2, 1), (0, 1)]), 2, tol=1e-9, out=tmp_path)
    (x, y), places = np.pi * POINTS.T, corner + POINTS * [2, 1]
    slopes = np.pi * np.column_stack([np.cos(x) * np.sin(y) / 2, np.sin(x) * np.cos(y), 0 * x])
    assert results.evaluate(2, places) == pytest.approx(np.sin(x) * np.sin(y), abs=1e-7)
    assert plapeig.load(tmp_path).gradient(2, places) == pytest.approx(slopes, abs=1e-6)
    assert results.eigenfunction(2) == pytest.approx(results.evaluate(2, results.mesh.vertices), abs=1e-9)
    u = results.function(2)
    X = fd.SpatialCoordinate(u.function_space().mesh())
    assert fd.assemble(X[0] * u * fd.dx) == pytest.approx(101 * 8 / np.pi**2, rel=1e-7)
    written = meshio.read(tmp_path / "adapted_p2.vtu")
    assert len(written.points) > 20_000
    assert written.point_data["u"][::50] == pytest.approx(results.evaluate(2, written.points[::50]), abs=1e-9)


def test_the_disk_up_to_its_circle():
    results, k = plapeig.solve("disk", 2, tol=1e-8), jn_zeros(0, 1)[0]
    r, θ = np.append(POINTS[:, 0], [1] * 20), 2 * np.pi * np.append(POINTS[:, 1], POINTS[:20, 0])
    outwards = np.column_stack([np.cos(θ), np.sin(θ), 0 * θ])
    assert results.evaluate(2, r[:, None] * outwards) == pytest.approx(j0(k * r), abs=1e-7)
    assert results.gradient(2, r[:, None] * outwards) == pytest.approx(-k * j1(k * r)[:, None] * outwards, abs=1e-5)
    assert np.isnan(results.evaluate(2, [*1.00001 * outwards, [np.nan, 0, 0], [0, 0, 0.1]])).all()
    assert np.linalg.norm(results.mesh.vertices[results.held], axis=1) == pytest.approx(1)
    assert fd.assemble(1 * fd.dx(results.function(2).function_space().mesh())) == pytest.approx(np.pi, rel=1e-9)


def test_on_a_surface_the_nearest_point_is_taken():
    results = plapeig.solve("hemisphere", 2, tol=1e-5)
    ways = np.column_stack([POINTS - 0.5, POINTS[::-1, 0] / 3 + 0.01])
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    for distance in (0.4, 2 / np.pi, 3):
        assert results.evaluate(2, distance * ways) == pytest.approx(ways[:, 2], abs=5e-4)
    assert (results.gradient(2, ways) * ways).sum(axis=1) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("tol", [None, 1e-3])
def test_u_is_zero_on_another_body(tol):
    results = plapeig.solve(side_by_side(grid(6), moved(grid(6), (2, 0, 0), 0.5)), 3, tol=tol)
    assert results.evaluate(3, [(0.5, 0.5), (2.25, 0.25), (1.5, 0.5)]) == pytest.approx(
        [1, 0, np.nan], abs=1e-3, nan_ok=True
    )


@pytest.mark.parametrize("mesh", [grid(5), triangles(5)])
def test_a_fixed_mesh_s_function_has_its_eigenvalue(mesh):
    results = plapeig.solve(mesh, 2)
    u = results.function(2)
    assert fd.assemble(fd.grad(u) ** 2 * fd.dx) / fd.assemble(u**2 * fd.dx) == pytest.approx(results[2].eigenvalue)
    with pytest.raises(plapeig.InputError, match="shape"):
        results.evaluate(2, np.zeros((5, 4)))


def test_older_formats_evaluate_in_their_degree_without_firedrake(run, tmp_path):
    with tarfile.open(DATA / "stored-0.2.0.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    script = """
import sys, numpy as np, plapeig
sys.modules["firedrake"] = None
for path in sys.argv[1:]:
    results = plapeig.load(path)
    pair = results.eigenpairs[0]
    mesh, u = (pair.adapted.mesh, pair.adapted.values) if pair.adapted else (results.mesh, pair.eigenfunction)
    assert np.allclose(results.evaluate(pair.p, mesh.vertices[mesh.cells].mean(axis=1)), u[mesh.cells].mean(axis=1))
"""
    done = run(sys.executable, "-c", script, DATA / "results-format-1.npz", "adapted.npz", "second.npz")
    assert done.returncode == 0, done.stderr
