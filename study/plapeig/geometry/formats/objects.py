"""Domains that are objects of other libraries. Each is known by its class, so no library is imported to test for it."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from plapeig.errors import InputError
from plapeig.geometry.formats.elements import Block, assembled
from plapeig.geometry.formats.from_netgen import from_netgen
from plapeig.geometry.formats.isolation import cause_of
from plapeig.geometry.formats.meshes.gltf import from_scene
from plapeig.geometry.formats.meshes.vtk import from_vtk, tag_array
from plapeig.geometry.formats.outlines.closing import Closing
from plapeig.geometry.formats.wanted import NOTHING, Wanted
from plapeig.geometry.mesh import Region
from plapeig.geometry.mesh.raw import RawMesh, Tag, from_arrays

_MESHIO_SHAPES = {
    "vertex": "point", "line": "interval", "triangle": "triangle", "quad": "quadrilateral", "polygon": "polygon",
    "tetra": "tetrahedron", "hexahedron": "hexahedron", "wedge": "prism", "pyramid": "pyramid",
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Unmeshed:
    """A shape. `mesh` takes the cell size, whether a coarse mesh will do, and what to pick, close and fill."""

    mesh: Callable[[float | None, float, Sequence[str], Closing, Wanted], RawMesh]


def from_object(given: Any) -> RawMesh | Unmeshed | None:
    """None if it is of no class that is known here."""
    classes = [f"{each.__module__.partition('.')[0]}.{each.__name__}" for each in type(given).__mro__]
    if (convert := next((_CONVERTERS[name] for name in classes if name in _CONVERTERS), None)) is None:
        return None
    try:
        return convert(given)
    except InputError:
        raise
    except (ValueError, LookupError) as error:
        raise InputError(f"the {type(given).__name__} cannot be used: {cause_of(error)}.") from None


def _from_shapely(shape: Any) -> Unmeshed:
    from plapeig.geometry.formats.outlines.maps import mesh_geometries

    return Unmeshed(lambda size, coarse, pick, *others: mesh_geometries([(set(), shape)], size, pick, coarse, *others))


def _from_occ(shape: Any) -> Unmeshed:
    from plapeig.geometry.formats.cad import mesh_shape

    def mesh(
        size: float | None, coarse: float, pick: Sequence[str], closing: Closing, wanted: Wanted = NOTHING
    ) -> RawMesh:
        wanted.check_no_fill()
        if pick:
            raise InputError("pick is for drawings and maps. Use keep instead.")
        return mesh_shape(shape, size, coarse)

    return Unmeshed(mesh)


def _scalars(arrays: dict[str, Any], count: int) -> dict[str, np.ndarray]:
    given = {name: np.asarray(values) for name, values in arrays.items()}
    return {
        name: each.astype(float).ravel()
        for name, each in given.items()
        if each.size == count and each.dtype.kind in "biuf"
    }


def _from_trimesh(mesh: Any) -> RawMesh:
    raw = from_arrays(mesh.vertices, mesh.faces, "triangle")
    raw.point_arrays = _scalars(mesh.vertex_attributes, len(mesh.vertices))
    raw.cell_arrays = _scalars(mesh.face_attributes, len(mesh.faces))
    return raw


def _from_meshio(mesh: Any) -> RawMesh:
    counts = [len(block.data) for block in mesh.cells]
    joined = {name: np.concatenate([np.ravel(part) for part in parts]) for name, parts in mesh.cell_data.items()}
    arrays = _scalars(joined, sum(counts))
    numbers = np.split(tag_array(arrays, sum(counts)), np.cumsum(counts)[:-1])
    blocks = []
    for block, marks in zip(mesh.cells, numbers, strict=False):
        if (kind := re.sub(r"\d+$", "", block.type)) not in _MESHIO_SHAPES:
            raise ValueError(f"it has cells of type {block.type}. Split them into triangles or tetrahedra first")
        blocks.append(Block(_MESHIO_SHAPES[kind], np.asarray(block.data), marks))
    # meshio keeps the number and the dimension of each of Gmsh's physical groups under its name.
    names = {(int(pair[1]), int(pair[0])): name for name, pair in mesh.field_data.items() if np.shape(pair) == (2,)}
    raw = assembled(np.asarray(mesh.points, dtype=float), blocks, names)
    raw.point_arrays, raw.cell_arrays = _scalars(mesh.point_data, len(mesh.points)), arrays
    sets = defaultdict(list)
    for name, members in mesh.point_sets.items():
        sets[name].append(Region({"point": np.asarray(members, dtype=np.int64).reshape(-1, 1)}))
    for name, parts in mesh.cell_sets.items():
        if not name.startswith("gmsh:") and name not in names.values():
            chosen = zip(blocks, parts, strict=True)
            sets[name] += [block.region(raw.vertices, part) for block, part in chosen if part is not None and len(part)]
    raw.tags += [Tag(None, name, Region.union(regions)) for name, regions in sets.items() if regions]
    return raw


def _from_blocks(collection: Any) -> RawMesh:
    return from_vtk(*_leaves(collection))


def _leaves(node: Any) -> list[Any]:
    if node is None or node.IsA("vtkDataSet"):
        return [] if node is None else [node]
    return [leaf for number in range(node.GetNumberOfBlocks()) for leaf in _leaves(node.GetBlock(number))]


_CONVERTERS: dict[str, Callable[[Any], RawMesh | Unmeshed]] = {
    "shapely.BaseGeometry": _from_shapely,
    "trimesh.Trimesh": _from_trimesh,
    "trimesh.Scene": from_scene,
    "vtkmodules.vtkDataSet": from_vtk,
    "vtkmodules.vtkMultiBlockDataSet": _from_blocks,
    "meshio.Mesh": _from_meshio,
    "netgen.Mesh": from_netgen,
    "netgen.TopoDS_Shape": _from_occ,
    "netgen.OCCGeometry": _from_occ,
}
