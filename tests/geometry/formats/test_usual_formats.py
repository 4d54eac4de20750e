import gzip
import json
import re

import meshio
import numpy as np
import pytest

from plapeig import InputError
from plapeig.geometry.info import describe
from plapeig.geometry.prepare import MeshOptions
from samples import L_SHAPE, grid, obj, outline, triangles

TRIANGLES, QUADRILATERALS = ("triangle", 18, 16, 12, 1), ("quadrilateral", 9, 16, 12, 1)
TEXT = {
    "a.obj": {},
    "a.off": {},
    "a.stl": {"binary": False},
    "a.ply": {"binary": False},
    "a.vtu": {"binary": False},
    "a22.msh": {"file_format": "gmsh22", "binary": False},
    "a41.msh": {"file_format": "gmsh", "binary": False},
}
BINARY = {f"b{name}": options | {"binary": True} for name, options in TEXT.items() if options}


def saved(folder, name, mesh=None, kind="triangle"):
    vertices, cells = mesh or triangles(3)
    meshio.write(folder / name, meshio.Mesh(vertices, [(kind, cells.astype("i4"))]), **(TEXT | BINARY)[name])
    return folder / name


@pytest.mark.parametrize("name", TEXT | BINARY)
def test_each_format_is_read_and_a_cut_off_file_is_not(tmp_path, name):
    path = saved(tmp_path, name)
    assert outline(path) == TRIANGLES
    data = path.read_bytes()
    path.write_bytes(data[: data.rindex(b" ")] if name == "a.obj" else data[: len(data) * 4 // 5])
    with pytest.raises(InputError, match="cannot be read"):
        outline(path)


@pytest.mark.parametrize("name", ["a.obj", "ba.ply", "ba.vtu", "a41.msh"])
def test_quadrilaterals_stay_quadrilaterals(tmp_path, name):
    assert outline(saved(tmp_path, name, grid(3), "quad")) == QUADRILATERALS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", TEXT)
def test_text_as_windows_saves_it(tmp_path, name, encoding):
    path = tmp_path / f"modèle final{name.upper()}"
    path.write_text(saved(tmp_path, name).read_text(), encoding=encoding, newline="\r\n")
    assert outline(path) == TRIANGLES


def test_obj_with_everything_that_exporters_add(tmp_path):
    vertices, cells = grid(3)
    lines = [
        "# comment",
        "mtllib missing.mtl",
        "vt 0 0",
        *(f"v {x} {y} {z} 1 0 0" for x, y, z in vertices),
        "l 1 2",
        "p 3",
    ]
    lines += ["f " + " \\\n".join(f"{corner - 16}/1/1" for corner in cell) for cell in cells]
    (path := tmp_path / "a.obj").write_text("\n".join(lines))
    assert outline(path) == QUADRILATERALS


def test_second_order_elements_are_reduced_to_their_corners(tmp_path):
    vertices, cells = triangles(3)
    middles = (vertices[cells] + vertices[np.roll(cells, -1, axis=1)]).reshape(-1, 3) / 2
    curved = np.vstack([vertices, middles]), np.hstack([cells, 16 + np.arange(54).reshape(-1, 3)])
    assert outline(saved(tmp_path, "a22.msh", curved, "triangle6")) == TRIANGLES


def test_gmsh_groups_by_name_and_number(tmp_path):
    """One line is in two groups, and the surface is in none, as Gmsh's SaveAll writes it."""
    (path := tmp_path / "a.msh").write_text(
        '$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PhysicalNames\n2\n1 5 "left wall"\n1 6 "wall"\n$EndPhysicalNames\n'
        "$Entities\n0 1 1 0\n1 0 0 0 0 1 0 2 5 6 0\n1 0 0 0 1 1 0 0 0\n$EndEntities\n"
        "$Nodes\n1 4 1 4\n2 1 0 4\n1\n2\n3\n4\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n$EndNodes\n"
        "$Elements\n2 3 1 3\n1 1 1 1\n1 1 4\n2 1 2 2\n2 1 2 3\n3 1 3 4\n$EndElements\n"
    )
    for tag in ("left wall", "wall", "6"):
        assert outline(path, dirichlet=f"tag:{tag}", refine=1) == ("triangle", 8, 9, 3, 1)
    with pytest.raises(InputError, match="The tags are 5 'left wall'"):
        outline(path, dirichlet="tag:roof")


@pytest.mark.parametrize(
    ("name", "pattern", "replacement", "message"),
    [
        ("a.off", "16 18", "16 17", "header promises"),
        ("a.off", "16 18", "99999999999 18", "header promises"),
        ("a.ply", "face 18", "face 17", "header promises"),
        ("a22.msh", r"Elements\n18", r"Elements\n17", "header promises"),
        ("a22.msh", r"Nodes\n16", r"Nodes\n99999999999", "header promises"),
        ("a22.msh", r" 15\n\$EndE", r" 0\n$EndE", "out of range"),
        ("a22.msh", r" 15\n\$EndE", r" 99\n$EndE", "out of range"),
        ("a.vtu", 'Cells="18"', 'Cells="17"', "cannot be read"),
        ("a.obj", "f 1 ", "f 0 ", "out of range"),
        ("a.obj", "f 1 ", "f 17 ", "out of range"),
        ("a.obj", "v 0.0", "v nan", "NaN"),
        ("a.obj", "(?s).*", "", "empty"),
        ("a.obj", "(?s)\nf .*", "", "no faces"),
    ],
)
def test_damage_is_named(tmp_path, name, pattern, replacement, message):
    path = saved(tmp_path, name)
    text, count = re.subn(pattern, replacement, path.read_text(), count=1)
    assert count == 1
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        outline(path)


@pytest.mark.parametrize(
    ("name", "suffix"), [("ba.stl", ".obj"), ("a.obj", ".ply"), ("a41.msh", ".vtu"), ("a.ply", ".x")]
)
def test_a_wrongly_named_file_is_recognised(tmp_path, name, suffix):
    with pytest.raises(InputError, match=f"looks like {name[-4:]}"):
        outline(saved(tmp_path, name).rename(tmp_path / f"wrong{suffix}"))


def test_polygons_with_holes(tmp_path):
    hole = [(0.25, 0.25), (0.75, 0.25), (0.75, 0.75), (0.25, 0.75)]
    (tmp_path / "a.json").write_text(json.dumps({"polygon": L_SHAPE, "holes": [hole]}))
    rows = [f"{x};{y}".replace(".", ",") for x, y in (*L_SHAPE[::-1], *hole)]
    (tmp_path / "a.csv").write_text("\n".join(["My plate", "x;y", *rows[:6], "hole", *rows[6:]]))
    meshed = outline(tmp_path / "a.json", size=0.2)
    assert meshed[-1] == 2.75 and 100 < meshed[1] < 250 and outline(tmp_path / "a.csv", size=0.2) == meshed


@pytest.mark.parametrize(
    ("text", "message"), [("0,0\n1,1\n1,0\n0,1", "Self-intersection"), ("x,y\nn/a,0\n1,0\n1,1\n0,1", "line 2")]
)
def test_bad_polygons(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        outline(tmp_path / "a.csv")


def test_step_and_vol(tmp_path, run):
    script = (
        "from netgen.occ import *; box = Box((0, 0, 0), (1, 2, 1)); box.faces[0].name = 'left';"
        "box.WriteStep('a.step');"
        "mesh = OCCGeometry(box).GenerateMesh(maxh=0.4); mesh.Save('a.vol'); mesh.Save('a.vol.bin')"
    )
    assert run("python", "-c", script).returncode == 0
    (tmp_path / "a.vol.gz").write_bytes(gzip.compress((tmp_path / "a.vol").read_bytes()))
    assert outline(tmp_path / "a.step", size=0.4)[::4] == ("tetrahedron", 2)
    held = {outline(tmp_path / name, dirichlet="tag:left") for name in ("a.vol.gz", "a.vol.bin")}
    assert held == {outline(tmp_path / "a.vol", dirichlet="plane:1,0,0,0")}


def test_every_wild_file_is_ready_or_says_what_to_do(third_party):
    described = {path.name: describe(str(path), MeshOptions()) for path in (third_party / "wild").iterdir()}
    for description in described.values():
        assert "dofs" in description or re.search("--(dirichlet|refine|keep)", description["obstacle"])
    assert described["assimp_concave_polygon.obj"]["boundary_loops"] == 2
    assert described["trimesh_multibody.stl"]["bodies"] == 2
    assert described["trimesh_fuze.obj"]["vertices"] == described["trimesh_fuze.ply"]["vertices"] == 502


def test_a_closed_surface_asks_for_a_dirichlet_set(tmp_path):
    (path := tmp_path / "a.obj").write_text(obj(np.eye(4, 3), [(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)]))
    with pytest.raises(InputError, match=r"closed.*--dirichlet point:1,0,0"):
        outline(path)
