"""The second eigenpair."""

from contextlib import nullcontext
from types import SimpleNamespace

import meshio
import numpy as np
import pytest
import shapely

import plapeig
from plapeig.exact import interval
from plapeig.solver.adaptive.refinement import Outcome
from plapeig.solver.saddles.adapting import contend
from plapeig.solver.state import Solution, StepFailure
from samples import L_SHAPE, PLAPEIG, moved, obj, side_by_side, triangles


def second(domain, p, **options):
    results = plapeig.solve(domain, p, index=2, **({} if "tol" in options else {"quadrature": 3}) | options)
    assert results.converged and {(pair.index, pair.morse_index) for pair in results} == {(2, 1)}
    return results


def rectangle(width, height, across=24):
    return moved(triangles(across), 0, np.array([width, height, 1]))


def test_the_interval_has_two_halves():
    for pair in second("interval", [1.2, 2, 10], refine=10):
        assert pair.eigenvalue == pytest.approx(2**pair.p * interval.eigenvalue(pair.p), rel=1e-3)


def test_to_a_tolerance_it_is_a_bound_only_at_p_2():
    linear, other = second("square", [2, 2.2], tol=1e-3)
    assert linear.upper_bound and 0 < linear.eigenvalue / (5 * np.pi**2 / 4) - 1 < 1e-3
    assert not other.upper_bound and other.eigenvalue == pytest.approx(15.143, rel=1e-3)


@pytest.mark.slow
def test_the_disk_near_p_1_has_two_half_disks():
    arc = np.exp(1j * np.linspace(0, np.pi, 65)).view(float).reshape(-1, 2)
    half = plapeig.solve(plapeig.Polygon(arc), 1.2, size=0.05)[1.2].eigenvalue
    assert second("disk", 1.2, tol=1e-2)[1.2].eigenvalue == pytest.approx(half, rel=1e-2)


def test_the_square_takes_the_diagonal_and_not_the_midline():
    assert 15.143 < second("square", 2.2, refine=5)[2.2].eigenvalue < 15.23


def test_a_rectangle_leaves_its_branch():
    found = second(rectangle(2, 1.75), [3, 4, 6]).table["eigenvalue"].tolist()
    assert found == pytest.approx([36.809, 93.214, 507.66], rel=1e-4)


def test_a_symmetric_mesh_does_not_hold_it_there():
    vertices, cells = rectangle(1, 0.875, 8)
    quarters = [(vertices * [x, y, 1], cells) for x in (1, -1) for y in (1, -1)]
    whole = second(side_by_side(*quarters), 6)[6].eigenvalue
    assert whole < 0.995 * plapeig.solve(side_by_side(*quarters[:2]), 6, quadrature=3)[6].eigenvalue


def test_nothing_held():
    assert second(rectangle(2, 2), 3, dirichlet="none")[3].eigenvalue == pytest.approx(2.7791, rel=1e-4)
    pair = second(L_SHAPE, 2, dirichlet="none", size=0.1)[2]
    assert pair.eigenvalue == pytest.approx(1.47562182408, rel=0.01) and pair.eigenvalue > 1.47562182408


@pytest.mark.parametrize("size", [0.9, 0.3])
def test_with_two_bodies_it_is_the_lesser_of_one_s_second_and_the_other_s_first(size):
    large, small = triangles(8), moved(triangles(8), [2, 0, 0], size)
    rivals = second(large, 3)[3], plapeig.solve(small, 3, quadrature=3)[3]
    found = second(side_by_side(large, small), 3)[3]
    assert found.eigenvalue == pytest.approx(min(pair.eigenvalue for pair in rivals), rel=1e-6)
    assert found.body == (2 if size == 0.9 else 1)


def test_the_sign_is_repeatable_and_the_file_has_both_nodal_domains(tmp_path):
    vertices, cells = rectangle(2, 1, 8)
    u = second((vertices, cells), 3, out=tmp_path).on_input_vertices(3)
    assert second((vertices, cells[::-1]), 3).on_input_vertices(3) == pytest.approx(u, abs=1e-5)
    assert np.abs(u).max() == 1 and (tmp_path / "contours.png").exists()
    assert (meshio.read(tmp_path / "eigenfunctions.vtu").point_data["nodal_domain_p3"] == np.sign(u)).all()


@pytest.mark.parametrize("petsc", [{"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}, {"pc_type": "jacobi"}])
def test_no_petsc_option_decides_the_index(petsc, caplog):
    vertices, cells = rectangle(1, 0.875, 8)
    mesh = side_by_side(*((vertices * [x, y, 1], cells) for x in (1, -1) for y in (1, -1)))
    assert second(mesh, 6, petsc_options=petsc)[6].eigenvalue == pytest.approx(second(mesh, 6)[6].eigenvalue, rel=1e-7)
    assert "never used -pc_" in caplog.text


@pytest.mark.slow
def test_two_ranks_give_the_serial_saddle(run, tmp_path):
    (tmp_path / "a.obj").write_text(obj(*rectangle(2, 1.5, 16)))
    words = "solve", "a.obj", "--refine", 2, "--index", 2, "--quadrature", 3, "--p", 1.7, 3, "--store", "a.npz"
    assert run("mpiexec", "--oversubscribe", "-n", 2, *PLAPEIG, *words).returncode == 0
    parallel, serial = plapeig.load(tmp_path / "a.npz"), second(tmp_path / "a.obj", [1.7, 3], refine=2)
    assert len(parallel.mesh.cells) > 8000 and [pair.morse_index for pair in parallel] == [1, 1]
    assert parallel.table["eigenvalue"].tolist() == pytest.approx(serial.table["eigenvalue"].tolist(), rel=1e-6)


@pytest.mark.parametrize("p", [3, 20])
def test_behind_a_narrow_neck_it_is_just_below_the_smaller_lobe_s_first(p):
    neck = triangles(4, 2)[0] * [0.25, 1 / 16, 1] + [1, 0.5, 0], triangles(4, 2)[1]
    small = moved(triangles(14), [1.25, 0, 0], 14 / 16)
    results = second(side_by_side(triangles(16), neck, small), p)
    alone, u = plapeig.solve(small, p, quadrature=3)[p].eigenvalue, results.eigenfunction(p)
    assert 0.99 < results[p].eigenvalue / alone <= 1 + 1e-6
    assert results.mesh.vertices[u.argmax(), 0] > 1.25 and results.mesh.vertices[u.argmin(), 0] < 1


def dumbbell(neck, *lobes):
    return list(shapely.union_all([shapely.box(*box) for box in (neck, *lobes)]).exterior.coords)


@pytest.mark.parametrize("options", [{"robin": 5}, {"quadrature": "accurate"}, {"tol": 1e-2}], ids=str)
@pytest.mark.slow
def test_below_2_it_is_just_under_the_smaller_lobe_s_first(options):
    lobe = [(1.3, -0.45), (2.2, -0.45), (2.2, 0.45), (1.3, 0.45)]
    both = dumbbell((0.5, -0.05, 2, 0.05), (0, -0.5, 1, 0.5), (*lobe[0], *lobe[2]))
    alone = plapeig.solve(lobe, 1.5, size=0.08, **options)[1.5].eigenvalue
    assert second(both, 1.5, size=0.08, **options)[1.5].eigenvalue == pytest.approx(alone, rel=0.02)


@pytest.mark.slow
def test_a_closet_off_a_neumann_hall_costs_only_its_neck():
    """The function that is 1 in the closet and 0 in the hall gives 0.486, and ignores the closet's own corners."""
    domain = dumbbell((3.9, -0.01, 4.1, 0.01), (0, -0.5, 4, 0.5), (4.02, -0.15, 4.32, 0.15))
    assert 0.44 < second(domain, 1.2, dirichlet="none", tol=1e-2)[1.2].eigenvalue < 0.486


@pytest.mark.parametrize("failing", [0, 1])
def test_a_candidate_that_fails_ends_the_solve_only_if_it_was_ahead(failing):
    def task(candidate):
        if candidate is candidates[failing]:
            raise StepFailure("lost")
        return Outcome(candidate, [SimpleNamespace(estimate=SimpleNamespace(total=1e-3))], True)

    candidates = [SimpleNamespace(latest=each, solution=each) for each in (Solution(3, None, r) for r in (1.0, 1.1))]
    with nullcontext() if failing else pytest.raises(StepFailure):
        assert [outcome.last for outcome in contend(1e-2, candidates, task, 0)] == candidates[:1]
