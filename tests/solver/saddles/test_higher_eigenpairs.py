"""More eigenpairs than the first two."""

import json

import meshio
import numpy as np
import pytest

import plapeig
from morse import morse_index
from plapeig.errors import ConvergenceError
from plapeig.exact import interval
from plapeig.pictures.style import line
from samples import L_SHAPE, PLAPEIG, ROOT, grid, moved, side_by_side, triangles

# From hjrrockies/lappy, by the method of particular solutions.
L_SPECTRUM = [9.639723844022, 15.197251926454, 19.739208802179, 29.521481114145, 31.912635957138, 41.474509890215,
              44.948487781351, 49.348022005447, 49.348022005447, 56.709609887385]  # fmt: skip


def l_grid():
    vertices, cells = triangles(24)
    x, y, _ = (2 * vertices[cells].mean(axis=1) - 1).T
    return 2 * vertices - [1, 1, 0], cells[(x < 0) | (y > 0)]


def test_a_grid_has_its_exact_discrete_spectrum_with_multiplicities():
    cosines = np.cos(np.pi * np.arange(1, 12) / 12)
    along = 6 * 144 * (1 - cosines) / (2 + cosines)
    results = plapeig.solve(grid(12), 2, count=60)
    assert results.table["eigenvalue"].tolist() == pytest.approx(
        np.sort((along + along[:, None]).ravel())[:60], rel=1e-10
    )
    mass = np.kron(*[np.eye(13) * 4 + np.eye(13, k=1) + np.eye(13, k=-1)] * 2)
    modes = np.array([results.on_input_vertices(2, index) for index in range(1, 61)])
    gram = modes @ mass @ modes.T
    assert gram / gram.diagonal() == pytest.approx(np.eye(60), abs=1e-8)
    assert results[2].index == 1


def test_no_copy_is_missed_on_many_equal_bodies():
    bodies = side_by_side(*(moved(grid(4), (2 * n, 0, 0)) for n in range(12)))
    results, one = plapeig.solve(bodies, 2, count=14), plapeig.solve(grid(4), 2, count=2)
    assert [pair.eigenvalue for pair in results] == pytest.approx([one[2].eigenvalue] * 12 + [one[2, 2].eigenvalue] * 2)
    assert sorted(pair.body for pair in results.eigenpairs[:12]) == list(range(1, 13))


def test_the_l_shape_s_first_ten_meet_a_tight_tolerance():
    for pair, true in zip(plapeig.solve(L_SHAPE, 2, count=10, tol=1e-8), L_SPECTRUM, strict=True):
        assert pair.converged and abs(pair.eigenvalue / true - 1) < pair.error_estimate < 1e-8


def test_many_modes_get_the_high_degree_at_a_moderate_tolerance():
    exact = np.sort([np.pi**2 * (m**2 + (n / 1.7) ** 2) for m in range(1, 9) for n in range(1, 14)])[:30]
    results = plapeig.solve([(0, 0), (1, 0), (1, 1.7), (0, 1.7)], 2, count=30, tol=1e-5)
    assert results.converged and results[2].dofs < 8000
    assert all(abs(pair.eigenvalue / true - 1) < pair.error_estimate for pair, true in zip(results, exact, strict=True))


@pytest.mark.parametrize("dirichlet", ["boundary", "none"])
def test_a_high_index_needs_more_unknowns_than_the_usual_first_mesh_has(dirichlet):
    (pair,) = plapeig.solve("interval", 2, index=120, tol=1e-4, dirichlet=dirichlet)
    assert abs(pair.eigenvalue / ((120 - (dirichlet == "none")) * np.pi / 2) ** 2 - 1) < pair.error_estimate < 1e-4


def test_the_first_mesh_of_a_drum_meets_a_tight_tolerance():
    # The value is Driscoll's. Netgen leaves wide cells at the re-entrant corners.
    drum = [(-1, -1), (1, -1), (1, -3), (3, -1), (3, 1), (-1, 1), (-1, 3), (-3, 1)]
    (pair,) = plapeig.solve(drum, 2, tol=1e-8)
    assert len(pair.cycles) == 1 and abs(pair.eigenvalue / 2.5379439998 - 1) < pair.error_estimate < 1e-8


@pytest.mark.parametrize("tol", [None, 1e-4])
def test_with_nothing_held_the_first_is_the_constant(cli, tol):
    extra = ("--tol", tol) if tol else ()
    status, out, _ = cli("solve", "interval", "--p", 2, 3, "--count", 4, "--dirichlet", "none", "--json", *extra)
    pairs = json.loads(out)["eigenpairs"]
    assert status == 0 and [(pair["p"], pair["index"]) for pair in pairs] == [
        (p, k) for p in (2, 3) for k in (1, 2, 3, 4)
    ]
    exact = [k**p * interval.eigenvalue(p) for p in (2, 3) for k in range(4)]
    assert [pair["eigenvalue"] for pair in pairs] == pytest.approx(exact, rel=tol or 1e-3)


@pytest.mark.parametrize(("p", "index", "value"), [(1.5, 5, 14.4799304), (3, 4, 123.7840491), (10, 3, 49377.32368)])
def test_higher_eigenpairs_agree_with_an_independent_code(p, index, value):
    results = plapeig.solve(l_grid(), p, index=index)
    pair = results[p]
    assert pair.eigenvalue == pytest.approx(value, rel=2e-6) and not pair.upper_bound
    assert morse_index(results, pair) == pair.morse_index == index - 1


@pytest.mark.slow
def test_the_square_s_double_eigenvalue_splits():
    values = [plapeig.solve("square", 2.2, index=index, tol=1e-4)[2.2].eigenvalue for index in (5, 6)]
    assert values == pytest.approx([32.4595, 33.172], rel=1e-4)


def test_the_spectra_of_two_bodies_are_merged_at_each_p():
    one = plapeig.solve(triangles(8), 3, count=3).table["eigenvalue"]
    both = plapeig.solve(side_by_side(triangles(8), moved(triangles(8), (2, 0, 0), 0.8)), 3, count=4)
    assert both.table["eigenvalue"].tolist() == pytest.approx(sorted([*one, *one / 0.8**3])[:4], rel=1e-6)


def test_the_files_and_the_output_know_the_index(cli, tmp_path):
    status, out, err = cli("solve", "square", "--refine", 4, "--p", 2, 2.5, "--count", 3, "--out", "out")
    assert status == 0 and "index" in out and err.count("min-max") == 1
    stored, arrays = plapeig.load(tmp_path / "out"), meshio.read(tmp_path / "out/eigenfunctions.vtu").point_data
    assert arrays["u_p2.5_k3"] == pytest.approx(stored.evaluate(2.5, stored.mesh.vertices, index=3), abs=1e-12)
    assert len(stored.plot().axes) == 7 and len(stored.plot_eigenvalues().axes[0].lines) == 3


def test_the_curves_of_twenty_indices_all_look_different():
    assert len({str(line(number)) for number in range(20)}) == 20


def test_one_failure_leaves_the_others_and_a_checkpoint_keeps_them(monkeypatch, tmp_path):
    from plapeig.solver.saddles.higher import HigherOnMesh

    solve, asked, trouble = HigherOnMesh.solve, [], {3: ConvergenceError(3, "made to fail", ""), 5: KeyboardInterrupt()}

    def troubled(self, p):
        asked.append(self.index)
        if self.index in trouble:
            raise trouble[self.index]
        return solve(self, p)

    monkeypatch.setattr(HigherOnMesh, "solve", troubled)
    with pytest.raises(KeyboardInterrupt):
        plapeig.solve(triangles(10), 3, count=5, checkpoint=tmp_path)
    del trouble[5]
    results = plapeig.solve(triangles(10), 3, count=5, checkpoint=tmp_path)
    assert [pair.converged for pair in results] == [True, True, False, True, True] and asked == [3, 4, 5, 3, 5]


def test_the_shape_gradient_of_a_simple_higher_eigenvalue_obeys_the_scaling_law():
    results = plapeig.solve(l_grid(), 2, count=3)
    dilation = (results.shape_gradient(2, index=3) * results.mesh.vertices).sum()
    assert dilation == pytest.approx(-2 * results[2, 3].eigenvalue, rel=1e-8)
    with pytest.raises(plapeig.NoDerivativeError, match="multiple"):
        plapeig.solve(grid(8), 2, index=3).shape_gradient(2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("solve square --p 3 --count 21", "20 at most"),
        ("solve square --p 2 --count 3 --index 2", "cannot go together"),
        ("solve square --p 2 inf --count 3", "--count 3"),
        ("solve square --p 2 --count 10 --refine 2", "only 9 vertices"),
        ("optimise square --p 2 --index 3", "--index above 2"),
    ],
)
def test_what_is_not_offered_is_refused_by_name(cli, arguments, cause):
    status, _, err = cli(*arguments.split())
    assert status == 2 and cause in err


@pytest.mark.slow
def test_two_ranks_give_the_serial_spectrum(run):
    command = "solve", "disk", "--refine", 6, "--p", 2, "--count", 8, "--json", "--quadrature", 3
    done = run("mpiexec", "--oversubscribe", "-n", 2, *PLAPEIG, *command)
    serial = plapeig.solve("disk", 2, refine=6, count=8, quadrature=3).table["eigenvalue"].tolist()
    assert [pair["eigenvalue"] for pair in json.loads(done.stdout)["eigenpairs"]] == pytest.approx(serial, rel=1e-9)


def test_a_slice_of_the_random_higher_eigenpairs(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import random_further

    first, copy = random_further.higher(1)
    assert not first["failed"] and not copy["failed"] and copy["violation"] < 0


def test_a_branch_that_is_lost_is_followed_again_and_says_so(monkeypatch):
    from plapeig.solver.saddles import higher

    continued = higher._continued

    def lost_at_first(branch, index, p, tolerance, progress):
        if tolerance is higher.ON_THE_WAY:
            raise higher.StepFailure("made to fail")
        return continued(branch, index, p, tolerance, progress)

    monkeypatch.setattr(higher, "_continued", lost_at_first)
    (pair,) = plapeig.solve(l_grid(), 10, index=3)
    assert pair.eigenvalue == pytest.approx(49377.32368, rel=2e-6) and "followed again" in pair.message


@pytest.mark.parametrize(("seed", "index"), [(112, 9), (125, 10)])
def test_soft_modes_below_2_keep_their_sign(monkeypatch, seed, index):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from domains import domain

    mesh = domain(seed)[1]
    results = plapeig.solve((mesh.vertices, mesh.cells), 1.5, index=index)
    (pair,) = results
    assert pair.converged and pair.newton_steps < 60
    assert morse_index(results, pair) == index - 1


@pytest.mark.parametrize(("p", "index"), [(2, 4), (3, 2), (1.5, 2)])
def test_the_morse_index_is_that_of_dense_matrices(p, index):
    results = plapeig.solve(l_grid(), p, index=index)
    assert morse_index(results, results[p]) == results[p].morse_index == index - 1
