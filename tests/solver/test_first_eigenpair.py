import firedrake as fd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import plapeig
from plapeig.api import distance
from plapeig.exact import radial
from plapeig.geometry.prepare import MeshOptions, prepare
from plapeig.solver.fem.quotient import Quotient
from plapeig.solver.fem.space import Space
from plapeig.solver.newton.convergence import FINAL
from plapeig.solver.newton.descent import Descent
from plapeig.solver.newton.iteration import Newton
from plapeig.solver.newton.linear import Cholesky
from plapeig.solver.newton.objective import Objective
from samples import DATA, L_SHAPE, grid, moebius, triangles

CONVERGED = pd.read_csv(DATA / "converged.csv").set_index(["domain", "p", "cells"])


@pytest.mark.parametrize("p", [2, 3.7, 40])
@pytest.mark.parametrize("domain", ["interval", "disk", "hemisphere"])
def test_residual_and_matrix_are_derivatives_of_the_energy(domain, p):
    level = prepare(domain, MeshOptions(refine=2)).finest
    quotient, random = Quotient(space := Space.linear(level), 2), np.random.default_rng(1)
    u, direction = 1 + 0.1 * random.random(len(level.held)), random.standard_normal(len(level.held)) * ~level.held
    space.assign(u)
    quotient.unit.assign(quotient.root(p, 1.0))
    quotient.λ.assign(0.7)

    def difference(function, h=1e-6):
        values = []
        for sign in (1, -1):
            space.assign(u + sign * h * direction)
            values.append(function())
        space.assign(u)
        return (values[0] - values[1]) / (2 * h)

    slope = difference(lambda: (quotient.energy() - 0.7 * quotient.mass()) / p)
    assert quotient.residual() @ direction[space.numbers] == pytest.approx(slope, rel=1e-6)
    change = difference(quotient.residual)
    x, product = quotient.assemble_matrix(σ=1).createVecs()
    x.array[:] = direction[space.numbers]
    quotient.matrix.mult(x, product)
    assert product.array == pytest.approx(change, abs=1e-6 * np.abs(change).max())


@pytest.mark.parametrize(("domain", "refine"), [("interval", 6), ("disk", 4), ("square", 6), ("hemisphere", 4)])
def test_eigenvalues_agree_with_an_independent_code(domain, refine):
    results = plapeig.solve(domain, [3, 10, 50, 100], refine=refine, quadrature="paper")
    for pair in results:
        expected = CONVERGED.loc[(domain, pair.p, len(results.mesh.cells)), "eigenvalue"]
        assert pair.eigenvalue == pytest.approx(expected, rel=1e-6)
        assert pair.eigenfunction.max() == pytest.approx(1) and pair.eigenfunction[~results.held].min() > 0
    assert domain != "disk" or results[100].newton_steps <= 100


def test_unit_square_agrees_with_slepc_example_34():
    assert plapeig.solve(grid(8), 3, quadrature=2)[3].eigenvalue == pytest.approx(64.39196, abs=1e-5)


def test_default_quadrature_is_accurate():
    pair = plapeig.solve("square", 100, refine=4)[100]
    assert pair.eigenvalue == pytest.approx(25382.9, abs=0.05) and pair.upper_bound


def test_l_shape_tends_to_its_classical_value():
    values = [plapeig.solve(L_SHAPE, 2, size=0.25, refine=n, quadrature=2)[2].eigenvalue for n in (2, 3, 4)]
    errors = np.array(values) - 9.6397238440
    rates = np.log2(errors[:-1] / errors[1:])
    assert (errors > 0).all() and ((rates > 4 / 3) & (rates < 1.7)).all()


@pytest.mark.parametrize(("domain", "p"), [("disk", 3), ("hemisphere", 3), ("half-torus", 2)])
def test_eigenvalues_converge_at_second_order(domain, p):
    values = np.array([plapeig.solve(domain, p, refine=n, quadrature="paper")[p].eigenvalue for n in (3, 4, 5)])
    errors = values / radial.eigenvalue(domain, p) - 1
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx([2, 2], abs=0.1) and 0 < errors[-1] < 2e-3


def test_unit_ball_converges_from_above():
    values = np.array([plapeig.solve(fd.UnitBallMesh(n), 3, quadrature=2)[3].eigenvalue for n in (2, 3)])
    errors = values / radial.eigenvalue("ball", 3) - 1
    assert errors[1] > 0 and abs(4 * errors[1] - errors[0]) / 3 < 0.02
    assert 1.7 < np.log2(errors[0] / errors[1]) < 2.3


@settings(max_examples=6)
@given(decades=st.integers(-9, 4), p=st.integers(4, 200).map(lambda n: n / 2))
def test_scaling_law(decades, p):
    α = 1.7 * 10.0**decades
    plain, scaled = (plapeig.solve("hemisphere", p, refine=2, scale=s, quadrature=2)[p] for s in (1, α))
    assert scaled.root * α == pytest.approx(plain.root, rel=1e-10)
    assert scaled.eigenfunction == pytest.approx(plain.eigenfunction, abs=1e-7)


@settings(max_examples=6)
@given(seed=st.integers(0, 1000), p=st.lists(st.integers(4, 160), min_size=2, max_size=4, unique=True))
def test_lindqvist_inequality_on_crumpled_squares(seed, p):
    vertices, cells = triangles(8)
    vertices += np.random.default_rng(seed).uniform(-0.03, 0.03, vertices.shape)
    table = plapeig.solve((vertices, cells), np.array(p) / 2, quadrature=2).table
    assert table["converged"].all() and (np.diff(table["p"] * table["root"]) > 0).all()


@pytest.mark.parametrize(
    ("domain", "refine", "p", "options"),
    [("square", 4, 100, {"dp": 0.25}), ("hemisphere", 3, 12.5, {"rescale": "threshold", "scale": 30.0})],
)
def test_the_two_methods_agree_everywhere(domain, refine, p, options):
    shared = {"refine": refine, "quadrature": "paper", "scale": options.get("scale", 1)}
    newton = plapeig.solve(domain, p, **shared)[p]
    paper = plapeig.solve(domain, p, method="paper", **shared | options)[p]
    assert paper.eigenvalue == pytest.approx(newton.eigenvalue, rel=1e-6)
    assert paper.eigenfunction == pytest.approx(newton.eigenfunction, abs=2e-6)
    assert "rescale" not in options or 1 < paper.eigenvalue / paper.scale**p < 40


def test_the_corners_of_the_square_converge_whatever_the_route():
    nested = plapeig.solve("square", 100, refine=6, quadrature=2)
    stepped = plapeig.solve("square", [2 * 1.4**n for n in range(12)] + [100], refine=6, quadrature=2)
    assert nested.eigenfunction(100) == pytest.approx(stepped.eigenfunction(100), abs=1e-8)


@pytest.mark.parametrize("flaw", ["flat top", "one steep vertex"])
def test_newton_recovers_from_a_flawed_guess(flaw):
    level = prepare("disk", MeshOptions(refine=5)).finest
    right = plapeig.solve("disk", 30, refine=5, quadrature=2)[30]
    cone = 1 - np.linalg.norm(level.mesh.vertices, axis=1)
    steep = right.eigenfunction + 0.05 * (np.arange(len(cone)) == np.argmin(np.abs(cone - 0.5)))
    newton = Newton(Objective(Quotient(space := Space.linear(level), 2)), Descent(), Cholesky({}), {})
    space.assign(np.minimum(cone, 0.5 + cone / 10) if flaw == "flat top" else steep)
    assert newton.solve(30, right.root, FINAL, max_steps=20, shift=1) == pytest.approx(right.root, rel=1e-12)


def test_the_least_of_several_bodies_wins():
    vertices, cells = grid(8)
    two = np.vstack([vertices, 2 * vertices + [3, 0, 0]]), np.vstack([cells, cells + len(vertices)])
    results = plapeig.solve(two, 3, quadrature=2)
    assert (results.bodies, results[3].body) == (2, 2)
    assert results[3].eigenvalue == pytest.approx(64.39196 / 8, rel=1e-6)
    assert not results.eigenfunction(3)[: len(vertices)].any()


def test_a_dirichlet_line_splits_the_problem():
    split = plapeig.solve(grid(8), 2, refine=2, quadrature=2, dirichlet=["boundary", "plane:1,0,0,0.25"])
    assert split[2].eigenvalue == pytest.approx(np.pi**2 * (1 + 1 / 0.75**2), rel=2e-3)


def test_other_boundaries_are_free():
    pair = plapeig.solve(grid(8), 2, refine=2, quadrature=2, dirichlet="plane:1,0,0,0")[2]
    assert pair.eigenvalue == pytest.approx(np.pi**2 / 4, rel=1e-3)


def test_a_moebius_band_is_solved_or_refused_with_a_remedy():
    with pytest.raises(plapeig.InputError, match=r"one-sided.*--refine 1"):
        plapeig.solve(moebius(3), 2)
    assert plapeig.solve(moebius(3), 2, refine=2, quadrature=2)[2].eigenvalue == pytest.approx(np.pi**2, rel=0.02)


def test_a_firedrake_mesh_keeps_its_markers_and_order():
    mesh = fd.UnitSquareMesh(16, 16, quadrilateral=True)
    results = plapeig.solve(mesh, 2, dirichlet=["tag:1", "tag:2"], quadrature=2)
    assert results.on_input_vertices(2) == pytest.approx(np.sin(np.pi * mesh.coordinates.dat.data_ro[:, 0]), abs=1e-8)


@pytest.mark.parametrize("domain", ["disk", "hemisphere", "half-torus"])
def test_admm_finds_the_largest_distance(domain):
    assert distance(domain, MeshOptions(refine=4)).largest == pytest.approx(1, abs=0.02)


def test_bob_agrees_with_an_independent_code(third_party):
    bob = plapeig.solve(third_party / "models/bob_tri.obj", [3, 10, 50, 100], keep="0,0,1,0", quads=True, quadrature=2)
    assert bob.table["root"].tolist() == pytest.approx([1.91532565, 1.46530100, 1.19127157, 1.14264823], rel=1e-7)


def test_spot_held_at_its_ear_reaches_p_100(third_party):
    ear = "point:-0.471552,0.708579,-0.199184"
    spot = plapeig.solve(third_party / "models/spot.obj", [50, 100], dirichlet=ear, quads=True, quadrature=2)
    assert spot.converged and 100 * spot[100].root > 50 * spot[50].root
