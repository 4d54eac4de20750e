"""From p = 1 to p = ∞."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import plapeig
from plapeig.exact import interval, radial
from plapeig.geometry.mesh.raw import from_arrays
from plapeig.geometry.prepare import MeshOptions, prepare
from plapeig.solver.limits.total_variation import lower_bound
from samples import DATA, L_SHAPE, cubes, grid, moved, side_by_side, triangles

SMALL_P = pd.read_csv(DATA / "small_p.csv").set_index("p")


@pytest.mark.parametrize("domain", ["interval", "disk", "ball", "hemisphere"])
def test_the_radial_equation_below_2(domain):
    for p in (1.01, 1.5):
        assert radial.eigenvalue(domain, p) == pytest.approx(SMALL_P.loc[p, domain], rel=1e-8)


def test_a_grid_agrees_with_an_independent_code_in_few_steps():
    results = plapeig.solve(moved(triangles(48), [0, 0, 0], 2), [1.05, 1.2, 1.5])
    assert results.table["eigenvalue"].tolist() == pytest.approx([2.17643, 2.70238, 3.56419], abs=1e-5)
    assert results[1.5].newton_steps <= 3 * 20 and results[1.05].upper_bound


def test_second_order_convergence_and_its_mesh_error():
    pairs = [plapeig.solve("disk", 1.5, refine=n, quadrature=3)[1.5] for n in (2, 3, 4)]
    errors = np.array([pair.eigenvalue for pair in pairs]) / radial.eigenvalue("disk", 1.5) - 1
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx([2, 2], abs=0.15)
    assert all(0.2 < pair.mesh_error / error < 5 for pair, error in zip(pairs, errors, strict=True))


@pytest.mark.parametrize(("p", "tol"), [(1.1, 1e-4), (1.01, 1e-2)])
def test_a_tolerance_is_met_below_2(p, tol):
    pair = plapeig.solve("disk", p, tol=tol)[p]
    assert pair.converged and 0 < pair.eigenvalue / radial.eigenvalue("disk", p) - 1 < pair.error_estimate <= tol


@pytest.mark.slow
def test_the_plateau_moves_to_the_lobe_that_is_best_near_1():
    """The square wins at p = 2, and the long lobe near p = 1."""
    lobes = shapely.union_all(
        [shapely.box(-6, -0.33, 0, 0.33), shapely.box(0, -0.1, 0.5, 0.1), shapely.box(0.5, -0.5, 1.5, 0.5)]
    )
    results = plapeig.solve(list(lobes.exterior.coords), [1, 1.02, 2], size=0.1)
    peaks = [results.mesh.vertices[pair.eigenfunction > 0.99, 0].mean() for pair in results]
    assert peaks[0] < 0 and peaks[1] < 0 < peaks[2]


def test_lobes_that_nearly_tie_are_told_apart():
    neck = triangles(2)[0] * [0.5, 0.25, 1] + [1, 0.375, 0], triangles(2)[1]
    vertices, cells = side_by_side(triangles(8), neck, moved(triangles(8), [1.5, 0, 0]))
    equal = plapeig.solve((vertices, cells), 1.5)[1.5]
    vertices[vertices[:, 0] == 2.5, 0] += 2e-5
    results = plapeig.solve((vertices, cells), 1.5)
    assert 1 - 3e-5 < results[1.5].eigenvalue / equal.eigenvalue < 1 - 3e-6
    assert results.mesh.vertices[results.eigenfunction(1.5).argmax(), 0] > 1.5


def convex_cheeger(corners):
    """For a polygon whose sides all touch one circle."""
    shape = shapely.Polygon(corners)
    return (shape.length + np.sqrt(4 * np.pi * shape.area)) / (2 * shape.area)


TRIANGLE = [(0, 0), (4, 0), (0, 1)]


@pytest.mark.parametrize(
    ("domain", "h"),
    [
        ("square", 1 + np.sqrt(np.pi) / 2),
        ("disk", 2),
        pytest.param(TRIANGLE, convex_cheeger(TRIANGLE), marks=pytest.mark.slow),
    ],
    ids=range(3),
)
def test_the_cheeger_constant_from_above(domain, h):
    (pair,) = plapeig.solve(domain, 1)
    assert 0 < pair.eigenvalue / h - 1 < 5e-3 and pair.root == pair.eigenvalue and set(pair.eigenfunction) == {0, 1}


@pytest.mark.slow
def test_free_boundary_is_no_perimeter_and_no_wall():
    results = plapeig.solve(moved(grid(8), [0, 0, 0], 2), [1, 1.5, np.inf], dirichlet="plane:1,0,0,0")
    assert results.table["root"].tolist() == pytest.approx([0.5, interval.eigenvalue(1.5, 4) ** (2 / 3), 0.5], rel=5e-3)
    assert results.eigenfunction(np.inf) == pytest.approx(results.mesh.vertices[:, 0] / 2)


@pytest.mark.parametrize(
    ("domain", "depth", "tol"),
    [
        (L_SHAPE, 2 - np.sqrt(2), 1e-8),
        ([(0, 0), (6, 0), (6, 1), (0, 1)], 0.5, 1e-6),
        ("disk", 1, 1e-3),
        ("hemisphere", 1, 1e-2),
    ],
    ids=range(4),
)
def test_the_largest_distance_to_a_tolerance(domain, depth, tol):
    (pair,) = plapeig.solve(domain, np.inf, tol=tol)
    assert pair.converged and abs(pair.root * depth - 1) <= pair.error_estimate <= tol and pair.eigenvalue is None


def test_the_distance_on_a_fine_surface_says_how_far_to_trust_it():
    vertices, cells = triangles(71)
    vertices[:, 2] = vertices[:, 0]
    (pair,) = plapeig.solve((vertices, cells), np.inf)
    assert abs(pair.root / 2 - 1) <= pair.mesh_error < 0.05


def test_the_cheeger_set_is_filled_in_its_picture():
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas = FigureCanvasAgg(figure := plapeig.solve("square", 1).plot())
    canvas.draw()
    x, y = figure.axes[0].transData.transform((0, 0)).astype(int)
    assert np.asarray(canvas.buffer_rgba())[-y, x, 2] < 100


def test_the_deepest_body_wins_in_a_volume_where_p_1_is_refused():
    two = (*side_by_side(cubes(3), moved(cubes(3), [2, 0, 0], 3)), "hexahedron")
    (pair,) = plapeig.solve(two, np.inf)
    assert (pair.root, pair.body) == (pytest.approx(1 / 1.5), 2)
    with pytest.raises(plapeig.InputError, match="In a volume"):
        plapeig.solve(two, [1, 2])


def test_one_call_spans_the_range_and_is_stored(cli, tmp_path):
    status, out, _ = cli("solve", "square", "--refine", 3, "--p", "inf", 3, 1.5, 1, "--json", "--out", "out")
    pairs = json.loads(out)["eigenpairs"]
    assert status == 0 and [pair["p"] for pair in pairs] == [1, 1.5, 3, "inf"] and pairs[-1]["eigenvalue"] is None
    table = plapeig.load(tmp_path / "out").table
    assert (
        table["root"].tolist() == [pair["root"] for pair in pairs] and (np.diff(table["p"] * table["root"]) > 0).all()
    )
    assert (
        b'"u_pinf"' in (tmp_path / "out/eigenfunctions.vtu").read_bytes() and (tmp_path / "out/contours.png").exists()
    )


@pytest.mark.slow
def test_two_ranks_agree_below_2(run):
    command = ("plapeig", "solve", "square", "--refine", 7, "--quadrature", 2, "--p", 1.2, "--json")
    done = run("mpiexec", "--oversubscribe", "-n", 2, *command)
    serial = plapeig.solve("square", 1.2, refine=7, quadrature=2)[1.2]
    assert json.loads(done.stdout)["eigenpairs"][0]["eigenvalue"] == pytest.approx(serial.eigenvalue, rel=1e-8)


@pytest.mark.slow
def test_the_cheeger_set_is_in_the_long_lobe_that_an_eigenfunction_passes_over():
    """A rectangle's Cheeger constant is known in closed form. The disk's is 1.5 % higher, and it wins at p = 1.05."""
    h = (4 - np.pi) / (7 - np.sqrt(25 + 6 * np.pi))
    disk = shapely.Point(-1.2, 0.5).buffer(2 / (1.015 * h), quad_segs=12)
    lobes = shapely.union_all([disk, shapely.box(-1, 0.49, 0.1, 0.51), shapely.box(0, 0, 6, 1)])
    results = plapeig.solve(list(lobes.exterior.coords), 1, tol=3e-3)
    assert results.converged and 0 < results[1].eigenvalue / h - 1 <= results[1].error_estimate <= 3e-3
    assert results.mesh.vertices[results.eigenfunction(1) > 0, 0].min() > -0.2


def test_the_dual_bound_on_the_cheeger_constant_converges_from_below():
    h, levels = 1 + np.sqrt(np.pi) / 2, (prepare("square", MeshOptions(refine=n)).finest for n in (3, 5))
    coarse, fine = (1 - lower_bound(level, 1e-5).value / h for level in levels)
    assert fine > 0 and 1.5 < np.log2(coarse / fine) / 2 < 2.5


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_the_dual_bound_on_a_crumpled_mesh_is_below_the_true_constant_and_near_it(seed):
    vertices, cells = triangles(10)
    inner = ((vertices > 0) & (vertices < 1))[:, :2].all(axis=1)
    vertices[inner, :2] += np.random.default_rng(seed).uniform(-0.03, 0.03, (inner.sum(), 2))
    level = prepare(from_arrays(vertices, cells), MeshOptions()).finest
    assert 0.98 < lower_bound(level, 1e-4).value / (2 + np.sqrt(np.pi)) < 1


@pytest.mark.parametrize("p", [1.1, 1.3])
@pytest.mark.slow
def test_a_stiff_layer_below_2_is_nearly_rigid(p):
    mesh, held = triangles(36, 6), ["plane:1,0,0,0", "plane:1,0,0,1"]
    middle = np.abs(mesh[0][mesh[1]].mean(axis=1)[:, 0] - 0.5) < 1 / 6
    stiff, stiffer = (plapeig.solve(mesh, p, dirichlet=held, stiffness=np.where(middle, a, 1)) for a in (300, 1e6))
    assert stiffer.converged and stiffer[p].eigenvalue == pytest.approx(stiff[p].eigenvalue, rel=2e-6)
    assert interval.eigenvalue(p, 1) < stiffer[p].eigenvalue < interval.eigenvalue(p, 2 / 3)


@pytest.mark.parametrize("length", [25, pytest.param(300, marks=pytest.mark.slow)])
def test_a_thin_outline_is_meshed_finely_enough_by_default(length):
    results = plapeig.solve([(0, 0), (length, 0), (length, 1), (0, 1)], [2, np.inf])
    assert 1 < results[2].eigenvalue / np.pi**2 < 1.1
    assert 0 <= results[np.inf].root / 2 - 1 + 1e-12 <= results[np.inf].mesh_error < 1e-3


@pytest.mark.slow
def test_a_piece_with_no_free_vertex_loses_at_the_limits():
    vertices, cells = triangles(4)
    mesh = np.vstack([vertices, 2 + 0.1 * np.eye(3) * (1, 1, 0) - (0, 0, 2)]), np.vstack([cells, 25 + np.arange(3)])
    assert [pair.root for pair in plapeig.solve(mesh, [1, np.inf])] == pytest.approx([2 + np.sqrt(np.pi), 2], rel=2e-3)
