from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plapeig import InputError
from plapeig.geometry.domain import Domain
from plapeig.geometry.domain.adaptive_start import adaptive_start, chart_of
from plapeig.geometry.mesh import simplex_measures
from plapeig.geometry.mesh.raw import RawMesh, by_size, from_arrays
from plapeig.geometry.mesh.topology import boundary_loops, orientable
from plapeig.geometry.prepare import MeshOptions, prepare
from plapeig.geometry.repair import repair
from samples import grid, moebius, outline, triangles


@given(seed=st.integers(0, 10_000), decades=st.integers(-9, 3), quads=st.booleans())
def test_any_mess_is_repaired_to_the_clean_mesh(seed, decades, quads):
    random, size = np.random.default_rng(seed), 10.0**decades
    vertices, cells = grid(4) if quads else triangles(4)
    faces = np.vstack([cells, cells[:3]])[random.permutation(len(cells) + 3)]
    faces = np.array([np.roll(face[:: random.choice([1, -1])], random.integers(4)) for face in faces])
    soup = vertices[faces].reshape(-1, 3) + random.uniform(-1e-8, 1e-8, (faces.size, 3)) * [1, 1, 0]
    soup = np.vstack([soup, [9, 9, 9]])
    clean = repair(from_arrays(size * (soup + 1e5), np.arange(faces.size).reshape(faces.shape)))
    assert clean.mesh.cells.shape == cells.shape and len(clean.mesh.vertices) == 25 and boundary_loops(clean.mesh) == 1
    assert clean.vertex_of[-1] == -1
    assert clean.mesh.vertices[clean.vertex_of[:-1]] / size - 1e5 == pytest.approx(soup[:-1], abs=1e-7)
    assert "welded" in clean.repairs and "3 repeated cells" in clean.repairs


def test_a_sliver_that_closes_a_t_junction_leaves_no_crack():
    vertices = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0.5, 0.5, 0)]
    assert outline(from_arrays(vertices, [(0, 1, 2), (0, 4, 3), (4, 2, 3), (0, 2, 4)])) == ("triangle", 4, 5, 4, 1)


def test_stray_slivers_do_not_split_quadrilaterals():
    vertices, cells = grid(3)
    raw = RawMesh(vertices, [cells, np.array([[0, 1, 2], [5, 5, 6], [4, 5, 6]])])
    assert outline(raw) == ("quadrilateral", 9, 16, 12, 1)


def test_concave_and_mixed_polygons_cover_their_area():
    vertices, _ = grid(2)
    faces = by_size([[0, 1, 2, 5, 4, 7, 6, 3], [4, 5, 8, 7]])
    assert outline(RawMesh(vertices, faces)) == ("triangle", 8, 9, 8, 1)


def test_a_slit_survives_without_welding():
    vertices, cells = grid(4)
    cells[1, 1], vertices = 25, np.vstack([vertices, vertices[2]])
    assert outline(from_arrays(vertices, cells))[2:4] == (25, 16)
    assert outline(from_arrays(vertices, cells), weld=False)[2:4] == (26, 18)


def test_an_inner_edge_between_boundary_vertices_stays_free():
    assert outline(from_arrays(*triangles(1)), refine=1) == ("triangle", 8, 9, 8, 1)


@given(refine=st.integers(1, 2), quads=st.booleans())
def test_prolongation_reproduces_linear_functions(refine, quads):
    levels = prepare(from_arrays(*triangles(2)), MeshOptions(refine=refine, quads=quads)).levels
    assert len(levels[-1].mesh.cells) == 8 * 4**refine * (3 if quads else 1)
    assert levels[-1].prolongation @ levels[-2].mesh.vertices == pytest.approx(levels[-1].mesh.vertices)


def test_topology_is_described_or_refused():
    assert not orientable(repair(from_arrays(*moebius(2))).mesh) and orientable(repair(from_arrays(*grid(2))).mesh)
    vertices, cells = triangles(2)
    assert (
        "1 sides that three"
        in repair(from_arrays(np.vstack([vertices, [0, 0, 1]]), np.vstack([cells, [1, 4, 9]]))).repairs
    )
    with pytest.raises(InputError, match="body 2 of 2 has no Dirichlet set"):
        outline(
            from_arrays(np.vstack([vertices, vertices + 2]), np.vstack([cells, cells + 9])), dirichlet="point:0,0,0"
        )


def test_a_prepared_domain_survives_its_file(tmp_path):
    domain = prepare("hemisphere", MeshOptions(refine=2))
    domain.save(tmp_path / "a.npz")
    assert Domain.load(tmp_path / "a.npz").digest() == domain.digest()


def test_the_ball_is_round_on_fixed_meshes_and_under_its_chart():
    fixed = prepare("ball", MeshOptions(refine=3, scale=2))
    start = adaptive_start(fixed)
    charted = replace(start.finest.mesh, vertices=chart_of(start)(start.finest.mesh.vertices))
    for mesh, held in ((fixed.finest.mesh, fixed.finest.held), (charted, start.finest.held)):
        radii = np.linalg.norm(mesh.vertices, axis=1)
        assert radii[held] == pytest.approx(2, rel=1e-14) and radii[~held].max() < 1.9
    volume = simplex_measures(fixed.finest.mesh.vertices[fixed.finest.mesh.cells]).sum()
    assert 0.97 < volume / (32 * np.pi / 3) < 1
