"""Mesh files with features that change the shape, objects of other libraries, and limits on what a file may cost."""

import gzip
import json
import re

import meshio
import numpy as np
import pytest
import pyvista
import shapely
import trimesh
from PIL import Image

import plapeig
import written
from plapeig import InputError
from plapeig.api import as_source
from plapeig.geometry.formats.disk import companions
from plapeig.geometry.mesh import simplex_measures
from plapeig.geometry.prepare import MeshOptions, prepare

POINTS = np.array([(0, 0, 0), (2, 0, 0), (2, 1, 0), (0, 1, 0), (1, 0.5, 0)])
CELLS = np.array([(0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)])
PART = """*Node
1,,
2,2.,0.
3,2.,1.
4,,1.
5,1.,.5
*Element, type=CPS3, elset=all
1,1,2,5
2,2,3,5
3,3,4,5
4,4,1,5
*Elset, elset=left
4
"""
ASSEMBLY = f"""*Part, name=P\n{PART}*Surface, name=sides\nleft, S1\n*End Part\n*Assembly, name=A
*Instance, name=one, part=P\n*End Instance\n*Instance, name=two, part=P\n2.,,\n*End Instance\n"""


def level_of(source, **options):
    return prepare(as_source(source), MeshOptions(**options), adaptive=True).finest


def measure(level):
    return simplex_measures(level.mesh.vertices[level.mesh.cells]).sum()


@pytest.mark.parametrize(
    ("cards", "tag", "xs"),
    [
        ("*Surface, name=t\ntwo.left, S1", "t", [2, 2]),
        ("*Elset, elset=_e, instance=one\n4\n*Surface, name=t\n_e, S1", "t", [0, 0]),
        ("*Nset, nset=t\none.1, two.2", "t", [0, 4]),
        ("*Nset, nset=n\ntwo.2\n*Surface, type=NODE, name=t\nn, 1.", "t", [4]),
        ("*Surface, name=t\none.all,", "t", [0, 0, 2, 2]),
        ("", "sides", [0, 0, 2, 2]),
        ("*Nset, nset=t\none.1\n" + "*Nset, nset=u\nt, t\n*Nset, nset=t\nu, u\n" * 60, "t", [0]),
    ],
    ids=range(7),
)
def test_abaqus_sets_belong_to_their_instances(tmp_path, cards, tag, xs):
    (path := tmp_path / "a.inp").write_text(f"{ASSEMBLY}{cards}\n*End Assembly\n")
    level = level_of(path, dirichlet=f"tag:{tag}")
    assert measure(level) == pytest.approx(4) and sorted(level.mesh.vertices[level.constrained, 0]) == xs


def test_a_node_set_keeps_its_sides_under_refinement(tmp_path):
    (path := tmp_path / "a.inp").write_text(f"{ASSEMBLY}*Nset, nset=t\none.1, one.4, two.2, two.3\n*End Assembly\n")
    level = level_of(path, dirichlet="tag:t", refine=2)
    assert (level.constrained == np.isin(level.mesh.vertices[:, 0], (0, 4))).all()


def gltf_with(change):
    change(document := json.loads(written.MESHES[next(name for name in written.MESHES if name.endswith(".gltf"))]))
    return json.dumps(document)


def xdmf_grid(shift):
    rows, points = (" ".join(map(str, array.ravel())) for array in (CELLS, POINTS + np.array([shift, 0, 0])))
    return f"""<Grid><Topology TopologyType="Triangle"><DataItem Dimensions="4 3" NumberType="Int">{rows}</DataItem>
    </Topology><Geometry><DataItem Dimensions="5 3">{points}</DataItem></Geometry></Grid>"""


REFUSED = {
    "fan.gltf": (gltf_with(lambda it: it["meshes"][0]["primitives"][0].update(mode=6)), "TRIANGLE_FAN"),
    "morph.gltf": (gltf_with(lambda it: it["meshes"][0].update(weights=[0, 0.5])), "morph target"),
    "sparse.gltf": (gltf_with(lambda it: it["accessors"][0].update(sparse={})), "sparse"),
    "unknown.gltf": (gltf_with(lambda it: it.update(extensionsRequired=["ACME_bend"])), "ACME_bend"),
    "itself.inp": (PART + "*Elset, elset=left\nleft, left\n" * 60, "names itself"),
    "round.inp": (PART.replace("CPS3", "CAX3"), "axisymmetric"),
    "two.xdmf": (f"<Xdmf><Domain>{xdmf_grid(0)}{xdmf_grid(2)}</Domain></Xdmf>", "two grids"),
    "map.json": ('{"type": "Topology", "objects": {"a": {"type": "Polygon"}}}', "TopoJSON.*ogr2ogr"),
    "model.bdf": ("GRID 1", "Nastran.*meshio"),
    "parts.stp": ("ISO-10303-21;\n#1=DOCUMENT_FILE('lid.stp','');\nEND-ISO-10303-21;", "other files: lid.stp"),
    "deep.wkt": ("GEOMETRYCOLLECTION(" * 50_000 + "POINT(0 0)" + ")" * 50_000, "nested"),
    "deep.json": ("[" * 5000 + "]" * 5000, "nested"),
    "aliases.yaml": ("- &a0 [0, 0]\n" + "".join(f"- &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40)), "aliases"),
    "twice.vol.gz": (gzip.compress(gzip.compress(bytes(10**8), 6)), "times its size"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_the_feature(tmp_path, name):
    content, cause = REFUSED[name]
    (path := tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(InputError, match=cause):
        level_of(path)


@pytest.mark.parametrize(
    ("grids", "area"),
    [
        (xdmf_grid(0) * 2, 2),
        (f'<Grid GridType="Collection" CollectionType="Spatial">{xdmf_grid(0)}{xdmf_grid(2)}</Grid>', 4),
    ],
    ids=["repeated", "as advised"],
)
def test_xdmf_grids_that_make_one_mesh(tmp_path, grids, area):
    (path := tmp_path / "a.xdmf").write_text(f"<Xdmf><Domain>{grids}</Domain></Xdmf>")
    assert measure(level_of(path)) == pytest.approx(area)


def test_parallel_vtk_with_ghost_cells(tmp_path):
    for number, cells in enumerate((CELLS[:3], CELLS[1:])):
        meshio.write(tmp_path / f"{number}.vtu", meshio.Mesh(POINTS, {"triangle": cells}))
    pieces = '<Piece Source="0.vtu"/><Piece Source="1.vtu"/>'
    (path := tmp_path / "a.pvtu").write_text(f'<VTKFile type="PUnstructuredGrid"><a>{pieces}</a></VTKFile>')
    assert measure(level_of(path)) == pytest.approx(2) and len(companions(path)) == 2


def occ_face():
    from netgen.occ import Rectangle, X

    face = Rectangle(2, 1).Face()
    face.edges.Min(X).name = "left"
    return face


def netgen_mesh():
    from netgen.occ import OCCGeometry

    return OCCGeometry(occ_face(), dim=2).GenerateMesh(maxh=0.5)


def test_step_entities_need_no_names(tmp_path):
    from netgen.occ import Box

    Box((0, 0, 0), (2, 1, 1)).WriteStep(str(path := tmp_path / "a.step"))
    path.write_text(re.sub(r"(SOLID_BREP|SHELL|FACE|SHAPE_REPRESENTATION)\('[^']*'", r"\1($", path.read_text()))
    assert measure(level_of(path, size=0.7)) == pytest.approx(2)


def test_netgen_s_edge_segments_may_be_wrapped(tmp_path):
    netgen_mesh().Save(str(path := tmp_path / "a.vol"))
    head, rest = re.split(r"(?m)^(?=edgesegments)", path.read_text())
    title, count, *lines = rest.split("\n")
    wrapped = [re.sub(r"^((?:\s*\S+){4})", r"\1\n", line) for line in lines[: int(count)]]
    path.write_text(head + "\n".join([title, count, *wrapped, *lines[int(count) :]]))
    assert measure(level_of(path)) == pytest.approx(2)


def meshio_mesh():
    marks = {"gmsh:physical": [np.array([7]), np.ones(4, dtype=int)]}
    cells = [("line", [[3, 0]]), ("triangle", CELLS)]
    return meshio.Mesh(POINTS, cells, cell_data=marks, field_data={"left": np.array([7, 1])})


@pytest.mark.parametrize(
    "make",
    [
        lambda: shapely.MultiPolygon([shapely.box(0, 0, 1, 1), shapely.box(2, 0, 3, 1)]),
        lambda: trimesh.Trimesh(POINTS, CELLS),
        lambda: trimesh.Scene(trimesh.Trimesh(POINTS, CELLS)),
        lambda: pyvista.PolyData.from_regular_faces(POINTS, CELLS),
        lambda: pyvista.MultiBlock([pyvista.ImageData(dimensions=(3, 2, 2))]),
    ],
)
def test_objects_of_other_libraries(make):
    assert measure(level_of(make())) == pytest.approx(2)


@pytest.mark.parametrize("make", [meshio_mesh, netgen_mesh, occ_face])
def test_their_names_are_tags(make):
    level = level_of(make(), dirichlet="tag:left")
    assert measure(level) == pytest.approx(2) and (level.constrained == (level.mesh.vertices[:, 0] < 1e-9)).all()


def test_their_arrays_are_weights():
    surface = pyvista.PolyData.from_regular_faces(POINTS, CELLS)
    surface.cell_data["a"] = np.full(4, 3.0)
    plain, stiff = (plapeig.solve(surface, 2, refine=1, **given)[2] for given in ({}, {"stiffness": "array:a"}))
    assert stiff.eigenvalue == pytest.approx(3 * plain.eigenvalue)


def test_a_shapely_box_has_the_eigenvalue_of_a_rectangle():
    assert plapeig.solve(shapely.box(0, 0, 3, 2), 2)[2].eigenvalue == pytest.approx(np.pi**2 * 13 / 36, rel=0.01)


@pytest.mark.parametrize("domain", ["interval", "square", "hemisphere", "ball"])
def test_the_picture_shows_the_conditions(cli, tmp_path, domain):
    for name, options in (("b.png", ()), ("a.png", ()), ("b.png", ("--robin", 2))):
        assert cli("info", domain, "--refine", 1, "--picture", tmp_path / name, *options)[0] == 0
    dirichlet, robin = (np.asarray(Image.open(tmp_path / name).convert("RGB")) for name in ("a.png", "b.png"))
    assert (dirichlet == (0, 0x72, 0xB2)).all(axis=2).sum() > 100 and not np.array_equal(dirichlet, robin)
