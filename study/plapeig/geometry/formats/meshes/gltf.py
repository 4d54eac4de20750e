"""glTF and GLB, read by trimesh. Each node of the scene is put in its place, and its name becomes a tag."""

import io
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from plapeig.errors import InputError
from plapeig.geometry.formats.disk import beside, companions, content
from plapeig.geometry.formats.elements import Block, assembled
from plapeig.geometry.formats.isolation import isolated
from plapeig.geometry.formats.text import decode
from plapeig.geometry.mesh.raw import RawMesh

_FAN = 6
_LEAVING_THE_SHAPE = r"^[A-Z]+_(materials?_|texture_|lights_|techniques_|xmp|mesh_quantization)"


def read_gltf(data: bytes, path: Path) -> RawMesh:
    if b"KHR_draco_mesh_compression" in data or b"_meshopt_compression" in data:
        raise InputError("its meshes are compressed with Draco or meshopt. Export it without compression.")
    is_binary = data.startswith(b"glTF")
    document = json.loads(data[20 : 20 + int.from_bytes(data[12:16], "little")] if is_binary else decode(data))
    for feature in _unread_features(document):
        raise InputError(
            f"its shape depends on {feature}, which is not read. Export it as plain triangles, with modifiers, shape "
            "keys and instances applied, or as OBJ."
        )
    size = len(data) + sum(each.stat().st_size for each in companions(path))
    raw = isolated(_read, data, path.absolute(), timeout=15 + size / 2e5)
    return replace(raw, remarks=["it has a skeleton, and is solved in its bind pose"] * bool(document.get("skins")))


def _unread_features(document: dict[str, Any]) -> Iterator[str]:
    """What trimesh would pass over, though it moves or adds triangles."""
    for name in document.get("extensionsRequired", ()):
        if not re.search(_LEAVING_THE_SHAPE, name):
            yield f"the extension {name[:60]}"
    for node in (each for each in document.get("nodes", ()) if "mesh" in each):
        mesh = document["meshes"][node["mesh"]]
        if "EXT_mesh_gpu_instancing" in node.get("extensions", ()):
            yield "instances (EXT_mesh_gpu_instancing)"
        if any(node.get("weights", mesh.get("weights", ()))):
            yield "the weight of a morph target"
        for primitive in mesh["primitives"]:
            numbers = (primitive["attributes"].get("POSITION"), primitive.get("indices"))
            accessors = [document["accessors"][number] for number in numbers if number is not None]
            if primitive.get("mode") == _FAN:
                yield "a TRIANGLE_FAN"
            if any("sparse" in each for each in accessors):
                yield "a sparse accessor"
            if any(each.get("normalized") for each in accessors):
                yield "quantised positions (KHR_mesh_quantization)"


def _read(data: bytes, path: Path) -> RawMesh:
    import trimesh

    class LocalFiles(dict[str, bytes]):
        def __missing__(self, name: str) -> bytes:
            return content(beside(path, name))

    binary = data.startswith(b"glTF")
    read = trimesh.exchange.gltf.load_glb if binary else trimesh.exchange.gltf.load_gltf
    stream = io.BytesIO(data if binary else decode(data).encode())
    return from_scene(trimesh.load_scene(read(stream, resolver=LocalFiles(), skip_materials=True), process=False))


def from_scene(scene: Any) -> RawMesh:
    import trimesh

    vertices, blocks, names = [np.empty((0, 3))], [], {}
    for number, node in enumerate(scene.graph.nodes_geometry, start=1):
        transform, name = scene.graph[node]
        if isinstance(mesh := scene.geometry[name], trimesh.Trimesh):
            if mesh.faces.max(initial=0) >= len(mesh.vertices):
                raise ValueError("a vertex index is out of range")
            blocks.append(Block("triangle", np.asarray(mesh.faces) + sum(map(len, vertices)), number))
            vertices.append(trimesh.transform_points(mesh.vertices, transform))
            names[2, number] = str(node)
    return assembled(np.vstack(vertices), blocks, names)
