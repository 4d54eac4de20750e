"""With a tolerance, the domain is the true curved one. Without, the flat cells' error is in `mesh_error`."""

import ezdxf
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import jn_zeros

import plapeig
from curved import svg, true_size
from plapeig.geometry.mesh.inverse import Inverse
from plapeig.geometry.mesh.lagrange import Piecewise, lattice

DISK = jn_zeros(0, 1)[0] ** 2
LENS = 2 * np.pi / 3 - np.sqrt(3) / 2


def dxf(folder, draw):
    draw((document := ezdxf.new()).modelspace())
    document.saveas(path := folder / "a.dxf")
    return path


def _hatch(space):
    edges = space.add_hatch().paths.add_edge_path()
    edges.add_line((-1, 0), (1, 0))
    edges.add_arc((0, 0), 1, 180, 360, ccw=False)


@pytest.mark.parametrize(
    ("draw", "area"),
    [
        (lambda space: space.add_lwpolyline([(1, 0, 1), (-1, 0, 0)], "xyb", close=True), np.pi / 2),
        (
            lambda space: space.add_lwpolyline(
                [(0, 0, 0), (4, 0, 0), (4, 2, 0), (3, 2, -1), (1, 2, 0), (0, 2, 0)], "xyb", close=True
            ),
            8 - np.pi / 2,
        ),
        (lambda space: space.add_ellipse((5, 5), (2, 2), 0.25), 2 * np.pi),
        (lambda space: space.add_circle((1, 1), 2, {"extrusion": (0, 0, -1)}), 4 * np.pi),
        (
            lambda space: (
                space.add_rational_spline([(1, 0), (1, 1), (0, 1)], [1, 0.5**0.5, 1], 2),
                space.add_lwpolyline([(0, 1), (0, 0), (1, 0)]),
            ),
            np.pi / 4,
        ),
        (_hatch, np.pi / 2),
    ],
)
def test_dxf_curves_enclose_their_exact_area(tmp_path, draw, area):
    assert true_size(dxf(tmp_path, draw)) == pytest.approx(area, rel=1e-9)


@pytest.mark.parametrize(
    ("shapes", "area"),
    [
        ('<circle r="1"/><circle r="1" cx="1"/>', 2 * np.pi - LENS),
        (
            '<rect x="-2" y="-1" width="4" height="2" rx="0.5"/><circle r="0.03" fill="white"/>',
            7 + np.pi / 4 - 9e-4 * np.pi,
        ),
        ('<path d="M -1 0 Q 0 2 1 0 Z"/>', 4 / 3),
        ('<circle r="1" transform="rotate(30) scale(2 1)"/>', 2 * np.pi),
    ],
)
def test_svg_curves_enclose_their_exact_area(tmp_path, shapes, area):
    assert true_size(svg(tmp_path, shapes)) == pytest.approx(area, rel=1e-9)


def test_cad_faces_enclose_their_exact_volume():
    from netgen import occ

    from plapeig.api import as_source

    drilled = occ.Box((0, 0, 0), (2, 2, 1)) - occ.Cylinder((1, 1, -1), occ.Z, 0.5, 3)
    assert true_size(as_source(drilled)) == pytest.approx(4 - np.pi / 4, rel=1e-6)


def test_a_drawn_circle_has_the_disk_s_eigenvalue_and_opens_again(tmp_path):
    results = plapeig.solve(svg(tmp_path, '<circle r="1"/>'), 2, tol=1e-7, scale=2, store=tmp_path / "a.npz")
    assert results.converged and abs(4 * results[2].eigenvalue / DISK - 1) < results[2].error_estimate < 1e-7
    again = plapeig.solve(plapeig.load(tmp_path / "a.npz").problem.domain, 2, tol=1e-5)
    assert 4 * again[2].eigenvalue == pytest.approx(DISK, rel=1e-5)


def test_the_flat_cells_error_is_counted_on_a_fixed_mesh(tmp_path):
    path = dxf(tmp_path, lambda space: space.add_circle((0, 0), 1))
    fine, farthest = plapeig.solve(path, [2, np.inf], refine=3, size=0.5)
    assert 0.5 < fine.mesh_error / (fine.eigenvalue / DISK - 1) < 5
    assert 1e-5 < farthest.root - 1 < farthest.mesh_error < 1e-3


def test_elements_of_second_order_keep_their_shape():
    import meshio

    # The triangle with a parabola for its hypotenuse has a third more area.
    nodes = [(0, 0), (1, 0), (0, 1), (0.5, 0), (0.625, 0.625), (0, 0.5)]
    from plapeig.api import as_source

    assert true_size(as_source(meshio.Mesh(np.array(nodes), [("triangle6", [range(6)])]))) == pytest.approx(2 / 3)


def test_a_geometry_too_rough_for_the_tolerance_does_not_meet_it():
    from netgen import occ

    pair = plapeig.solve(occ.Circle((0, 0), 1).Face(), 2, tol=1e-10, size=2)[2]
    assert not pair.converged and "curved cells" in pair.message
    assert abs(pair.eigenvalue / DISK - 1) < pair.error_estimate


@given(st.sampled_from(["interval", "triangle", "quadrilateral", "tetrahedron"]), st.integers(0, 1000))
def test_the_inverse_undoes_a_curved_cell_s_map(shape, seed):
    random, nodes = np.random.default_rng(seed), lattice(shape, 3)
    flat = np.pad(nodes, ((0, 0), (0, 3 - nodes.shape[1])))
    geometry = Piecewise.by_cell(shape, 3, (flat + 0.1 * flat**2 @ random.uniform(-1, 1, (3, 3)))[None])
    places = random.dirichlet(np.ones(nodes.shape[1] + 1), 20)[:, 1:]
    found = Inverse(geometry).locate(geometry.at(np.zeros(20, dtype=int), places), 1e-9)
    assert (found.cells == 0).all() and found.places == pytest.approx(places, abs=1e-8)
