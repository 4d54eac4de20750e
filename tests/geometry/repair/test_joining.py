"""Meshes and CAD models whose parts meet in awkward ways."""

import csv
import json
import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import plapeig
from conftest import ENVIRONMENT
from plapeig import InputError
from plapeig.geometry.mesh import simplex_measures
from plapeig.geometry.mesh.raw import RawMesh, from_arrays
from plapeig.geometry.mesh.topology import boundary
from plapeig.geometry.prepare import MeshOptions, prepare
from plapeig.geometry.repair import repair
from samples import cubes, grid, moved, side_by_side, triangles


def sizes(mesh):
    """Of the mesh and of its boundary."""
    return [simplex_measures(mesh.vertices[rows]).sum() for rows in (mesh.triangles(), *dict(boundary(mesh)).values())]


@given(left=st.integers(1, 7), right=st.integers(1, 7), shift=st.sampled_from([0, 0.25, 0.4]), quads=st.booleans())
def test_halves_meshed_separately_are_joined(left, right, shift, quads):
    make = grid if quads else triangles
    vertices, cells = side_by_side(make(left), moved(make(right), [1, shift, 0]))
    mesh = repair(from_arrays(Rotation.from_rotvec([1, 2, 3]).apply(vertices).round(7), cells)).mesh
    assert sizes(mesh) == pytest.approx([2, 6 + 2 * shift], rel=1e-5)


@pytest.mark.parametrize("cells", [8, 5])
def test_joined_halves_have_the_eigenvalue_of_the_whole_unless_kept_apart(cells):
    halves = side_by_side(triangles(4), moved(triangles(cells), [1, 0, 0]))
    whole = plapeig.solve(halves, 2, tol=1e-3)
    assert whole[2].eigenvalue == pytest.approx(1.25 * np.pi**2, rel=1e-3) and "hanging vertices" in whole.repairs
    assert plapeig.solve(halves, 2, weld=False, refine=2)[2].eigenvalue == pytest.approx(2 * np.pi**2, rel=0.01)


@settings(max_examples=12)
@given(left=st.integers(1, 3), right=st.integers(2, 4), shift=st.sampled_from([0, 0.25, 0.37]))
def test_solids_meshed_separately_are_joined(left, right, shift):
    vertices, cells = side_by_side(cubes(left), moved(cubes(right), [1, shift, shift / 2]))
    mesh = repair(from_arrays(Rotation.from_rotvec([1, 2, 3]).apply(vertices).round(7), cells, "hexahedron")).mesh
    assert sizes(mesh) == pytest.approx([2, 12 - 2 * (1 - shift) * (1 - shift / 2)], rel=1e-5)


def test_joined_solids_have_the_eigenvalue_of_the_whole():
    halves = (*side_by_side(cubes(5), moved(cubes(7), [1, 0, 0])), "hexahedron")
    results = plapeig.solve(halves, 2, refine=1, quadrature=2)
    assert 1 < results[2].eigenvalue / (2.25 * np.pi**2) < 1.04 and "lay against others" in results.repairs


def test_a_seam_that_rounding_has_opened_is_closed():
    mesh = repair(from_arrays(*side_by_side(triangles(4), moved(triangles(8), [1 + 1e-5, 0, 0])))).mesh
    assert sizes(mesh) == pytest.approx([2, 6], rel=1e-4)


def test_what_cannot_be_joined_is_refused_with_its_place():
    def bent(mesh):
        return mesh[0] + 0.3 * np.outer(mesh[0][:, 1] * (1 - mesh[0][:, 1]), [1, 0, 0]), mesh[1]

    for arrays, message in (
        (side_by_side(triangles(4), moved(triangles(4), [0.9, 0.01, 0])), "overlap"),
        (side_by_side(triangles(4), moved(triangles(2), [0.41, 0.43, 0], 0.1)), "overlap"),
        (side_by_side(bent(triangles(2)), bent(moved(triangles(4), [1, 0, 0]))), "narrow gap"),
        ((*side_by_side(cubes(2), moved(cubes(4), [0.9, 0.03, 0.02])), "hexahedron"), "overlap"),
    ):
        with pytest.raises(InputError, match=rf"{message}.* at \(.*--no-weld"):
            repair(from_arrays(*arrays))
        assert len(repair(from_arrays(*arrays), weld=False).mesh.cells) >= len(arrays[1])


def test_three_pages_on_one_spine():
    vertices, cells = grid(8)
    pages = side_by_side((vertices, cells), (vertices * [-1, 1, 1], cells), (vertices[:, ::-1], cells))
    results = plapeig.solve((*pages, "quadrilateral"), 2, refine=2)
    assert results[2].eigenvalue == pytest.approx(1.25 * np.pi**2, rel=2e-3) and "three or more" in results.repairs


def test_an_inverted_cell_is_solved_and_named():
    vertices, cells = triangles(16)
    vertices[20, :2] += [0.04, -0.04]
    results = plapeig.solve((vertices, cells), 2)
    assert results[2].eigenvalue == pytest.approx(2 * np.pi**2, rel=0.03)
    assert "folds" in results.repairs and not results[2].upper_bound


def test_a_flat_tetrahedron_opens_no_crack():
    """Two pyramids split their common base along different diagonals, and a flat cell lies between."""
    vertices = [(1, 0, 0), (0, 1, 0), (-1, 0, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1)]
    cells = [(0, 1, 2, 4), (0, 2, 3, 4), (0, 1, 3, 5), (1, 2, 3, 5), (0, 1, 2, 3)]
    clean = repair(from_arrays(vertices, cells, "tetrahedron"))
    assert sizes(clean.mesh) == pytest.approx([4 / 3, 4 * 3**0.5], rel=1e-3) and "flat tetrahedra" in clean.repairs


@given(seed=st.integers(0, 10_000), corners=st.integers(5, 9), steps=st.booleans())
def test_a_warped_face_keeps_every_corner(seed, corners, steps):
    angles = 2 * np.pi * np.arange(corners) / corners
    points = np.column_stack([np.cos(angles), np.sin(angles), np.random.default_rng(seed).normal(size=corners)])
    if steps:
        # Seen along its mean normal, two corners of this hexagon round a cube coincide.
        points = np.array([(0, 0, 0), (1, 0, 0), (1, 0, 1), (1, 1, 1), (1, 1, 0), (0, 1, 0)]) * points[0, 2]
    mesh = repair(RawMesh(points, [np.arange(len(points))[None]])).mesh
    assert len(mesh.vertices) == len(dict(boundary(mesh))["interval"]) == len(points) == len(mesh.cells) + 2


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    script = (
        "from netgen.occ import *; one = Box((0, 0, 0), (1, 1, 1)); big = Box((3, 0, 0), (5, 2, 2));"
        "one.WriteStep('one.step'); big.WriteStep('big.step'); big.WriteBrep('big.brep');"
        "Compound([one, Box((1, 0, 0), (2, 1, 1))]).WriteStep('touching.step');"
        "Compound([one, Box((0.5, 0, 0), (2, 1, 1))]).WriteStep('overlapping.step');"
        "core = Box((3.5, 0.5, 0.5), (4.5, 1.5, 1.5)); Compound([big - core, core]).WriteStep('nested.step')"
    )
    subprocess.run([sys.executable, "-c", script], cwd=folder, env=ENVIRONMENT, check=True, capture_output=True)
    one, big = ((folder / f"{name}.step").read_text() for name in ("one", "big"))
    later = re.sub(r"#(\d+)", r"#9\g<1>000", big.partition("DATA;")[2])
    (folder / "roots.step").write_text(one[: one.rindex("ENDSEC")] + later)
    (folder / "metres.step").write_text(big.replace(".MILLI.", "$"))
    inch = "CONVERSION_BASED_UNIT('INCH',#8001) LENGTH_UNIT() NAMED_UNIT(*) );\n"
    inch += "#8001=LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),#8002);\n#8002=( LENGTH_UNIT()"
    (folder / "inches.step").write_text(big.replace("LENGTH_UNIT()", inch))
    return folder


@pytest.mark.parametrize(
    ("name", "volume", "area", "unit"),
    [
        ("roots.step", 9, 30, "millimetre"),
        ("touching.step", 2, 10, "millimetre"),
        ("overlapping.step", 2, 10, "millimetre"),
        ("nested.step", 8, 24, "millimetre"),
        ("metres.step", 8, 24, "metre"),
        ("inches.step", 8, 24, "inch"),
        ("big.brep", 8, 24, None),
    ],
)
def test_a_cad_model_is_the_union_of_its_solids_in_its_own_unit(models, name, volume, area, unit):
    domain = prepare(models / name, MeshOptions(size=0.6, refine=1))
    assert sizes(domain.finest.mesh) == pytest.approx([volume, area]) and domain.unit == unit


def test_the_unit_is_named_and_stored(models, cli):
    status, out, _ = cli("solve", models / "metres.step", "--size", 0.2, "--p", 2, "--store", "a.npz")
    stored = plapeig.load("a.npz")
    assert status == 0 and "unit of length: metre" in out and stored.summary()["unit"] == "metre"
    assert stored[2].eigenvalue == pytest.approx(0.75 * np.pi**2, rel=0.05)


# The first list loses the node numbered 0, and with it a corner of the square. The second is in millimetres.
CORRECTED = {"gmsh_partitions.msh": 20.03864, "firedrake_t_twist.step": 3.953e6}
# Their listed values join parts that share only a vertex. These are from a P1 code in SciPy, with the parts apart.
CORRECTED |= {"trimesh_monkey.glb": 0.419377394, "meshlab_hippo.ply": 0.000705281696}
# A crushed can with folded cells. It is listed as one to solve, and is refused without --no-weld.
CAN = "vtk-data_can.vtu"


@pytest.mark.xfail(strict=True, reason="refused as overlapping")
def test_a_crushed_can_is_solved(third_party, cli):
    status, _, err = cli("solve", third_party / "public" / CAN, "--p", "2")
    assert status == 0, err


@pytest.mark.skipif("PLAPEIG_TEST_MESHES" not in os.environ, reason="takes minutes; set PLAPEIG_TEST_MESHES")
def test_every_public_file_gives_its_listed_value(third_party, cli):
    wrong = []
    for row in csv.DictReader((third_party / "public/files.csv").read_text().splitlines()):
        if row["file"] == CAN:
            continue
        flags = shlex.split(row["options"])
        status, out, err = cli("solve", third_party / "public" / row["file"], "--p", row["p"], "--json", *flags)
        if status == 2 and row["may_refuse"] == "yes":
            continue
        if status != 0:
            wrong.append((row["file"], status, err))
            continue
        found, listed = json.loads(out)["eigenpairs"][0]["eigenvalue"], CORRECTED.get(row["file"], row["eigenvalue"])
        if listed and found != pytest.approx(float(listed), rel=float(row["rel_tol"])):
            wrong.append((row["file"], found, listed))
    assert wrong == []
