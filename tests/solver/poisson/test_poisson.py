"""The boundary value problem."""

import json

import firedrake as fd
import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import plapeig
from samples import L_SHAPE, PLAPEIG, ROOT, grid, moved, side_by_side, triangles

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
LEFT, RIGHT = "plane:1,0,0,0", "plane:1,0,0,1"


def torsion(r, p, d):
    """In the unit ball."""
    q = p / (p - 1)
    return (1 - r**q) * d ** (-1 / (p - 1)) / q


def disk_energy(p):
    return np.pi * 2 ** (-1 / (p - 1)) / (p / (p - 1) + 2)


@pytest.mark.parametrize("p", [1.5, 3, 20])
def test_the_disk_s_energy_converges_at_second_order(p):
    coarse, fine = (plapeig.poisson("disk", p, refine=level)[p] for level in (4, 5))
    errors = [1 - each.energy / disk_energy(p) for each in (coarse, fine)]
    assert 1.8 < np.log2(errors[0] / errors[1]) < 2.2 and 0.1 < fine.mesh_error / errors[1] < 3
    assert fine.integral == pytest.approx(fine.energy, rel=1e-7)


@pytest.mark.parametrize(("p", "tol"), [(1.1, 1e-3), (2, 1e-5), (4, 1e-6), (50, 1e-3)])
def test_the_disk_meets_its_tolerance(p, tol):
    results, r = plapeig.poisson("disk", p, tol=tol), np.linspace(0, 1, 20)
    assert results.converged and abs(results[p].energy / disk_energy(p) - 1) < results[p].error_estimate < tol
    found = results.evaluate(p, np.outer(r, [0.6, 0.8]))
    # The energy's error is the square of that in ∇u.
    assert found == pytest.approx(torsion(r, p, 2), abs=np.sqrt(tol) * torsion(0, p, 2))


@pytest.mark.parametrize(
    ("p", "β"), [pytest.param(1.1, 0.1, marks=pytest.mark.slow), (1.5, 1e-2), (1.5, 1e-5), (3, 1e-6), (3, 1e-14)]
)
def test_a_weak_robin_condition_lifts_u_and_leaves_the_energy(p, β):
    plain, lifted = (plapeig.poisson("disk", p, refine=4, **robin)[p] for robin in ({}, {"robin": β}))
    assert lifted.energy == pytest.approx(plain.energy, rel=1e-4) and 0.7 < lifted.mesh_error / plain.mesh_error < 3
    level = (2 * β) ** (-1 / (p - 1))
    assert lifted.minimum == pytest.approx(level, rel=0.02)
    assert lifted.functional == pytest.approx((1 / p - 1) * lifted.integral, rel=1e-6)


@pytest.mark.slow
def test_the_estimate_is_for_the_energy_without_the_robin_term():
    rough, fine = (plapeig.poisson(L_SHAPE, 3, robin=1e-2, tol=tol)[3] for tol in (1e-3, 1e-6))
    assert fine.converged and abs(rough.energy / fine.energy - 1) < rough.error_estimate < 1e-3
    found = plapeig.poisson("interval", 1.2, robin=1e-3, tol=1e-4)[1.2]
    assert abs(found.energy / (2 / 7) - 1) < found.error_estimate < 1e-4 and found.minimum == pytest.approx(1e15)


def test_values_of_other_codes():
    results = plapeig.poisson(
        triangles(40), [1.1, 11], source=lambda x, y: 1 + np.cos(2 * np.pi * x) * np.sin(2 * np.pi * y)
    )
    assert [each.maximum for each in results] == pytest.approx([1.2565e-7, 0.407426], rel=4e-5)
    vertices, cells = triangles(64)
    l_shape = 2 * vertices, cells[(vertices[cells].mean(axis=1)[:, :2] < 0.5).any(axis=1)]
    found = plapeig.poisson(l_shape, 3, source=-10)[3]
    assert found.functional == pytest.approx(-7.9429687187, rel=1e-9) == found.energy / 3 + 10 * found.integral


def test_the_interval_has_the_true_minimum():
    found = plapeig.poisson(L_SHAPE, 3, source=-10, tol=1e-4)[3]
    low, high = found.functional_interval
    assert low < -7.960275 < high < low + 2e-4 * abs(low)


@pytest.mark.slow
def test_the_interval_with_values_fluxes_and_a_robin_part():
    # The flux is 2 + 3(1 − x), and u(1) = 1.5 makes the Robin term take away 4.5 of the 6.5 that is given.
    def slope(x):
        return np.sqrt(5 - 3 * x)

    x, weights = np.polynomial.legendre.leggauss(30)
    x, weights = (x + 1) / 2, weights / 2
    start = 1.5 - weights @ slope(x)
    integral = start + weights @ ((1 - x) * slope(x))
    exact = (weights @ slope(x) ** 3 + 2 * 1.5**3) / 3 - 3 * integral - 6.5 * 1.5
    found = plapeig.poisson(
        SQUARE, 3, source=3, value=f"{start}:{LEFT}", flux=f"6.5:{RIGHT}", robin=f"2:{RIGHT}", tol=1e-4
    )[3]
    low, high = found.functional_interval
    assert low <= exact <= high < low + 1e-6 and found.integral == pytest.approx(integral, rel=1e-6)


@pytest.mark.parametrize("p", [1.5, 6])
def test_a_radial_p_harmonic_function_from_its_boundary_values(p):
    def exact(x, y):
        return ((x + 0.5) ** 2 + (y + 0.5) ** 2) ** ((p - 2) / (p - 1) / 2)

    solves = (plapeig.poisson(triangles(n), p, source=0, value=exact) for n in (8, 16))
    errors = [np.abs(each.solution(p) - exact(*each.mesh.vertices.T[:2])).max() for each in solves]
    assert 1.7 < np.log2(errors[0] / errors[1]) < 2.3


@pytest.mark.parametrize("p", [1.1, 3, 200])
def test_the_gradient_may_vanish_on_a_whole_region(p):
    vertices, cells = grid(16, 2)
    source = 1.0 * (vertices[cells].mean(axis=1)[:, 0] < 0.5)
    results = plapeig.poisson((vertices, cells), p, source=source, dirichlet=LEFT)
    # With linear elements, each cell has the mean of the true flux.
    slopes = (0.5 - (np.arange(16) + 0.5) / 16).clip(0) ** (1 / (p - 1))
    exact = np.tile(np.append(0, np.cumsum(slopes) / 16), 3)
    assert results.converged and results.on_input_vertices(p) == pytest.approx(exact, abs=1e-6 * exact.max())


@settings(max_examples=8)
@given(st.sampled_from([1.2, 2, 5, 300]), st.floats(-8, 8), st.floats(-3, 3), st.floats(-6, 6))
def test_the_scaling_laws(p, f, length, a):
    plain = plapeig.poisson(triangles(6), p, stiffness=1)[p]
    scaled = plapeig.poisson(triangles(6), p, source=-(10**f), scale=10**length, stiffness=10**a)[p]
    assert np.log10(-scaled.minimum / plain.maximum) == pytest.approx((f - a + p * length) / (p - 1), abs=1e-6)


def test_balanced_fluxes_give_the_solution_of_mean_zero():
    results = plapeig.poisson(
        triangles(6), 3, source=0, dirichlet="none", flux=[f"-4:{LEFT}", (lambda x, y: 4 + 0 * y, RIGHT)]
    )
    assert results.solution(3) == pytest.approx(2 * results.mesh.vertices[:, 0] - 1, abs=1e-9)


@pytest.mark.parametrize("kind", ["flux", "value"])
def test_a_narrow_feature_of_boundary_data_is_found(kind):
    def bump(x, y):
        return 1 + 50 * np.exp(-(((y - 0.437) / 5e-4) ** 2))

    # Its cosine series, and the energy of each harmonic function in that.
    k, area = np.pi * np.arange(1, 20_000), 50 * 5e-4 * np.sqrt(np.pi)
    terms = 2 * area * np.cos(0.437 * k) * np.exp(-((5e-4 * k / 2) ** 2))
    exact = (1 + area) ** 2 + terms**2 @ (np.tanh(k) / k) ** (1 if kind == "flux" else -1) / 2
    found = plapeig.poisson(SQUARE, 2, source=0, dirichlet=LEFT, tol=1e-3, **{kind: (bump, RIGHT)})[2]
    assert abs(found.energy / exact - 1) < found.error_estimate < 1e-3


@pytest.mark.slow
def test_an_imbalance_that_only_curved_cells_can_see_fails_the_tolerance():
    right, wrong = (plapeig.poisson("disk", 2, flux=f"{H}:boundary", tol=1e-4)[2] for H in (-0.5, -0.5005))
    assert right.converged and abs(right.energy / disk_energy(2) - 1) < right.error_estimate
    assert not wrong.converged and "fail to add up to 0 by 5e-04" in wrong.message
    sampled = plapeig.poisson(SQUARE, 3, dirichlet="none", source=lambda x, y: np.sign(x - 0.5), tol=1e-3)[3]
    assert sampled.converged and abs(sampled.energy / (0.8 * 0.5**2.5) - 1) < sampled.error_estimate


@pytest.mark.parametrize("tol", [None, 1e-3])
def test_each_body_keeps_its_own_accuracy(tol):
    one = plapeig.poisson(triangles(6), 1.5, tol=tol)
    both = plapeig.poisson(side_by_side(triangles(6), moved(triangles(6), (2, 0, 0), 1e-2)), 1.5, tol=tol)
    centres = both.evaluate(1.5, [(0.5, 0.5), (2.005, 0.005)])
    assert centres == pytest.approx(one.evaluate(1.5, [(0.5, 0.5)]) * [1, 1e-6], rel=1e-4)
    assert both[1.5].energy == pytest.approx(one[1.5].energy * (1 + 1e-10))


def test_constant_values_and_no_source_need_no_solve():
    found = plapeig.poisson("square", 3, source=0, value=-2)[3]
    assert (found.minimum, found.maximum, found.energy, found.integral) == (-2, -2, 0, pytest.approx(-8))


def test_the_command_writes_what_reopens(cli, tmp_path):
    status, out, _ = cli(
        "poisson", "square", "--p", 3, "--source", -2, "--value", -1, "--tol", 1e-3, "--out", "out", "--json"
    )
    (entry,), stored = json.loads(out)["solutions"], plapeig.load(tmp_path / "out")
    assert status == 0 and entry["maximum"] == pytest.approx(-1) and entry == stored.summary()["solutions"][0]
    assert fd.assemble(stored.function(3) * fd.dx) == pytest.approx(entry["integral"])
    assert {"u_p3", "grad_norm_p3"} <= meshio.read(tmp_path / "out/solutions.vtu").point_data.keys()
    assert {"solutions.png", "solutions.csv", "adapted_p3.vtu"} <= {path.name for path in (tmp_path / "out").iterdir()}
    assert plapeig.poisson(stored.problem.domain, 3, tol=1e-3)[3].energy == pytest.approx(entry["energy"], rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--p 3 --dirichlet none", "add up to 4"),
        ("--p 3 --flux 1:boundary", "add up to 12"),
        ("--p 1", "above 1"),
        ("--p 3 inf", "plapeig distance"),
        ("--p 3 --source __import__('os')", "in Python, as a function"),
        ("--p 3 --source nan", "finite"),
        ("--p 3 --flux 1", "H:SPEC"),
        ("--p 3 --value 1:tag:none_such", "--value on tag:none_such"),
        ("--p 3 --value 1:plane:1,0,0,1 --tol 0.01", "energy is infinite"),
        ("--p 2 --value 1:point:0,0,0 --tol 0.01", "cannot constrain"),
    ],
)
def test_a_problem_with_no_solution_is_refused_with_its_cause(cli, arguments, cause):
    status, _, err = cli("poisson", "square", *arguments.split())
    assert status == 2 and cause in err


def test_two_ranks_give_the_serial_solution(run):
    options = "--refine", 6, "--p", 3, "--value", 1, "--json"
    done = run("mpiexec", "--oversubscribe", "-n", 2, *PLAPEIG, "poisson", "disk", *options)
    (found,), serial = json.loads(done.stdout)["solutions"], plapeig.poisson("disk", 3, refine=6, value=1)[3]
    assert (found["energy"], found["maximum"]) == pytest.approx((serial.energy, serial.maximum), rel=1e-9)


def test_a_slice_of_the_random_problems(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import random_further

    rows = random_further.poisson(2)
    assert len(rows) >= 3 and not any(row["failed"] or row["violation"] > 0 for row in rows)


@pytest.mark.parametrize("options", [{"refine": 3}, {"tol": 1e-2}], ids=["fixed", "adaptive"])
def test_an_interrupted_solve_resumes_from_its_checkpoint(tmp_path, monkeypatch, options):
    from plapeig.solver.poisson import driver

    whole = plapeig.poisson("square", [3, 4], **options)
    kind = driver.PoissonAdaptation if "tol" in options else driver.PoissonOnMesh
    solve, asked = kind.solve, []

    def interrupted_once(self, p):
        asked.append(p)
        if asked == [3, 4]:
            raise KeyboardInterrupt
        return solve(self, p)

    monkeypatch.setattr(kind, "solve", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        plapeig.poisson("square", [3, 4], checkpoint=tmp_path, **options)
    resumed = plapeig.poisson("square", [3, 4], checkpoint=tmp_path, **options)
    assert asked == [3, 4, 4]
    for old, new in zip(whole, resumed, strict=True):
        assert (new.energy, new.newton_steps) == pytest.approx((old.energy, old.newton_steps), rel=1e-12)
        assert resumed.evaluate(new.p, [[0.1, 0.3]]) == pytest.approx(whole.evaluate(old.p, [[0.1, 0.3]]))
