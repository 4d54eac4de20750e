"""Each further format, what its files may name, and damage to them."""

import gzip
import json
import os
import random
import re
import socket
import struct
import sys
import time

import h5py
import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import netcdf_file

import written
from plapeig import InputError
from plapeig.geometry import formats
from plapeig.geometry.formats.disk import companions
from plapeig.geometry.formats.isolation import isolated
from plapeig.geometry.formats.outlines.outline import parse_table
from plapeig.geometry.formats.text import decode
from plapeig.geometry.mesh import simplex_measures
from plapeig.geometry.mesh.raw import from_arrays
from plapeig.geometry.mesh.topology import boundary
from plapeig.geometry.prepare import MeshOptions, prepare
from samples import cubes, outline

SQUARE = ("triangle", 4, 5, 4, 1)
OUR_PARSERS = [name for name in written.MESHES if not name.endswith((".vtk", ".vtu", ".gltf", ".xdmf"))]


def saved(folder, name, content):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


@pytest.mark.parametrize("name", written.MESHES)
def test_each_mesh_format_even_as_windows_saves_it(tmp_path, name):
    path = saved(tmp_path, name, written.MESHES[name].replace("\n", "\r\n").encode("utf-16"))
    if name in written.TAGGED:
        tag = "tag:left" if name.endswith(".inp") else "tag:7"
        level = prepare(path, MeshOptions(dirichlet=tag, refine=1)).finest
        assert len(level.mesh.cells) == 16 and (level.held == (level.mesh.vertices[:, 0] == 0)).all()
    else:
        assert outline(path) == SQUARE


@pytest.mark.parametrize("name", written.OUTLINES)
def test_each_outline_format(tmp_path, name):
    level = prepare(saved(tmp_path, name, written.OUTLINES[name]), MeshOptions(size=0.5, dirichlet="tag:hole1")).finest
    assert simplex_measures(level.mesh.vertices[level.mesh.cells]).sum() == pytest.approx(3)
    assert np.abs(level.mesh.vertices[level.held, :2] - 1).max(axis=1) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.svg", '<svg><path d="M0 1A1 1 0 0 0 2 1A1 1 0 0 0 0 1"/></svg>'),
        ("a.dxf", written.dxf("0\nCIRCLE\n8\n0\n10\n5\n20\n5\n40\n1\n")),
    ],
)
def test_arcs_are_followed_and_give_no_upper_bound(tmp_path, name, text):
    domain = prepare(saved(tmp_path, name, text), MeshOptions(size=0.5))
    mesh = domain.finest.mesh
    assert simplex_measures(mesh.vertices[mesh.cells]).sum() == pytest.approx(np.pi, rel=1e-3) and not domain.conforming


def test_an_open_outline_is_not_mistaken_for_its_hole(tmp_path):
    with pytest.raises(InputError, match="outline is open at"):
        outline(saved(tmp_path, "a.dxf", written.dxf(*written.lines(written.INNER), *written.lines(written.OUTER)[1:])))


def test_degrees_get_a_word(tmp_path, cli):
    status, _, err = cli("solve", saved(tmp_path, "a.geojson", written.OUTLINES["feature.json"]), "--p", 2)
    assert status == 0 and "look like degrees" in err


@pytest.mark.parametrize(
    "text",
    [
        ",x,y\n0,3.0,0.0\n1,5.0,0.0\n2,5.0,1.5\n",
        ",0,1\n0,3.0,0.0\n1,5.0,0.0\n2,5.0,1.5\n",
        "0,1\n3.0,0.0\n5.0,0.0\n5.0,1.5\n",
        "y,x,\n0,3,0\n0,5,1\n1.5,5,2\n",
        "x,y\n3,0,7\n5,0,8\n5,1.5,6\n",
        "0,3,0\n1,5,0\n2,5,1.5\n",
        '"","x","y"\n"1",3,0\n"2",5,0\n"3",5,1.5\n',
        '"x" "y"\n"1" 3 0\n"2" 5 0\n"3" 5 1.5\n',
        '"";"V1";"V2"\n"1";3;0\n"2";5;0\n"3";5;1,5\n',
        "sep=;\n;;\n;Y (mm);X (mm);\n;0;3;\n;0;5;\n;1,5;5;\n;;\n",
        "\tx\ty\n0\t3\t0\n1\t5\t0\n2\t5\t1.5\n",
        "name,x,y,z\nA,3,0,0\nB,5,0,0\nC,5,1.5,0\n",
        'x,y\n3,0\n5,0\n5,"1,5"\n',
        "3 0 0\n5 0 0\n5 1.5 0\n",
        "3 0\n5 0\n5 1,5\n",
        "(3, 0),\n(5, 0),\n(5, 1.5)\n",
    ],
)
def test_tables_as_pandas_r_and_excel_save_them(text):
    assert np.array(parse_table(text.encode()).outline).tolist() == [[3, 0], [5, 0], [5, 1.5]]


@pytest.mark.parametrize(
    "text", ["x,y,z\n0,0,0\n1,0,0\n1,1,1\n", "3,0,5\n5,0,6\n5,1,9\n", ",x\n0,0\n1,2\n2,2\n", "x,y\n0,0\n1,\n1,1\n0,1\n"]
)
def test_an_unclear_table_is_refused(text):
    with pytest.raises(ValueError, match=r"z column|an index|line \d"):
        parse_table(text.encode())


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("colours", [(), (0,)])
def test_binary_off(tmp_path, order, colours):
    faces = [number for cell in written.CELLS for number in (3, *cell, *colours)]
    points = np.pad(written.POINTS, ((0, 0), (0, 1))).ravel()
    body = struct.pack(f"{order}3i15f{len(faces)}i", 5, 4, 0, *points, *faces)
    assert outline(saved(tmp_path, "a.off", b"OFF BINARY\n" + body)) == SQUARE


@given(st.sampled_from("<>"), st.lists(st.integers(3, 5), min_size=1, max_size=30))
def test_binary_ply_with_faces_of_mixed_sizes_keeps_each_face_s_properties(order, sizes):
    header = f"ply\nformat binary_{'big' if order == '>' else 'little'}_endian 1.0\nelement vertex 5\n"
    header += "property double x\nproperty float32 y\nproperty list uchar float uv\nproperty short t\n"
    header += f"element face {len(sizes)}\nproperty list ushort uint vertex_index\nproperty int n\nend_header\n"
    places = np.exp(1.25j * np.arange(5))
    body = b"".join(struct.pack(f"{order}dfB{n}fh", z.real, z.imag, n, *[9] * n, -n) for n, z in enumerate(places))
    body += b"".join(struct.pack(f"{order}H{size}Ii", size, *range(size), size) for size in sizes)
    raw = formats.READERS[".ply"](header.encode() + body)
    assert raw.vertices[:, 0] + 1j * raw.vertices[:, 1] == pytest.approx(places)
    assert raw.point_arrays["t"].tolist() == [0, -1, -2, -3, -4] and raw.cell_arrays["n"].tolist() == sizes
    assert sum(len(rows) * (rows.shape[1] - 2) for rows in raw.faces) == sum(sizes) - 2 * len(sizes)
    for damaged in (body[:-1], body + b"\1"):
        with pytest.raises(ValueError, match="header promises"):
            formats.READERS[".ply"](header.encode() + damaged)


def test_files_that_come_in_pairs(tmp_path):
    node = saved(tmp_path, "a.1.node", "5 2 0 1\n" + written.rows("{n} {a} {b} 3", written.POINTS, 1))
    with pytest.raises(InputError, match=r"needs the file 'a\.1\.ele'"):
        outline(node)
    elements = saved(tmp_path, "a.1.ele", "4 3 0\n" + written.rows("{n} {a} {b} {c}", written.CELLS, 1, 1))
    assert outline(node, dirichlet="tag:3") == outline(elements) == SQUARE and elements in companions(node)

    with h5py.File(tmp_path / "points.h5", "w") as file:
        file["xy"] = written.POINTS
    xdmf = saved(tmp_path, "a.xdmf", written.xdmf('Format="HDF">points.h5:/xy'))
    assert outline(xdmf) == SQUARE and companions(xdmf) == [tmp_path / "points.h5"]

    saved(tmp_path, "my data.bin", written.BUFFER)
    assert outline(saved(tmp_path, "a.gltf", written.gltf("my%20data.bin", scale=[2, 3, 1])))[-1] == 6
    assert outline(saved(tmp_path, "a.xml.gz", gzip.compress(written.MESHES["dolfin.xml"].encode()))) == SQUARE


def test_abaqus_instances_are_put_in_place(tmp_path):
    part = "*Part, name=P\n" + written.MESHES["abaqus.inp"] + "*End Part\n*Assembly\n"
    placed = "*Instance, name=a, part=P\n*End Instance\n*Instance, name=b, part=p\n1, 0, 0\n1, 0, 0, 1, 0, 1, -90\n"
    mesh = prepare(saved(tmp_path, "a.inp", part + placed + "*End Instance\n"), MeshOptions()).finest.mesh
    assert len(mesh.vertices) == 9 and mesh.centre == pytest.approx([1, 0, 0])


def test_exodus_blocks_and_sets_are_tags(tmp_path):
    """Two cubes in a row. The side set is the face x = 0, and the node set is the face x = 2."""
    vertices = np.array([(x, y, z) for x in range(3) for y, z in ((0, 0), (1, 0), (1, 1), (0, 1))], dtype=float)
    sizes = {"time_step": None, "len_string": 33, "len_name": 33, "num_dim": 3, "num_nodes": 12, "num_elem": 2}
    sizes |= {"num_el_blk": 1, "num_el_in_blk1": 2, "num_nod_per_el1": 8}
    sizes |= {"num_side_sets": 1, "num_side_ss1": 1, "num_node_sets": 1, "num_nod_ns1": 4}
    arrays = {f"coord{axis}": (["num_nodes"], vertices[:, n]) for n, axis in enumerate("xyz")}
    arrays["connect1"] = ["num_el_in_blk1", "num_nod_per_el1"], [range(1, 9), range(5, 13)]
    arrays |= {"elem_ss1": (["num_side_ss1"], [1]), "side_ss1": (["num_side_ss1"], [5])}
    arrays["node_ns1"] = ["num_nod_ns1"], [9, 10, 11, 12]
    for kind, count, number in (("eb", "num_el_blk", 10), ("ss", "num_side_sets", 20), ("ns", "num_node_sets", 30)):
        arrays |= {f"{kind}_prop1": ([count], [number]), f"{kind}_status": ([count], [1])}
    with netcdf_file(tmp_path / "a.exo", "w") as file:
        file.api_version = file.version = np.float32(5.1)
        file.floating_point_word_size, file.file_size, file.title = np.int32(8), np.int32(1), "two cubes"
        for name, size in sizes.items():
            file.createDimension(name, size)
        for name, (dimensions, values) in arrays.items():
            variable = file.createVariable(name, "d" if name.startswith("coord") else "i", dimensions)
            variable[:], variable.elem_type, variable.name = values, "HEX8", "ID"
    assert {tag.number: tag.dimension for tag in formats.read(tmp_path / "a.exo").tags} == {10: 3, 20: 2, 30: 0}
    sides, nodes = (prepare(tmp_path / "a.exo", MeshOptions(dirichlet=f"tag:{n}")).finest for n in (20, 30))
    assert (sides.held == (sides.mesh.vertices[:, 0] == 0)).all() and len(sides.mesh.cells) == 12
    assert (nodes.held == (nodes.mesh.vertices[:, 0] == 2)).all()


def test_binary_medit_keeps_its_references(tmp_path):
    cells = [("triangle", np.array(written.CELLS)), ("line", np.array([(0, 3)]))]
    references = {"medit:ref": [np.ones(4, dtype=int), np.array([7])]}
    meshio.write(tmp_path / "a.meshb", meshio.Mesh(np.array(written.POINTS, dtype=float), cells, cell_data=references))
    assert outline(tmp_path / "a.meshb") == SQUARE
    level = prepare(tmp_path / "a.meshb", MeshOptions(dirichlet="tag:7", refine=1)).finest
    assert (level.held == (level.mesh.vertices[:, 0] == 0)).all()


def test_binary_gltf_is_scaled_by_its_node_and_is_refused_if_cut_off(tmp_path):
    document = json.loads(written.gltf(None, scale=[2, 3, 1]))
    del document["buffers"][0]["uri"]
    text = json.dumps(document).encode()
    chunks = ((b"JSON", text + b" " * (-len(text) % 4)), (b"BIN\0", written.BUFFER))
    body = b"".join(struct.pack("<I", len(data)) + kind + data for kind, data in chunks)
    glb = b"glTF" + struct.pack("<II", 2, 12 + len(body)) + body
    assert outline(saved(tmp_path, "a.glb", glb)) == (*SQUARE[:-1], 6)
    with pytest.raises(InputError, match="cannot be read"):
        outline(saved(tmp_path, "a.glb", glb[:-20]))


@pytest.mark.parametrize(("unit", "name"), [("2,2HMM", "millimetre"), ("1,4HINCH", "inch")])
def test_iges_is_meshed_in_its_own_unit(tmp_path, unit, name):
    domain = prepare(saved(tmp_path, "a.igs", written.iges(unit)), MeshOptions(size=0.5))
    mesh = domain.finest.mesh
    assert simplex_measures(mesh.vertices[mesh.cells]).sum() == pytest.approx(6) and domain.unit == name
    assert mesh.shape == "triangle" and np.ptp(mesh.vertices, axis=0) == pytest.approx([2, 3, 0])


@given(seed=st.integers(0, 10_000))
def test_hexahedra_and_prisms_split_into_tetrahedra_that_match(seed):
    vertices, cells = cubes(3)
    generator = np.random.default_rng(seed)
    vertices = vertices @ np.linalg.qr(generator.normal(size=(3, 3)))[0]
    prisms = cells[:, [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]].reshape(-1, 6)
    for rows, shape in ((cells, "hexahedron"), (prisms, "prism")):
        mesh = prepare(from_arrays(vertices, rows, shape), MeshOptions()).finest.mesh
        sizes = [simplex_measures(mesh.vertices[each]).sum() for each in (mesh.cells, *dict(boundary(mesh)).values())]
        assert sizes == pytest.approx([1, 6])


def test_pyramids_and_the_faces_that_tag_them(tmp_path):
    vertices, (cube,) = cubes(1)
    bases = cube[np.array([(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)])]
    cells = [("pyramid", np.column_stack([bases, np.full(6, 8)])), ("quad", bases[:1])]
    mesh = meshio.Mesh(np.vstack([vertices, [0.5] * 3]), cells, cell_data={"tags": [[1] * 6, [2]]})
    meshio.write(tmp_path / "a.vtk", mesh)
    level = prepare(tmp_path / "a.vtk", MeshOptions(dirichlet="tag:2", refine=1)).finest
    assert len(level.mesh.cells) == 96 and (level.held == (level.mesh.vertices[:, 2] == 0)).all()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.xdmf", written.xdmf('Format="HDF">{address}/a.h5:/xy')),
        ("a.xdmf", written.xdmf().replace("[]", '[<!ENTITY far SYSTEM "{address}">]').replace("0 3", "&far;")),
        ("a.xdmf", '<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude"><xi:include href="{address}"/></Xdmf>'),
        ("a.gltf", written.gltf("{address}/a.bin")),
        ("a.svg", '<!DOCTYPE svg [<!ENTITY far SYSTEM "{address}">]><svg><image href="{address}"/>&far;</svg>'),
        ("a.inp", "*Include, input={address}/a.inp\n"),
    ],
    ids=range(6),
)
def test_no_file_causes_a_request(tmp_path, name, text):
    with socket.create_server(("127.0.0.1", 0)) as server:
        with pytest.raises(InputError):
            outline(saved(tmp_path, name, text.replace("{address}", f"http://127.0.0.1:{server.getsockname()[1]}")))
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_a_gmsh_script_is_not_run(tmp_path):
    with pytest.raises(InputError, match=r"gmsh -3 '.*my part\.geo' -o"):
        outline(saved(tmp_path, "my part.geo", f'SystemCall "touch {tmp_path}/ran";'))
    assert not (tmp_path / "ran").exists()


def spin():
    while True:
        time.process_time()


def hoard():
    return [np.ones(10**7) for _ in range(100)] and time.sleep(60)


@pytest.mark.parametrize(("task", "cause"), [(os.abort, "crashed"), (spin, "did not finish"), (hoard, "memory")])
def test_a_native_library_cannot_take_the_command_with_it(task, cause):
    with pytest.raises(ValueError, match=cause):
        isolated(task, timeout=0.5 if task is spin else 30, memory=5e8)


def test_a_task_runs_without_standard_input_and_with_children_ignored(run):
    script = """
import os, signal
from plapeig.geometry.formats.isolation import isolated
os.close(0)
signal.signal(signal.SIGCHLD, signal.SIG_IGN)
print(isolated(abs, -3))
isolated(os.abort)
"""
    done = run(sys.executable, "-c", script)
    assert done.stdout == "3\n" and "the library crashed on it" in done.stderr


@pytest.mark.parametrize(("name", "encoding"), [("Внешняя стенка", "cp1251"), ("Außenwand für Träger", "cp1252")])
def test_a_name_in_a_legacy_code_page_is_read(name, encoding):
    text = f'$PhysicalNames\n1\n1 1 "{name}"\n$EndPhysicalNames\n' + "1 0.25 0.5 0\n" * 20
    assert decode(text.encode(encoding)) == text


def mutated(text, generator):
    words = re.split(r"(\s+)", text)
    at = 2 * generator.randrange(len(words) // 2)
    changes = ["", "0", "-1", "3", "99999999999", "1e400", "nan", "0.5", "x", words[at] + " 1", generator.choice(words)]
    words[at] = generator.choice(changes)
    return "".join(words[: generator.choice([None, None, None, at + 1])])


@pytest.mark.parametrize("name", OUR_PARSERS)
def test_seeded_damage_gives_a_mesh_or_one_message(tmp_path, name):
    """PLAPEIG_FUZZ sets the number of mutations."""
    messages = set()
    for seed in range(int(os.environ.get("PLAPEIG_FUZZ", 100))):
        path = saved(tmp_path, name, mutated(written.MESHES[name], random.Random(seed)))
        try:
            mesh = prepare(path, MeshOptions(refine=1)).finest.mesh
            assert np.isfinite(mesh.vertices).all() and simplex_measures(mesh.vertices[mesh.triangles()]).min() > 0
        except InputError as error:
            messages.add(str(error))
    assert len(messages) > 5 and not any("\n" in message for message in messages)
