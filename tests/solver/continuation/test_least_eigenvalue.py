"""The least eigenvalue on domains where places compete for the peak, and the problem as it was asked."""

import sys
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
import shapely
from scipy.spatial import Delaunay

import plapeig
from plapeig.exact import interval, radial
from plapeig.geometry.distance.ridges import for_ridges
from plapeig.geometry.mesh.raw import from_arrays
from plapeig.geometry.prepare import MeshOptions, prepare
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.results.eigenpair import Eigenpair
from plapeig.solver.checks import WholeMesh, against_default_method
from samples import L_SHAPE, ROOT, cubes, grid, moved, side_by_side, triangles

# The long lobe wins at p = 2, and the square from about p = 9.
LOBES = shapely.union_all(
    [shapely.box(-3, -0.425, 0, 0.425), shapely.box(0, -0.05, 0.5, 0.05), shapely.box(0.5, -0.5, 1.5, 0.5)]
)
DUMBBELL, STRIP = list(LOBES.exterior.coords), [(0, 0), (6, 0), (6, 1), (0, 1)]


@pytest.mark.slow
def test_the_peak_changes_lobes_under_a_tolerance():
    results = plapeig.solve(DUMBBELL, 10, tol=1e-2)
    assert results[10].eigenvalue == pytest.approx(35320, rel=1e-2)
    assert results.eigenfunction(10)[results.mesh.vertices[:, 0] < -0.5].max() < 1e-3


@pytest.mark.slow
def test_a_lobe_that_loses_only_on_coarse_cells_wins():
    """The left lobe is 3 % larger, but its first cells are so large that it seems far worse."""
    fine, neck = moved(triangles(16), [1.25, 0, 0]), (triangles(1)[0] * [0.25, 0.125, 1] + [1, 0, 0], triangles(1)[1])
    mesh = side_by_side(moved(triangles(1), [-0.03, 0, 0], 1.03), neck, fine)
    assert plapeig.solve(mesh, 10, tol=1e-2)[10].eigenvalue == pytest.approx(34.9565 * (2 / 1.03) ** 10, rel=1e-2)


@pytest.mark.slow
def test_a_fixed_mesh_is_below_each_of_its_lobes_whatever_else_is_asked():
    whole = plapeig.solve(DUMBBELL, [3, 9, 100], refine=1)
    for keep in ("-1,0,0,-0.25", "1,0,0,0.25"):
        part = plapeig.solve(DUMBBELL, [3, 9, 100], refine=1, keep=keep)
        assert whole.converged and part.converged and (whole.table["root"] <= part.table["root"] * (1 + 1e-7)).all()
    assert plapeig.solve(DUMBBELL, 9, refine=1)[9].eigenvalue == pytest.approx(whole[9].eigenvalue, rel=2e-6)
    assert whole.eigenfunction(100)[whole.mesh.vertices[:, 0] < -0.5].max() < 0.01


def test_equal_lobes_tie():
    neck = triangles(2)[0] * [0.5, 0.25, 1] + [1, 0.375, 0], triangles(2)[1]
    lobes = [moved(triangles(8), [1.5 * n, 0, 0]) for n in range(4)]
    three, four = (side_by_side(*lobes[:n], *(moved(neck, [1.5 * k, 0, 0]) for k in range(n - 1))) for n in (3, 4))
    one, other = (plapeig.solve(mesh, [30], quadrature=3)[30] for mesh in (three, four))
    assert one.converged and one.eigenvalue == pytest.approx(other.eigenvalue, rel=1e-6)


@pytest.mark.slow
def test_the_papers_method_is_reported_on_the_least_branch_and_withheld_on_another():
    options = {"quadrature": 2, "size": 0.2, "refine": 1}
    least = plapeig.solve(DUMBBELL, [3, 14], **options)
    paper = plapeig.solve(DUMBBELL, [3, 14], method="paper", rescale="distance", max_steps=200, **options)
    assert paper[3].eigenvalue == pytest.approx(least[3].eigenvalue, rel=1e-6)
    assert paper[14].root is None and not paper.converged
    higher = against_default_method(replace(least[14], root=1.0001 * least[14].root), least[14])
    assert higher.root is None and "not the least" in higher.message


@pytest.mark.parametrize("polygon", [STRIP, [(0, 0), (1, 0), (-0.6, 0.15)]])
@pytest.mark.slow
def test_underflow_does_not_withhold_the_eigenvalue(polygon):
    results = plapeig.solve(polygon, [50, 100], refine=2)
    assert results.converged and 100 * results[100].root > 50 * results[50].root and results[100].message is None


@pytest.mark.slow
def test_a_long_ridge_meets_its_tolerance():
    pair = plapeig.solve(STRIP, 50, tol=1e-2, max_dofs=30_000)[50]
    assert pair.converged and 1 < pair.eigenvalue / (2**50 * interval.eigenvalue(50)) < 1.01


def test_corridors_get_no_layers_once_the_peak_has_left_them_for_the_corners():
    # The corners are 2 − √2 deep, and the corridors 1/2.
    frame = plapeig.Polygon([(0, 0), (4, 0), (4, 4), (0, 4)], [[(1, 1), (3, 1), (3, 3), (1, 3)]])
    level = prepare(frame, MeshOptions(size=1, refine=2)).finest
    assert for_ridges(level, 10).has_layers and not for_ridges(level, 50).has_layers


@pytest.mark.slow
def test_a_curved_ridge_meets_its_tolerance():
    circle = np.exp(2j * np.pi * np.arange(128) / 128).view(float).reshape(-1, 2)
    pair = plapeig.solve(plapeig.Polygon(circle, [circle / 2]), 50, tol=1e-2, max_dofs=30_000)[50]
    # A bend hardly changes λ from that of a straight strip, whose width here lies between these two.
    wide, narrow = (interval.eigenvalue(50) / half**50 for half in ((1 - np.cos(np.pi / 128) / 2) / 2, 0.2498))
    assert pair.converged and 0.95 * wide < pair.eigenvalue < 1.01 * narrow


@pytest.mark.slow
def test_a_slice_of_the_gauntlet(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from gauntlet import judge

    rows = [row for seed in (4, 107) for row in judge(seed)]
    assert len(rows) == 12 and not any(row["wrong"] or row["failed"] for row in rows)


@pytest.mark.parametrize("seed", [2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 1, 3, 5))])
def test_a_slice_of_the_random_problems(run, seed):
    done = run(sys.executable, ROOT / "benchmarks/random_problems.py", "--first", seed, "--requests", 1, "--jobs", 1)
    assert "0 wrong, 100.0% converged" in done.stdout, done.stderr


@pytest.mark.slow
def test_coarse_obtuse_tetrahedra_whose_eigenfunction_changes_sign():
    points = np.random.default_rng(4).random((120, 3)) * [8, 1, 1]
    mesh = points, Delaunay(points).simplices, "tetrahedron"
    newton, paper = (plapeig.solve(mesh, 3, quadrature=2, method=name)[3] for name in ("newton", "paper"))
    assert newton.eigenfunction.min() < 0 and newton.eigenvalue == pytest.approx(paper.eigenvalue, rel=1e-6)


@pytest.mark.parametrize("options", [{"tol": 1e-3}, {"refine": 4}])
def test_a_plane_that_crosses_cells_cuts_them(options):
    results = plapeig.solve(moved(triangles(4), [0, 0, 0], 2), 2, dirichlet=["boundary", "plane:1,1,0,2"], **options)
    assert 1 < results[2].eigenvalue / (1.25 * np.pi**2) < 1.003 and "cut along" in results.repairs


def test_a_plane_cuts_tetrahedra():
    pair = plapeig.solve((*cubes(6), "hexahedron"), 2, dirichlet="plane:1,0,0,0.3", refine=1)[2]
    assert 1 < pair.eigenvalue / (np.pi / 1.4) ** 2 < 1.005


def test_a_vertex_that_another_body_holds_stays_held():
    flag = triangles(2)[0][:, [0, 2, 1]] / 4 + [0.5, 0.5, 0], triangles(2)[1]
    flag[0][:, 2] += flag[0][:, 0] - 0.5
    results = plapeig.solve(side_by_side(triangles(8), flag), 4)
    pinned = plapeig.solve(triangles(8), 4, dirichlet=["boundary", "point:0.5,0.5,0"])
    assert (
        results[4].eigenvalue == pytest.approx(pinned[4].eigenvalue)
        and not results.eigenfunction(4)[results.held].any()
    )


def test_adapting_keeps_cells_that_have_no_free_vertex():
    """Each square has two such cells, and the larger square wins."""
    two = side_by_side(triangles(6), moved(triangles(6), [2, 0, 0], 2))
    assert plapeig.solve(two, 2, tol=1e-4)[2].eigenvalue == pytest.approx(np.pi**2 / 2, rel=1e-4)


def test_a_result_that_fails_on_the_whole_mesh_is_withheld():
    right = plapeig.solve(grid(4), 3, quadrature=2)[3]
    whole = WholeMesh(Problem(prepare(from_arrays(*grid(4)), MeshOptions())), SolverOptions(quadrature=2))
    for root, u, reason in (
        (right.root, right.eigenfunction + 0.1, "vanish"),
        (0.99 * right.root, right.eigenfunction, "quotient"),
    ):
        checked = whole.checked(Eigenpair(3, True, 1, root, u, quadrature_points=2), in_pieces=True)
        assert checked.root is None and not checked.converged and reason in checked.message
    assert whole.checked(right, in_pieces=True) is right


def test_a_firedrake_mesh_keeps_its_interior_markers():
    mesh = fd.UnitSquareMesh(16, 16)
    x, _ = fd.SpatialCoordinate(mesh)
    line = fd.Function(fd.FunctionSpace(mesh, "HDiv Trace", 0)).interpolate(fd.conditional(abs(x - 0.25) < 1e-9, 1, 0))
    pair = plapeig.solve(fd.RelabeledMesh(mesh, [line], [5]), 2, dirichlet="tag:5")[2]
    assert pair.eigenvalue == pytest.approx((np.pi / 1.5) ** 2, rel=3e-3)


@pytest.mark.slow
def test_a_flattened_mesh_gives_no_upper_bound():
    flat = fd.UnitSquareMesh(4, 4)
    x, y = fd.SpatialCoordinate(flat)
    curved = fd.Mesh(fd.Function(fd.VectorFunctionSpace(flat, "Lagrange", 2)).interpolate(fd.as_vector([x, y + x * x])))
    vertices, cells = grid(4)
    saddle = vertices + np.outer(vertices[:, 0] * vertices[:, 1], [0, 0, 1]), cells
    assert plapeig.solve(flat, 2)[2].upper_bound and not plapeig.solve(curved, 2)[2].upper_bound
    assert plapeig.solve(saddle, 2)[2].upper_bound and not plapeig.solve(saddle, 2, tol=0.1)[2].upper_bound


@pytest.mark.parametrize("method", ["newton", "paper"])
@pytest.mark.parametrize(
    ("options", "converging"),
    [
        ({"snes_type": "ksponly"}, "newton"),
        ({"snes_convergence_test": "skip", "snes_max_it": 2}, "newton"),
        ({"snes_rtol": 0.5, "eps_tol": 0.1}, "newton paper"),
        ({"pc_type": "jacobi", "ksp_type": "preonly"}, ""),
        ({"eps_smallest_real": None}, "newton paper"),
    ],
    ids=str,
)
def test_no_petsc_option_passes_a_wrong_value(method, options, converging):
    shared = {"refine": 2, "quadrature": 3, "max_steps": 100}
    right = plapeig.solve("disk", [2, 10], **shared)
    linear, other = plapeig.solve("disk", [2, 10], method=method, petsc_options=options, **shared)
    assert linear.eigenvalue == pytest.approx(right[2].eigenvalue, rel=1e-9)
    assert other.eigenvalue == (pytest.approx(right[10].eigenvalue, rel=1e-6) if method in converging else None)


def test_another_snes_prepares_the_way_and_an_unused_option_is_named(cli):
    status, out, err = cli(
        "solve", "disk", "--refine", 2, "--quadrature", 3, "--p", 10, "--petsc", "-snes_type ksponly -snes_moniter"
    )
    assert status == 0 and "80.7838" in out and "never used -snes_moniter." in err


@pytest.mark.parametrize(
    ("domain", "refine", "truths"),
    [
        ("disk", 4, {p: radial.eigenvalue("disk", p) for p in (2, 10, 50, 100)}),
        ("hemisphere", 3, {p: radial.eigenvalue("hemisphere", p) for p in (3, 10)}),
        ("interval", 3, {p: interval.eigenvalue(p) for p in (2, 10, 100)}),
        # Away from p = 2 these are the lower ends of an independent code's enclosures, which are 5e-4 wide at most.
        (L_SHAPE, 0, {2: 9.6397238, 3: 23.98474, 10: 3788.703, 50: 5.74288e13}),
        (moved(triangles(40, 8), [0, 0, 0], 2), 0, {2: np.pi**2 / 2, 10: 34.9565}),
    ],
    ids=range(5),
)
def test_mesh_error_is_near_the_true_error(domain, refine, truths):
    for pair in plapeig.solve(domain, list(truths), refine=refine):
        error = pair.eigenvalue / truths[pair.p] - 1
        assert error > 1e-3 and (0.2 < pair.mesh_error / error < 5 if error < 0.5 else pair.mesh_error > 0.25)


def test_a_large_mesh_error_gets_one_line_unless_it_is_skipped(cli):
    command = ("solve", "disk", "--refine", 3, "--p", 2, 30, 50, "--quiet")
    _, out, err = cli(*command)
    assert "mesh error" in out and err.count("\n") == 1 and "p = 30, 50" in err and "--tol" in err
    for skipped in (["--no-estimate"], ["--quadrature", "paper"]):
        _, out, err = cli(*command, *skipped, "--json")
        assert out.count('"mesh_error": null') == 3 and not err


def test_a_point_without_capacity_has_an_unbounded_mesh_error(cli):
    _, out, _ = cli("solve", "square", "--refine", 3, "--dirichlet", "point:0,0,0", "--p", 2)
    assert "e+99" not in out and out.count("unbounded") == 2 and "says nothing" in out
    assert plapeig.solve(grid(8), 2, dirichlet="point:0,0,0")[2].mesh_error > 1e9


SWEEP = """
from mpi4py import MPI
import plapeig
rank = MPI.COMM_WORLD.rank
if rank == 1:
    print("alone", round(plapeig.solve("square", 2, refine=7, comm=MPI.COMM_SELF)[2].eigenvalue, 2), flush=True)
(own,) = plapeig.solve("interval", 2 + rank, quadrature=2, comm=MPI.COMM_SELF)
print("own", round(own.eigenvalue, 2), flush=True)
for arguments in ({"p": 2 + rank}, {"p": 3 - 3 * rank}, {"p": 2, "refine": 2 + rank}):
    try:
        plapeig.solve("square", **arguments)
    except plapeig.InputError as error:
        print("refused", error, flush=True)
print("shared", round(plapeig.solve("square", 2, refine=7)[2].eigenvalue, 2), flush=True)
"""


# Unbuffered, the words of two ranks would mix.
WHOLE_LINES = {"PYTHONUNBUFFERED": ""}


@pytest.mark.slow
def test_ranks_solve_apart_or_agree(run):
    done = run("mpiexec", "--oversubscribe", "-n", 2, sys.executable, "-c", SWEEP, timeout=200, environment=WHOLE_LINES)
    assert done.returncode == 0, done.stderr
    counts = {
        "alone 4.94": 1,
        "own 2.47": 1,
        "own 3.54": 1,
        "differ in p.": 2,
        "out of range": 2,
        "differ in refine": 2,
        "shared 4.94": 2,
    }
    assert {text: done.stdout.count(text) for text in counts} == counts
