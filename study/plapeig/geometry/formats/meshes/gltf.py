"""glTF and GLB, read by trimesh. Each node of the scene is put in its place, and its name becomes a tag."""

import io
from pathlib import Path

import numpy as np

from plapeig.errors import InputError
from plapeig.geometry.formats.disk import beside, companions, content
from plapeig.geometry.formats.elements import Block, assembled
from plapeig.geometry.formats.isolation import isolated
from plapeig.geometry.formats.text import decode
from plapeig.geometry.mesh.raw import RawMesh


def read_gltf(data: bytes, path: Path) -> RawMesh:
    if b"KHR_draco_mesh_compression" in data or b"_meshopt_compression" in data:
        raise InputError("its meshes are compressed with Draco or meshopt. Export it without compression.")
    size = len(data) + sum(each.stat().st_size for each in companions(path))
    return isolated(_read, data, path.absolute(), timeout=15 + size / 2e5)


def _read(data: bytes, path: Path) -> RawMesh:
    import trimesh

    class LocalFiles(dict[str, bytes]):
        def __missing__(self, name: str) -> bytes:
            return content(beside(path, name))

    binary = data.startswith(b"glTF")
    read = trimesh.exchange.gltf.load_glb if binary else trimesh.exchange.gltf.load_gltf
    stream = io.BytesIO(data if binary else decode(data).encode())
    scene = trimesh.load_scene(read(stream, resolver=LocalFiles(), skip_materials=True), process=False)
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
