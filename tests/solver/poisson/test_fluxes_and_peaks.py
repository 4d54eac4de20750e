"""What is read from a solution: its fluxes, its peaks, and the measures of its domain."""

import json

import meshio
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import plapeig
from drawings import circles, glacier, layered
from plapeig.geometry.domain.singularities import singularities
from plapeig.options.poisson import PoissonOptions
from plapeig.running import prepared
from samples import L_SHAPE, ROOT, moved, side_by_side, triangles

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
PLATE = plapeig.Polygon(np.multiply(SQUARE, 3), [np.add(SQUARE, 1)])
SIDES = [f"tag:{number}" for number in range(1, 5)]
LEFT, RIGHT, BOTTOM = "plane:1,0,0,0", "plane:1,0,0,1", "plane:0,1,0,0"


@pytest.mark.parametrize("p", [1.5, 3, 20])
def test_the_disk_s_flux_and_peak(p):
    solution = plapeig.poisson("disk", p, source=3, scale=2, tol=1e-4)[p]
    assert solution.fluxes == pytest.approx({"boundary": -12 * np.pi}, rel=1e-9)
    assert abs(solution.peak_flux / 3 - 1) < solution.peak_error < 0.1
    assert solution.peak_gradient == pytest.approx(3 ** (1 / (p - 1)), rel=5e-3)
    assert np.hypot(*solution.peak_at) == pytest.approx(2, rel=1e-3)


def test_the_keyway_s_peak_is_timoshenko_s_and_its_estimate_is_above_its_error():
    fixed, adapted = (plapeig.poisson(ROOT / "examples/shaft.svg", 2, source=2, tol=tol)[2] for tol in (None, 1e-5))
    assert 0.01 < 1 - fixed.peak_flux / 36 < fixed.peak_error < 0.3
    assert abs(adapted.peak_flux / 36 - 1) < adapted.peak_error < 1e-3
    assert adapted.peak_at == pytest.approx([16, 0], abs=0.2)


def test_a_glacier_that_slides_on_its_bed(tmp_path):
    results = plapeig.poisson(glacier(tmp_path), 2, robin="3:tag:bed", tol=1e-6)
    assert results[2].maximum == pytest.approx(4 / 4 + 2 / 6, rel=1e-5)
    assert results[2].fluxes == pytest.approx({"outline": -2 * np.pi, "bed": -2 * np.pi, "Top": 0, "shelf": 0})
    assert (results.measure, results.boundary_measure) == pytest.approx((2 * np.pi, 2 * np.pi + 4), rel=1e-9)


def test_a_stiff_core_gives_the_torsion_of_a_tube(tmp_path):
    tube = circles(tmp_path, wall=25, bore=20)
    solution = plapeig.poisson(tube, 2, source=2, fill="bore", stiffness="1e7:tag:bore", tol=1e-6)[2]
    assert 2 * solution.integral == pytest.approx(np.pi * (25**4 - 20**4) / 2, rel=2e-6)
    assert solution.peak_flux == pytest.approx(25, rel=1e-4)


def test_the_charge_of_a_capacitor_whose_wire_is_a_hole_or_a_region(tmp_path):
    cable = circles(tmp_path, sheath=2, wire=1)
    charge = 2 * np.pi / (2 * (np.sqrt(2) - 1)) ** 2
    for fill in ([], ["wire"]):
        solution = plapeig.poisson(cable, 3, source=0, value="1:tag:wire", fill=fill, tol=1e-5)[3]
        assert [solution.fluxes["wire"], solution.fluxes["sheath"]] == pytest.approx([charge, -charge], rel=1e-5)
        assert solution.peak_flux == pytest.approx(charge / (2 * np.pi), rel=5e-3) and solution.peak_error < 0.05


def test_the_flux_through_one_side_converges_faster_than_the_gradient():
    """For u = x² + xy, the left side has ∂u/∂n = −y, and its neighbours have other fluxes at its ends."""
    errors = []
    for refine in range(3):
        found = plapeig.poisson(
            SQUARE, 2, source=-2, value=lambda x, y: x * x + x * y, dirichlet=SIDES, size=0.2, refine=refine
        )
        errors.append(np.abs(np.sort([found[2].fluxes[side[-1]] for side in SIDES]) - [-0.5, -0.5, 0.5, 2.5]).max())
    assert 1.7 < np.log2(errors[0] / errors[2]) / 2 < 2.5


@pytest.mark.parametrize("p", [3, *(pytest.param(p, marks=pytest.mark.slow) for p in (1.3, 2, 12))])
@settings(max_examples=4)
@given(st.floats(-2, 2), st.floats(0.1, 5), st.floats(-1, 1), st.booleans())
def test_the_fluxes_balance_the_source_to_round_off(p, f, β, H, is_held):
    """The mesh is coarse, so that nothing but the residual could do so."""
    conditions = {"robin": f"{β}:tag:hole1", "flux": f"{H}:tag:2", "dirichlet": "tag:4" if is_held else "none"}
    fluxes = plapeig.poisson(PLATE, p, source=f + 3, size=0.25, **conditions)[p].fluxes
    assert fluxes["outline"] + fluxes["hole1"] == pytest.approx(-8 * (f + 3), rel=1e-12)
    assert fluxes["2"] == pytest.approx(3 * H, abs=1e-5)


@pytest.mark.slow
def test_a_mesh_too_coarse_to_integrate_on_gives_no_flux_and_a_remedy_that_works():
    """On the coarser mesh u changes sign on the hole, where |u|^p then has a kink."""
    problem = {"source": 3, "robin": "4.5:tag:hole1", "flux": "1:tag:2", "dirichlet": "none", "size": 0.5}
    refused = plapeig.poisson(PLATE, 1.3, **problem)[1.3]
    assert refused.fluxes is None and refused.message.endswith("Raise --refine.")
    assert plapeig.poisson(PLATE, 1.3, refine=1, **problem)[1.3].fluxes["hole1"] == pytest.approx(-27, abs=1e-4)


def test_points_bodies_and_an_interval_balance_too():
    two = shapely.MultiPolygon([shapely.box(0, 0, 1, 1), shapely.box(2, 0, 4, 1)])
    fluxes = plapeig.poisson(two, 3, dirichlet=["point:0.5,0.5", "plane:1,0,0,4"], scale=2)[3].fluxes
    assert fluxes == pytest.approx({"outline": -8, "inner": -4}, rel=1e-12)
    solution = plapeig.poisson("interval", 3, refine=5)[3]
    assert solution.fluxes == pytest.approx({"boundary": -2}) and solution.peak_flux == pytest.approx(1 - 1 / 32)


def test_two_layers_in_series(tmp_path, cli):
    shapes = {"sand": shapely.box(0, 0, 300, 500), "rock": shapely.box(300, 0, 1000, 500)}
    shapes |= {name: shapely.LineString([(x, 0), (x, 500)]) for name, x in (("=west", 0), ("east", 1000))}
    flags = ["--source", "0", "--dirichlet", "tag:=west", "--value", "1:tag:east", "--stiffness", "4:tag:rock"]
    status, out, _ = cli("poisson", layered(tmp_path, shapes), "--p", "3", *flags, "--json", "--out", "out")
    (solution,) = json.loads(out)["solutions"]
    density = (300 + 700 / 2) ** -2
    assert status == 0 and solution["fluxes"]["east"] == pytest.approx(500 * density)
    assert (solution["peak_flux"], solution["peak_gradient"]) == pytest.approx((density, density**0.5))
    assert pd.read_csv(tmp_path / "out/solutions.csv")["fluxes.=west"][0] == pytest.approx(-500 * density)
    vectors = meshio.read(tmp_path / "out/solutions.vtu").point_data["flux_p3"]
    assert np.abs(vectors - [density, 0, 0]).max() < 1e-6 * density
    stored = plapeig.load(tmp_path / "out")
    assert stored[3].fluxes == solution["fluxes"] and stored.measure == pytest.approx(5e5)


def test_an_infinite_peak_is_named_in_place_of_the_mesh_s(cli):
    status, out, _ = cli("poisson", ROOT / "examples/L.json", "--p", "2")
    assert status == 0 and "the true peak is infinite, at a re-entrant corner" in out
    solution = plapeig.poisson(L_SHAPE, 3, tol=1e-2)[3]
    assert solution.peak_flux is None and solution.peak_gradient is None and solution.peak_at == [1, 1]
    linear = plapeig.poisson(L_SHAPE, 2, source=0, value=lambda x, y: 3 * x + 4 * y)[2]
    assert linear.peak_gradient == pytest.approx(5)


def box_mesh(missing):
    from netgen import occ

    box = occ.Box((0, 0, 0), (2, 2, 1))
    return occ.OCCGeometry(box - occ.Box((1, 1, 0), (2, 2, 1)) if missing else box).GenerateMesh(maxh=0.4)


@pytest.mark.parametrize(
    ("domain", "options", "causes"),
    [
        (SQUARE, {"dirichlet": LEFT}, set()),
        (SQUARE, {"robin": 2}, set()),
        (SQUARE, {"dirichlet": LEFT, "flux": f"1:{RIGHT}"}, set()),
        (SQUARE, {"dirichlet": LEFT, "flux": f"1:{BOTTOM}"}, {"a change of the boundary condition"}),
        ([(0, 0), (1, 0), (1, 1), (-0.1, 1)], {"dirichlet": BOTTOM}, {"a change of the boundary condition"}),
        (SQUARE, {"dirichlet": ["boundary", "point:0.5,0.5"]}, {"a Dirichlet set with no width"}),
        (SQUARE, {"dirichlet": ["boundary", "plane:1,0,0,0.5"]}, set()),
        (PLATE, {"dirichlet": "tag:outline"}, {"a re-entrant corner"}),
        (PLATE, {"fill": "hole1"}, set()),
        (PLATE, {"fill": "hole1", "stiffness": "2:tag:hole1"}, {"a corner between materials"}),
        (False, {}, set()),
        (True, {}, {"a re-entrant corner"}),
    ],
)
def test_which_corners_are_singular(domain, options, causes):
    domain = box_mesh(domain) if isinstance(domain, bool) else domain
    level = prepared(domain, PoissonOptions(**options), 0, zero_allowed=True).finest
    assert set(singularities(level, None, 1.0 * ~level.constrained).causes) == causes


def test_a_polygon_that_stands_for_a_circle_has_a_peak_only_on_a_fixed_mesh():
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    plate = plapeig.Polygon(np.multiply(SQUARE, 4), [2 + np.column_stack([np.cos(angles), np.sin(angles)])])
    fixed = plapeig.poisson(plate, 2)[2]
    assert fixed.peak_flux and "corners of up to 9°" in fixed.peak_note
    assert plapeig.poisson(plate, 2, tol=1e-2)[2].peak_flux is None


def test_a_loaded_body_with_no_free_vertex_is_refused():
    with pytest.raises(plapeig.InputError, match="every vertex of body 2"):
        plapeig.poisson(side_by_side(triangles(4), moved(triangles(1), (2, 0, 0))), 2)


def test_under_a_weak_robin_condition_the_fluxes_follow_beta_and_no_peak_is_made_of_round_off():
    solution = plapeig.poisson(SQUARE, 1.1, robin=["1e-4:tag:1", "3e-4:tag:3"], size=0.2)[1.1]
    assert [solution.fluxes["1"], solution.fluxes["3"]] == pytest.approx([-0.25, -0.75])
    assert solution.peak_flux is None and "round-off" in solution.peak_note
