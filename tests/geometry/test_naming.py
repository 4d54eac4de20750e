"""Naming the parts of a domain: the names in a drawing, `not:`, `vertex:`, `point:` and `--fill`."""

import json
from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import plapeig
from drawings import circles, glacier, layered, svg
from plapeig.errors import InputError
from plapeig.geometry.info import describe
from plapeig.geometry.mesh import simplex_measures
from plapeig.geometry.mesh.sizes import size_and_centre
from plapeig.options import MeshOptions
from plapeig.running import prepared
from samples import triangles

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
PLATE = '<rect id="plate" width="4" height="2" fill="red"/>'


def sizes(path, dimension, **options):
    details = describe(str(path), MeshOptions(**options))["tag_details"]
    return {tag["name"]: tag["size"] for tag in details if tag["dimension"] == dimension and tag["number"] is None}


def posed(domain, **options):
    return prepared(domain, MeshOptions(**options), 0)


def held(domain, **options):
    found = posed(domain, **options)
    return size_and_centre(found.finest.mesh, found.finest.dirichlet, found.curving)


def stiff_area(domain, **options):
    level = posed(domain, **options).finest
    return simplex_measures(level.mesh.vertices[level.mesh.cells]) @ (level.weights["stiffness"].values[:, 0] > 1)


def test_layers_name_the_boundary_that_they_draw_even_where_they_meet_on_a_straight_side(tmp_path):
    path = glacier(tmp_path)
    assert sizes(path, 1) == pytest.approx({"outline": 2 * np.pi + 4, "bed": 2 * np.pi, "Top": 2.3, "shelf": 1.7})
    assert held(path, dirichlet="tag:top")[1] == pytest.approx([-0.85, 0, 0], abs=1e-12)


@pytest.mark.slow
def test_the_sides_keep_their_numbers_whatever_is_named(tmp_path):
    line = '<line id="inlet" x1="0" y1="0.5" x2="0" y2="1.3" stroke="black" stroke-width="0.02"/>'
    plain, named = (svg(tmp_path / f"{n}.svg", text) for n, text in enumerate([PLATE, PLATE + line]))
    for number in range(1, 5):
        assert held(named, dirichlet=f"tag:{number}")[1] == pytest.approx(held(plain, dirichlet=f"tag:{number}")[1])
    assert sizes(named, 1)["inlet"] == pytest.approx(0.8)


def test_a_layer_has_its_shapes_and_a_clone_is_not_its_original(tmp_path):
    holes = (
        '<g xmlns:inkscape="http://www.inkscape.org/namespaces/inkscape" inkscape:label="both holes">'
        '<circle id="a" cx="1" cy="1" r="0.5" fill="white"/><use id="b" href="#a" x="2"/></g>'
    )
    path = svg(tmp_path / "holes.svg", PLATE + holes)
    assert {name: sizes(path, 1)[name] for name in ("a", "b", "both holes")} == pytest.approx(
        {"a": np.pi, "b": np.pi, "both holes": 2 * np.pi}
    )
    assert held(path, dirichlet="tag:b")[1] == pytest.approx([3, 1, 0])
    assert held(path, dirichlet="tag:plate")[0] == pytest.approx(12)


def test_a_filled_shape_is_a_region_up_to_the_shapes_above_it(tmp_path):
    path = svg(tmp_path / "two.svg", PLATE + '<rect id="patch" x="3" y="0.5" width="1" height="0.7" fill="blue"/>')
    assert sizes(path, 2) == pytest.approx({"plate": 7.3, "patch": 0.7})
    assert stiff_area(path, stiffness="2:tag:patch") == pytest.approx(0.7)
    assert stiff_area(path, stiffness=["1:tag:patch", "2:tag:plate"]) == pytest.approx(7.3)


@pytest.mark.slow
def test_a_name_that_every_outline_has_keeps_its_meaning_with_a_warning(tmp_path):
    holes = "".join(f'<circle id="hole{number}" cx="{{}}" cy="1" r="0.3" fill="white"/>' for number in (2, 1))
    paths = [svg(tmp_path / f"{n}.svg", PLATE + holes.format(*places)) for n, places in enumerate([(1, 3), (3, 1)])]
    assert held(paths[0], dirichlet="tag:hole1")[1] == pytest.approx(held(paths[1], dirichlet="tag:hole1")[1])
    assert [held(path, dirichlet="tag:id:hole1")[1][0] for path in paths] == pytest.approx([3, 1])
    (remark,) = (each for path in paths for each in posed(path, dirichlet="tag:hole1").remarks)
    assert "tag:id:hole1" in remark


@settings(max_examples=12)
@given(st.floats(0.05, 0.95), st.floats(0, 6.28), st.sampled_from([0, 5e5]), st.sampled_from([1e-3, 1e-7]))
def test_named_regions_and_lines_are_exact_on_a_turned_map(tmp_path_factory, share, angle, offset, slit):
    """The narrower slit is too narrow for Netgen."""
    notch = shapely.box(-1, 900, 20, 900 + 1000 * slit)

    def moved(shape):
        return shapely.affinity.translate(shapely.affinity.rotate(shape, angle, (0, 0), True), offset, offset)

    shapes = {
        "sand": shapely.box(0, 0, 1000 * share, 1000).difference(notch),
        "rock": shapely.box(1000 * share, 0, 1000, 1000),
        "spring": shapely.LineString([(1000, 100), (1000, 100 + 800 * share)]),
    }
    path = layered(tmp_path_factory.mktemp("map"), {name: moved(shape) for name, shape in shapes.items()})
    assert stiff_area(path, stiffness="2:tag:rock", weld=False) == pytest.approx(1e6 * (1 - share), rel=1e-6)
    assert held(path, dirichlet="tag:spring", weld=False)[0] == pytest.approx(800 * share, rel=1e-6)


def test_a_filled_hole_is_a_region_and_the_others_keep_their_names():
    holes = [np.add(SQUARE, (1, 1)), np.add(np.multiply(SQUARE, 0.5), (3, 1))]
    plate = plapeig.Polygon(np.multiply(SQUARE, (5, 3)), holes)
    first, second = (held(plate, dirichlet=f"tag:hole{number}") for number in (1, 2))
    assert stiff_area(plate, fill="hole1", stiffness="9:tag:hole1") == pytest.approx((first[0] / 4) ** 2)
    assert held(plate, fill="hole1", dirichlet="tag:hole2")[1] == pytest.approx(second[1])
    assert posed(plate, fill=["hole1", "tag:hole2"]).true_measures() == pytest.approx((15, 16))


def test_an_island_in_a_filled_hole_joins_the_domain_and_not_the_hole(tmp_path):
    path = circles(tmp_path, sheath=3, gap=2, wire=1)
    assert sizes(path, 2, fill="gap")["gap"] == pytest.approx(3 * np.pi)
    assert posed(path, fill="gap").true_measures() == pytest.approx((9 * np.pi, 6 * np.pi))


@pytest.mark.parametrize(
    ("domain", "options", "words"),
    [
        (SQUARE, {"fill": "hole1"}, "it has none"),
        (plapeig.Polygon(np.multiply(SQUARE, 3), [np.add(SQUARE, 1)]), {"fill": "outline"}, "have the tags hole1"),
        ("disk", {"fill": "hole1"}, "is for polygons"),
        (triangles(2), {"fill": "hole1"}, "is for polygons"),
        (SQUARE, {"dirichlet": "not:tag:inlet"}, "leaves out no side"),
        (SQUARE, {"robin": "1:not:plane:1,0,0,7"}, "leaves out no side"),
        (SQUARE, {"dirichlet": "not:boundary"}, "names no part"),
        (SQUARE, {"dirichlet": "not:tag:outline"}, "picks no vertex"),
        (SQUARE, {"dirichlet": "vertex:4"}, "from 0 to 3"),
        (SQUARE, {"dirichlet": "vertex:-1"}, "whole number"),
        (SQUARE, {"dirichlet": np.array([0.5, 1])}, "whole vertex numbers"),
        (SQUARE, {"dirichlet": np.zeros(4, dtype=bool)}, "picks no vertex"),
        (triangles(2), {"dirichlet": np.ones(5, dtype=bool)}, "each of the 9 vertices"),
        ("square", {"dirichlet": "vertex:0"}, "for a mesh or a polygon"),
        ("hemisphere", {"dirichlet": "point:0,0"}, "point:X,Y,Z"),
    ],
)
def test_a_part_that_does_not_exist_is_refused(domain, options, words):
    with pytest.raises(InputError, match=words):
        posed(domain, **options)


def test_not_is_the_rest_of_the_boundary_and_several_leave_out_all_their_parts():
    left, right = "plane:1,0,0,0", "plane:1,0,0,1"
    size, centre = held(SQUARE, dirichlet=f"not:{left}", refine=1)
    assert (size, centre[0]) == pytest.approx((3, 2 / 3))
    assert held(SQUARE, dirichlet=[f"not:{left}", f"not:{right}"])[0] == pytest.approx(2)
    assert held(SQUARE, dirichlet=[f"not:{left}", "not:tag:1"])[0] == pytest.approx(2)


def test_vertices_are_the_user_s_own_whatever_was_welded_or_dropped():
    vertices, cells = triangles(4)
    soup = np.vstack([np.full((1, vertices.shape[1]), 9.0), vertices[cells.ravel()]])
    mesh = soup, 1 + np.arange(cells.size).reshape(cells.shape)
    assert held(mesh, dirichlet="vertex:17", refine=1)[1][:2] == pytest.approx(soup[17, :2])
    is_left = soup[:, 0] == vertices[:, 0].min()
    for part in (is_left, np.flatnonzero(is_left), is_left.tolist()):
        assert held(mesh, dirichlet=part, refine=1)[0] == pytest.approx(np.ptp(vertices[:, 1]))
    with pytest.raises(InputError, match="vertex 0 belongs to no cell"):
        posed(mesh, dirichlet="vertex:0")
    assert held(SQUARE[::-1], dirichlet="vertex:1")[1] == pytest.approx([1, 1, 0])


def test_a_point_in_the_plane_needs_two_coordinates():
    assert held(SQUARE, dirichlet="point:1.1,-0.1")[1] == pytest.approx([1, 0, 0])


def test_info_lists_faces_first_and_draws_their_numbers(cli, tmp_path):
    from netgen import occ

    from plapeig.geometry.info import Reading
    from plapeig.pictures.domain import as_read

    occ.Cylinder((0, 0, 0), occ.Z, r=1, h=3).WriteStep(str(path := tmp_path / "rod.step"))
    status, out, _ = cli("info", path, "--size", "0.6", "--json")
    described = json.loads(out)
    faces = described["tag_details"][:3]
    assert status == 0 and [face["dimension"] for face in faces] == [2, 2, 2]
    by_height = sorted((face["centre"][2], face["size"]) for face in faces)
    assert np.array(by_height) == pytest.approx(np.array([(0, np.pi), (1.5, 6 * np.pi), (3, np.pi)]), abs=2e-3)
    assert (described["measure"], described["boundary_measure"]) == pytest.approx((3 * np.pi, 8 * np.pi))
    figure = as_read(Reading.of(str(path), MeshOptions(size=0.6)))
    assert {str(face["number"]) for face in faces} <= {text.get_text() for axes in figure.axes for text in axes.texts}


@pytest.mark.parametrize("name", ["interval", "square", "disk", "hemisphere", "half-torus", "ball"])
def test_a_built_in_domain_s_measures_are_the_limits_of_its_mesh_s(name):
    domain = posed(name, refine=4, scale=1.5)
    flat = replace(domain, builtin=None, levels=[domain.finest])
    assert domain.true_measures() == pytest.approx(flat.true_measures(), rel=1e-2)
