import json

import numpy as np
import pytest

import plapeig
from plapeig.exact.classical import true_eigenvalue
from plapeig.geometry.mesh.raw import from_arrays
from plapeig.geometry.prepare import MeshOptions, prepare
from plapeig.solver.adaptive.triangulation import Triangulation
from plapeig.solver.adaptive.uniform import under_uniform_refinement
from samples import L_SHAPE, cubes, grid, obj, triangles


@pytest.mark.parametrize(
    ("domain", "p", "tol"),
    [("disk", 2, 1e-6), ("disk", 10, 1e-4), ("disk", 30, 1e-3), ("square", 2, 1e-6), ("L-shape", 2, 1e-6)],
)
def test_the_true_error_is_below_the_tolerance_and_twice_the_estimate(domain, p, tol):
    pair = plapeig.solve(
        L_SHAPE if domain == "L-shape" else domain, p, tol=tol, size=0.4 if domain == "L-shape" else None
    )[p]
    error = pair.eigenvalue / true_eigenvalue(domain, p) - 1
    assert pair.converged and 0 < error <= tol
    assert 0.5 < pair.error_estimate / error < 20
    assert pair.upper_bound == (domain != "disk")
    assert pair.adapted.values.max() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("domain", ["disk", "L-shape"])
def test_ten_digits_are_within_reach_at_p_2(domain):
    pair = plapeig.solve(L_SHAPE if domain == "L-shape" else domain, 2, tol=1e-10)[2]
    assert pair.converged and abs(pair.eigenvalue / true_eigenvalue(domain, 2) - 1) < pair.error_estimate < 1e-10


def test_a_polygon_in_map_coordinates_has_the_spectrum_of_its_shape():
    half_of_equilateral = np.array([(0, 0), (3, 0), (0, np.sqrt(3))]) + np.array([5e5, 4e6])
    results = plapeig.solve(half_of_equilateral, 2, count=2, tol=1e-7)
    assert results.table["eigenvalue"].tolist() == pytest.approx(4 * np.pi**2 / 27 * np.array([7, 13]), rel=1e-7)


def test_a_thin_polygon_keeps_its_exact_sides():
    (pair,) = plapeig.solve([(0, 0), (70, 0), (70, 1), (0, 1)], 2, tol=1e-10)
    assert abs(pair.eigenvalue / (np.pi**2 * (1 + 70**-2)) - 1) < pair.error_estimate < 1e-10


def test_the_estimate_covers_a_corner_where_the_condition_changes():
    # Half of the L-shape, which is natural along its diagonal. So the mixed corner has the exponent 2/3.
    half = [(0, 0), (2, 0), (2, 1), (1, 1)]
    for tol in (1e-3, 1e-5, 1e-8):
        pair = plapeig.solve(half, 2, tol=tol, dirichlet=["plane:0,1,0,0", "plane:1,0,0,2", "plane:0,1,0,1"])[2]
        assert 0 < pair.eigenvalue / true_eigenvalue("L-shape", 2) - 1 < pair.error_estimate < tol


def test_a_file_with_no_free_vertex_is_refined_and_keeps_its_order():
    vertices, cells = grid(2, 1)
    results = plapeig.solve((vertices, cells), 2, tol=1e-6, dirichlet="plane:1,0,0,0")
    assert results[2].eigenvalue == pytest.approx(np.pi**2 / 4, rel=1e-6)
    assert results.on_input_vertices(2) == pytest.approx(np.sin(np.pi * vertices[:, 0] / 2), abs=1e-3)
    assert plapeig.solve(grid(1), 2, tol=1e-4)[2].eigenvalue == pytest.approx(2 * np.pi**2, rel=1e-4)


def test_a_spent_budget_gives_the_best_value_and_status_3(cli):
    status, out, err = cli("solve", "square", "--p", 2, "--tol", 1e-10, "--max-dofs", 1500, "--json")
    (pair,) = json.loads(out)["eigenpairs"]
    assert status == 3 and "budget of 1,500 unknowns" in err
    assert not pair["converged"] and pair["dofs"] <= 1500 and pair["error_estimate"] > 1e-10
    assert pair["eigenvalue"] == pytest.approx(np.pi**2 / 2, rel=1e-4)


def test_one_point_cannot_hold_u_at_p_2(cli, tmp_path):
    (tmp_path / "plate.obj").write_text(obj(*grid(4)))
    status, out, err = cli("solve", "plate.obj", "--p", 2, "--tol", 1e-2, "--dirichlet", "point:0,0,0", "--json")
    assert status == 3 and "tends to 0" in err and json.loads(out)["eigenpairs"][0]["error_estimate"] is None
    both = plapeig.solve(grid(4), 2, tol=1e-5, dirichlet=["boundary", "point:0.5,0.5,0"])
    assert both[2].eigenvalue == pytest.approx(2 * np.pi**2, rel=1e-5)


def test_the_estimate_sees_a_ridge_that_snaps_to_a_line_of_the_mesh():
    # With its long sides free, the strip has the interval's eigenvalue. No line of this mesh is its middle.
    vertices, cells = triangles(6, 1)
    vertices = np.column_stack([2 * vertices[:, 0] ** 1.3, 0.1 * vertices[:, 1:]])
    pair = plapeig.solve((vertices, cells), 20, tol=0.05, dirichlet=["plane:1,0,0,0", "plane:1,0,0,2"])[20]
    for cycle in pair.cycles:
        assert 0 < 10 ** cycle["log10_eigenvalue"] / true_eigenvalue("interval", 20) - 1 < cycle["error_estimate"]


def test_the_second_route_converges_to_the_triangle_s_classical_value():
    triangle = plapeig.Polygon([(0, 0), (2 * 3**0.5, 0), (3**0.5, 3)])
    values = under_uniform_refinement(plapeig.solve(triangle, 2, tol=1e-4, size=0.5)[2], refinements=2)
    (coarse, _, fine), eigenvalues = zip(*values, strict=True)
    errors = np.array(eigenvalues) / (4 * np.pi**2 / 9) - 1
    assert fine == 16 * coarse and 3.5 < np.log2(errors[1] / errors[2]) < 4.5


def test_u_on_a_refined_mesh_is_restricted_to_the_old_vertices():
    mesh = Triangulation.of(prepare(from_arrays(*triangles(3)), MeshOptions()).finest, None)
    finer = mesh.refined(np.arange(len(mesh.frames)) % 3 == 0)
    heights = [np.sin(each.node_parameters(each.vertex_space)[1] @ [3, 7]) for each in (mesh, finer)]
    assert finer.at_vertices_of(mesh, heights[1]) == pytest.approx(heights[0])


def test_a_piece_with_no_unknown_is_refined_until_it_has_one():
    cube = prepare(from_arrays(*cubes(5)[:2], "hexahedron"), MeshOptions()).finest.mesh
    speck = 2 + 0.1 * np.eye(4, 3)
    mesh = np.vstack([cube.vertices, speck]), np.vstack([cube.cells, len(cube.vertices) + np.arange(4)]), "tetrahedron"
    assert plapeig.solve(mesh, 2, tol=0.1)[2].eigenvalue == pytest.approx(3 * np.pi**2, rel=0.1)


@pytest.mark.parametrize("p", [3, np.inf])
def test_a_dirichlet_set_that_covers_everything_is_refused(p):
    with pytest.raises(plapeig.InputError, match="every cell is in the Dirichlet set"):
        plapeig.solve(grid(4), p, dirichlet="ball:0,0,0,9", tol=1e-2)
