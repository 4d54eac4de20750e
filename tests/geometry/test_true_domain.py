"""The mesh is the domain that was given, and what it misses of it is counted."""

import json
import resource
from dataclasses import replace

import ezdxf
import meshio
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import jn_zeros

import plapeig
from curved import svg, true_size
from plapeig import InputError, Polygon
from plapeig.api import as_source
from plapeig.geometry.domain.contacts import as_seen_at
from plapeig.geometry.formats.outlines import delaunay, dxf, meshing
from plapeig.geometry.formats.outlines.delaunay import delaunay_mesh
from plapeig.geometry.formats.outlines.drawing import Pick
from plapeig.geometry.mesh import EDGES
from plapeig.geometry.mesh.measures import Measures
from plapeig.geometry.prepare import MeshOptions, prepare
from plapeig.geometry.repair import repair
from samples import DATA, PLAPEIG, ROOT, cubes, grid, moved, side_by_side, triangles

FAULTS = DATA / "faults"
DISK = jn_zeros(0, 1)[0] ** 2


def slit(width):
    return [(-1, -1), (1, -1), (1, -width / 2), (0, 0), (1, width / 2), (1, 1), (-1, 1)]


def measures(source, adaptive=0, **options):
    found = Measures.of(prepare(source, MeshOptions(**options), adaptive).finest.mesh)
    return found.measure, found.boundary_measure, found.bodies, found.holes


@settings(max_examples=10)
@given(st.floats(-9, -3), st.floats(0, 6.2))
def test_delaunay_refinement_fills_any_slit_with_small_cells(exponent, angle):
    outline = shapely.Polygon(slit(10**exponent), [[(-0.6, 0.3), (-0.3, 0.3), (-0.3, 0.6)]])
    shape = shapely.affinity.rotate(shapely.affinity.scale(outline, 0.35, 0.35), angle, use_radians=True)
    mesh = delaunay_mesh(shape, 0.05)
    assert Measures(shape.area, shape.length, 1, 1, 1e-9).missed_by(mesh) is None
    assert np.ptp(mesh.vertices[mesh.cells], axis=1).max() < 0.08 and len(mesh.cells) < 1500


def test_a_mesh_that_lost_a_slit_is_replaced_or_refused_with_the_place(monkeypatch):
    def without_the_slit(task, bodies, *arguments, **limits):
        return task([[np.array(shapely.MultiPoint(bodies[0][0]).envelope.exterior.coords[:-1])]], *arguments)

    monkeypatch.setattr(meshing, "isolated", without_the_slit)
    assert measures(Polygon(slit(1e-3)))[1] == pytest.approx(10, rel=1e-3)
    monkeypatch.setattr(delaunay, "delaunay_mesh", lambda shape, size: delaunay_mesh(shape.envelope, size))
    with pytest.raises(InputError, match=r"boundary measure is 8, and the domain's is 9.999.*near \(0.5, -?0.00025"):
        measures(Polygon(slit(1e-3)))


def test_a_repair_that_changes_a_cad_part_is_refused():
    from netgen import occ

    raw = as_source(occ.Box((0, 0, 0), (2, 2, 1)) - occ.Cylinder((1, 1, -1), occ.Z, 0.5, 3)).mesh(0.5, 0, (), None)
    assert (raw.given.bodies, raw.given.holes) == (1, 1)
    assert (raw.given.measure, raw.given.boundary_measure) == pytest.approx((4 - np.pi / 4, 16 + np.pi / 2))
    with pytest.raises(InputError, match="number of holes is 1, and the domain's is 0"):
        repair(replace(raw, given=replace(raw.given, holes=0)))


def test_a_hairline_gap_is_closed_only_on_a_fixed_mesh_and_that_is_no_bound(caplog):
    path = FAULTS / "gapsquares.svg"
    assert measures(path)[2] == 1 and measures(path, weld=False)[2] == measures(path, 1e-4)[2] == 2
    assert not plapeig.solve(path, 2, size=0.2)[2].upper_bound and "--no-weld keeps it" in caplog.text
    assert plapeig.solve(path, 2, tol=1e-4)[2].eigenvalue == pytest.approx(2 * np.pi**2, rel=1e-4)
    assert "keeps the hairline gap at (1.0" in caplog.text


def test_a_slit_in_one_shape_is_no_seam():
    both = shapely.MultiPolygon([shapely.Polygon(slit(1e-5)), shapely.box(2, 0, 3, 1)])
    assert measures(as_source(both)) == pytest.approx((5, 14, 2, 0), rel=1e-5)


@pytest.mark.parametrize(("distance", "bodies"), [(2 - 2e-4, 1), (2 + 2e-4, 2)])
def test_chords_neither_cut_a_neck_nor_bridge_a_gap(tmp_path, distance, bodies):
    x, y = distance * np.cos(0.3), distance * np.sin(0.3)
    assert measures(svg(tmp_path, f'<circle r="1"/><circle r="1" cx="{x}" cy="{y}"/>'), 1e-4)[2] == bodies


@pytest.mark.slow
def test_the_ends_of_lines_that_are_joined_are_counted(tmp_path):
    document = ezdxf.new()
    for line in [((0, 0), (1, 0)), ((1, 1e-4), (1, 1)), ((1, 1), (0, 1)), ((-1e-4, 1), (0, 0))]:
        document.modelspace().add_line(*line)
    document.saveas(path := tmp_path / "a.dxf")
    pair = plapeig.solve(path, 2, tol=1e-8)[2]
    assert not pair.converged and not pair.upper_bound and pair.error_estimate > 1e-5
    with pytest.raises(InputError, match="open"):
        plapeig.solve(path, 2, weld=False)


def test_a_slit_in_a_mesh_file_is_not_welded_under_a_tolerance():
    vertices, cells = triangles(4)
    upper = (cells == 14) & (vertices[cells, 1].mean(axis=1, keepdims=True) > 0.5)
    cracked = np.vstack([vertices, vertices[14] + (0, 1e-6, 0)]), np.where(upper, len(vertices), cells)
    assert not plapeig.solve(cracked, 2)[2].upper_bound
    with pytest.raises(InputError, match=r"at \(1, 0.5, 0\).*--no-weld"):
        plapeig.solve(cracked, 2, tol=1e-3)


def test_a_point_joins_two_squares_only_above_p_2():
    touching = side_by_side(triangles(4), moved(triangles(4), (1, 1, 0)))
    results = plapeig.solve(touching, [1.5, 2, 4], count=2, dirichlet="none", refine=1)
    assert results.bodies == 2 and [results[p, 2].eigenvalue > 0 for p in (1.5, 2, 4)] == [False, False, True]
    alone = plapeig.solve(touching, 4, count=2, dirichlet="none", refine=1)
    assert alone.bodies == 1 and alone[4, 2].eigenvalue == pytest.approx(results[4, 2].eigenvalue)
    inner = [(0.3, 0.4), (1.2, 1.7)]
    assert abs(results.evaluate(4, inner, 2)) == pytest.approx(abs(alone.evaluate(4, inner, 2)), rel=1e-5)
    with pytest.raises(InputError, match=r"no Dirichlet set.*only touch"):
        plapeig.solve(touching, 2, dirichlet="plane:1,0,0,0")


@pytest.mark.parametrize(("shift", "bodies"), [((1, 1, 0), [2, 1, 1]), ((1, 1, 1), [2, 2, 1])])
def test_cubes_are_apart_while_their_contact_has_no_capacity(shift, bodies):
    both = as_source((*side_by_side(cubes(1), moved(cubes(1), shift)), "hexahedron"))
    domain = prepare(both, MeshOptions(refine=2))
    for p, expected in zip((2, 3, 4), bodies, strict=True):
        seen = as_seen_at(domain, p)
        coarse, fine = seen.levels[-2:]
        assert seen.bodies().max() + 1 == expected
        assert fine.prolongation @ coarse.mesh.vertices == pytest.approx(fine.mesh.vertices)
        assert fine.mesh.vertices[: len(coarse.mesh.vertices)] == pytest.approx(coarse.mesh.vertices)
        assert fine.constrained.sum() - len(fine.mesh.vertices) == -2 * 3**3


@pytest.mark.parametrize(("style", "area"), [(0, 36 - 16 + 4), (1, 36 - 16), (2, 36)])
def test_hatch_styles(tmp_path, style, area):
    document = ezdxf.new()
    hatch = document.modelspace().add_hatch(dxfattribs={"hatch_style": style})
    for half in (3, 2, 1):
        hatch.paths.add_polyline_path([(-half, -half), (half, -half), (half, half), (-half, half)])
    document.saveas(path := tmp_path / "a.dxf")
    assert dxf._region(path.read_bytes(), Pick())[0].area == pytest.approx(area)


def second_order_ball():
    """Netgen numbers the nodes on the edges, and those on the boundary are then put on the sphere."""
    from netgen.meshing import Mesh

    flat, mesh = prepare("ball", MeshOptions(refine=1)).finest.mesh, Mesh(dim=3)
    mesh.AddPoints(flat.vertices)
    mesh.AddElements(dim=3, index=1, data=flat.cells.astype(np.int32), base=0)
    mesh.SecondOrder()
    points = mesh.Coordinates()
    radii = np.linalg.norm(points, axis=1)
    points[radii > 0.8] /= radii[radii > 0.8, None]
    return mesh


@pytest.mark.parametrize("suffix", ["vol", "msh", "vtu", "node", "mesh"])
def test_quadratic_tetrahedra_in_each_format_s_order(tmp_path, suffix):
    ball, path = second_order_ball(), tmp_path / f"a.{suffix}"
    raw = as_source(ball)
    points, (cells,) = raw.vertices, raw.quadratic["tetrahedron"]
    if suffix == "vol":
        ball.Save(str(path))
    elif suffix == "node":
        np.savetxt(path, np.c_[np.arange(len(points)), points], header=f"{len(points)} 3 0 0", comments="")
        rows = np.c_[np.arange(len(cells)), cells[:, [0, 1, 2, 3, 9, 7, 4, 5, 8, 6]]]
        np.savetxt(path.with_suffix(".ele"), rows, "%d", header=f"{len(cells)} 10 0", comments="")
    elif suffix == "mesh":
        count, on_edges = cells[:, :4].max() + 1, dict.fromkeys(cells[:, [4, 6, 7, 5, 8, 9]].ravel().tolist())
        elements = "".join(f"1 4 {a} {b} {c} {d}\n" for a, b, c, d in cells[:, :4])
        nodes = "".join(f"{x} {y} {z}\n" for x, y, z in points[[*range(count), *on_edges]])
        space = "FiniteElementSpace\nFiniteElementCollection: H1_3D_P2\nVDim: 3\nOrdering: 1"
        sections = f"dimension 3 elements {len(cells)}\n{elements}boundary 0 vertices {count} nodes\n{space}"
        path.write_text(f"MFEM mesh v1.0\n{sections}\n{nodes}")
    else:
        meshio.write(path, meshio.Mesh(points, [("tetra10", cells)]), "gmsh22" if suffix == "msh" else None)
    # The flat cells have 70 % of the volume, and nodes in another order would fold them.
    assert true_size(path) == pytest.approx(4 * np.pi / 3, rel=2e-2)
    assert not prepare(path, MeshOptions()).curving.misses.any()


def test_curved_meshes_of_netgen_and_firedrake_keep_their_shape():
    import firedrake as fd
    from netgen import occ

    disk = occ.OCCGeometry(occ.Circle((0, 0), 1).Face(), dim=2).GenerateMesh(maxh=0.5)
    disk.Curve(4)
    assert true_size(as_source(disk)) == pytest.approx(np.pi, rel=1e-5)
    for quadrilateral in (False, True):
        flat = fd.UnitSquareMesh(3, 3, quadrilateral=quadrilateral)
        x, y = fd.SpatialCoordinate(flat)
        bent = fd.Function(fd.VectorFunctionSpace(flat, "Lagrange", 3)).interpolate(fd.as_vector([x, y + y * x**2]))
        source = as_source(fd.Mesh(bent))
        if quadrilateral:
            assert 0.02 < source.bulges[0].max() < 0.03
        else:
            assert true_size(source) == pytest.approx(4 / 3, rel=1e-12)


@pytest.mark.parametrize("bulge", [0, 0.05])
def test_flattened_cells_meet_no_tolerance_that_they_miss(bulge):
    corners, cells = grid(2)
    middles = corners[cells[:, EDGES["quadrilateral"]]].mean(axis=2).reshape(-1, 3)
    middles[middles[:, 1] == 1, 1] += bulge
    rows = np.c_[cells, len(corners) + np.arange(len(middles)).reshape(-1, 4)]
    pair = plapeig.solve(meshio.Mesh(np.vstack([corners, middles]), [("quad8", rows)]), 2, tol=1e-4)[2]
    assert pair.converged == (not bulge) and pair.error_estimate > 2 / 3 * bulge


def test_a_warped_quadrilateral_is_counted_under_a_tolerance():
    vertices, cells = grid(2)
    vertices[:, 2] = 0.3 * vertices[:, 0] * vertices[:, 1]
    flat = plapeig.solve((vertices, cells), 2, tol=1e-5)[2]
    true = plapeig.solve((vertices, cells), 2, tol=1e-3, refine=4)[2]
    assert true.converged and not flat.converged
    assert abs(flat.eigenvalue / true.eigenvalue - 1) < flat.error_estimate


@pytest.mark.parametrize(
    ("domain", "truth"), [pytest.param("hemisphere", np.pi**2 / 2, marks=pytest.mark.slow), ("disk", DISK)]
)
def test_a_built_in_domain_s_geometry_is_counted(domain, truth):
    pair = plapeig.solve(domain, 2, tol=1e-9)[2]
    assert abs(pair.eigenvalue / truth - 1) < pair.error_estimate < 1e-9
    pair = plapeig.solve(domain, 2, refine=3)[2]
    assert 1 < pair.mesh_error / abs(pair.eigenvalue / truth - 1) < 4


@pytest.mark.parametrize("β", [1e-10, 1e-17])
def test_a_weak_robin_condition_gives_the_perimeter_over_the_area(β):
    assert plapeig.solve("square", 2, robin=β, refine=4)[2].eigenvalue == pytest.approx(2 * β, rel=1e-8)


@pytest.mark.slow
def test_round_off_that_cannot_be_removed_is_named_and_not_refined_into():
    posed = {"dirichlet": "tag:left", "stiffness": "1e15:tag:hard"}
    for pair in (
        plapeig.solve(FAULTS / "two_layers.msh", 2, **posed, **how)[2] for how in ({"tol": 1e-8}, {"refine": 4})
    ):
        assert not pair.converged and "round-off" in pair.message and "max-dofs" not in pair.message


@pytest.mark.parametrize("refine", [4, 6])
def test_a_jump_of_a_weight_function_within_cells_is_in_the_mesh_error(refine):
    a, s = 100, 0.53
    # On (−1, 1) with the stiffness a beyond s, the fluxes of two sines match there.
    k = brentq(
        lambda k: 1 / np.tan(k * (1 + s)) + np.sqrt(a) / np.tan(k * (1 - s) / np.sqrt(a)), 1.6, np.pi / (1 + s) - 1e-9
    )
    pair = plapeig.solve("interval", 2, refine=refine, stiffness=lambda x: np.where(x[:, 0] > s, a, 1))[2]
    assert 1 / 2 < pair.mesh_error / (pair.eigenvalue / k**2 - 1) < 4


@pytest.mark.slow
def test_neumann_data_are_balanced_on_the_true_disk(tmp_path):
    for domain, coarse in (("disk", {"refine": 1}), (svg(tmp_path, '<circle r="1"/>'), {"size": 1})):
        assert plapeig.poisson(domain, 2, source=2, flux="-1:boundary", **coarse).converged
        with pytest.raises(InputError, match=r"add up to 0.06"):
            plapeig.poisson(domain, 2, source=2.02, flux="-1:boundary", **coarse)


def test_a_bare_robin_condition_that_a_flux_leaves_no_room_for():
    with pytest.raises(InputError, match="write --robin 2:boundary"):
        plapeig.poisson("square", 2, robin=2, flux="1:boundary", refine=2)


@pytest.mark.parametrize(
    ("function", "kind"),
    [(lambda x: x[:, 0] + {}["typo"], KeyError), (lambda x: float(x[0]) + int("typo"), ValueError)],
)
def test_an_error_in_a_user_s_function_is_shown_as_it_is(function, kind):
    with pytest.raises(InputError, match=f"{kind.__name__}.*typo.*test_true_domain.py") as caught:
        plapeig.solve("square", 2, refine=2, density=function)
    assert isinstance(caught.value.__cause__, kind)


@pytest.mark.parametrize(("scale", "unit"), [(1000, "millimetre"), (0.5, "2 × metre")])
def test_the_unit_follows_the_scale(cli, scale, unit):
    _, out, _ = cli("solve", FAULTS / "half_disk_layers.dxf", "--p", 2, "--size", 200, "--scale", scale, "--json")
    assert json.loads(out)["unit"] == unit


def test_an_option_that_slepc_turns_down_is_bad_input(cli):
    status, _, err = cli("solve", "disk", "--refine", 2, "--p", 2, "--count", 5, "--petsc", "-eps_mpd 4")
    assert status == 2 and "mpd" in err


@pytest.mark.parametrize("room", [0, 1500])
def test_a_full_temporary_folder_is_no_fault_of_the_outline(run, room):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    done = run(*PLAPEIG, "info", FAULTS / "neck.json", preexec_fn=limit)
    assert done.returncode == 1 and "temporary folder" in done.stderr and "Traceback" not in done.stderr


def test_a_factor_that_does_not_fit_is_out_of_memory(run):
    code = (
        "import resource, psutil, sys; from plapeig import cli; from plapeig.solver.fem import modes\n"
        "lowest = modes._Search.lowest\n"
        "def limited(*arguments):\n"
        "    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 12_000_000, -1))\n"
        "    return lowest(*arguments)\n"
        "modes._Search.lowest = limited\n"
        "sys.exit(cli.main('solve ball --refine 4 --p 2'.split()))"
    )
    done = run(PLAPEIG[0], "-c", code)
    assert done.returncode == 1 and "out of memory" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize("seed", range(9))
def test_a_slice_of_the_random_files(monkeypatch, seed):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from random_files import judge

    rows = judge(seed)
    assert rows and [row for row in rows if row["status"] or row["wrong"]] == []
