"""Pictures of the gradient and the flux, the distance, and the basis at p = 2."""

import numpy as np
import pytest
import trimesh

import plapeig
from plapeig.geometry.mesh import Mesh
from plapeig.pictures.looks import upright
from plapeig.pictures.single import drawn
from samples import L_SHAPE, triangles


def test_a_stress_picture_has_its_scale_axes_unit_and_title(tmp_path):
    import ezdxf

    document = ezdxf.new(units=4)
    document.modelspace().add_circle((100, 0), 10)
    document.saveas(tmp_path / "rod.dxf")
    results = plapeig.poisson(tmp_path / "rod.dxf", 3, tol=1e-3)
    for show, top in (("flux", 5), ("gradient", 5**0.5)):
        figure = results.plot(show=show, axes=True, title="costs $5 or $6")
        panel, bar = figure.axes
        assert bar.get_ylim() == pytest.approx((0, top), rel=0.02) and panel.get_xlim() == pytest.approx(
            (90, 110), abs=0.1
        )
        assert panel.get_xlabel() == "x (millimetre)" and figure.get_suptitle() == r"costs \$5 or \$6"
    for wrong in ({"show": "stress"}, {"view": "above"}, {"view": (0, 0, 0)}, {"axes": panel}):
        with pytest.raises(plapeig.InputError, match=next(iter(wrong))):
            results.plot(**wrong)


@pytest.mark.parametrize(
    ("command", "name", "kind", "start"),
    [("solve", "contours", "pdf", b"%PDF"), ("poisson", "solutions", "svg", b"<?xml")],
)
def test_the_format_of_the_pictures(cli, tmp_path, command, name, kind, start):
    status, _, _ = cli(command, "square", "--refine", "3", "--p", "2", "--out", "out", "--figure-format", kind)
    assert status == 0 and (tmp_path / f"out/{name}.{kind}").read_bytes().startswith(start)
    assert not list((tmp_path / "out").glob("*.png"))


def test_a_view_shows_the_side_that_faces_it():
    sphere = trimesh.creation.icosphere(2)
    results = plapeig.solve(sphere, 3, dirichlet=sphere.vertices[:, 2] < -0.5)
    front, back, given = (
        results.plot(view=view).axes[0].images[0].get_array() for view in ("front", "back", (0, 0, 5))
    )
    # The peak is yellow, and the Dirichlet set is violet or grey.
    yellowness = [np.mean(image[..., 0].astype(int) - image[..., 2]) for image in (front, back)]
    assert yellowness[0] > 0 > yellowness[1] and np.array_equal(front, given)


@pytest.mark.parametrize("head", [-1, 1])
def test_a_model_is_upright_and_faces_the_viewer(head):
    animal = trimesh.util.concatenate(
        [trimesh.creation.box((1, 1, 3)), trimesh.creation.box((1, 1, 1)).apply_translation((0, 1.2, head))]
    )
    mesh = Mesh(np.array(animal.vertices), np.array(animal.faces), "triangle")
    assert upright("cow.OBJ", mesh)[1:].tolist() == [[0, 0, head], [0, 1, 0]]
    assert upright("part.stl", mesh)[2].tolist() == [0, 0, 1]


def test_the_panel_at_infinity_is_the_distance_between_the_vertices_too():
    results = plapeig.solve([(-1, -1), (1, -1), (1, 1), (-1, 1)], np.inf, size=0.7)
    field, _ = drawn(results, results[np.inf])
    assert len(field.values) > 10_000
    assert field.values == pytest.approx(1 - np.abs(field.mesh.vertices).max(axis=1), abs=1e-2)
    assert "distance" in results.plot().axes[0].get_title()


def test_the_distance_is_at_the_user_s_vertices():
    vertices, cells = triangles(4)
    given = np.vstack([np.full((1, vertices.shape[1]), 9.0), vertices]), cells + 1
    found = plapeig.distance(given, scale=2)
    to_sides = np.minimum(vertices - vertices.min(axis=0), vertices.max(axis=0) - vertices)[:, :2].min(axis=1)
    assert np.isnan(found[0]) and found[1:] == pytest.approx(2 * to_sides)


def test_the_distance_from_a_vertex_converges_like_h_log_h():
    vertices, _ = square = triangles(8, 6)
    exact = np.linalg.norm(vertices - vertices[8], axis=1)
    errors = [np.abs(plapeig.distance(square, dirichlet=[8], refine=refine) - exact).max() for refine in (1, 3)]
    assert 0.6 < np.log2(errors[0] / errors[1]) / 2 < 1


def test_the_basis_is_orthonormal_and_expands_a_coordinate_of_the_sphere():
    sphere = trimesh.creation.icosphere(3)
    results = plapeig.solve(sphere, 2, count=9, dirichlet="none", density=2)
    eigenvalues, functions, mass = results.basis()
    assert eigenvalues == pytest.approx([0, 1, 1, 1, 3, 3, 3, 3, 3], rel=0.02)
    assert functions.T @ mass @ functions == pytest.approx(np.eye(9), abs=1e-12)
    assert mass.sum() == pytest.approx(2 * sphere.area)
    x = sphere.vertices[:, 0]
    assert functions[:, 1:4] @ (functions[:, 1:4].T @ mass @ x) == pytest.approx(x, abs=2e-3)
    assert functions[:, 5] * functions[0, 5] ** -1 == pytest.approx(
        results.eigenfunction(2, 6) / results.eigenfunction(2, 6)[0]
    )


@pytest.mark.parametrize(("options", "words"), [({"p": 3}, "at p = 2"), ({"p": 2, "tol": 1e-2}, "fixed mesh")])
def test_there_is_no_basis_away_from_two_or_on_an_adapted_mesh(options, words):
    with pytest.raises(plapeig.InputError, match=words):
        plapeig.solve(L_SHAPE, **options).basis()


def test_the_paper_s_flags_are_out_of_the_way(run):
    from samples import PLAPEIG

    usual, paper = (run(*PLAPEIG, "solve", flag).stdout for flag in ("--help", "--help-paper"))
    assert "--tau-plus" in paper and "--tau-plus" not in usual and "--help-paper" in usual and "--out" in usual
