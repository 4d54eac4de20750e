"""Every format that can be read. A new one is a reader and a line here."""

import re
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from plapeig.geometry.raw import RawMesh


@dataclass(frozen=True)
class Format:
    """`reader` is imported when first needed. It gets the file's bytes, and then what `takes` names.

    `signature` matches the start of such a file. It decides among formats that share a suffix, of which the last is
    the default, and recognises a file with the wrong suffix.
    """

    name: str
    suffixes: str
    reader: str
    signature: bytes = rb"(?!)"
    takes: str = ""

    def __call__(self, data: bytes, *arguments: Any) -> RawMesh:
        module, function = self.reader.split(".")
        return getattr(import_module(f"{__package__}.{module}"), function)(data, *arguments)

    def matches(self, start: bytes) -> bool:
        return bool(re.search(self.signature, start))


_GEOJSON = rb'"type"\s*:\s*"(Feature|GeometryCollection|(Multi)?(Polygon|LineString|Point))'
_WKT = rb"(?im)(^|[;,\"])\s*((MULTI|CURVE)?POLYGON|GEOMETRYCOLLECTION|MULTISURFACE)\s*[ZM]*\s*\("

# fmt: off
FORMATS = (
    Format("PLY", ".ply", "ply.read_ply", rb"\Aply\s"),
    Format("FreeFem", ".msh", "listings.read_freefem", rb"\A\d+[ \t]+\d+[ \t]+\d+[ \t]*[\r\n]"),
    Format("MFEM", ".mesh", "listings.read_mfem", rb"\AMFEM "),
    Format("Medit", ".mesh .msh", "listings.read_medit", rb"(?i)MeshVersionFormatted"),
    Format("binary Medit", ".meshb", "listings.read_binary_medit"),
    Format("Gmsh", ".msh .mesh .msh2 .msh4 .gmsh", "gmsh.read_gmsh", rb"(?m)^\s*\$(MeshFormat|NOD)\b"),
    Format("VTU", ".vtu", "vtk.read_vtu", rb"<VTKFile[^>]*UnstructuredGrid"),
    Format("VTP", ".vtp", "vtk.read_vtp", rb"<VTKFile[^>]*PolyData"),
    Format("legacy VTK", ".vtk", "vtk.read_legacy", rb"(?i)\A# vtk DataFile"),
    Format("Exodus", ".exo .e .ex2 .exii .g .gen", "vtk.read_exodus", rb"\ACDF[\x01\x02\x05]"),
    Format("XDMF", ".xdmf .xmf", "xdmf.read_xdmf", rb"<Xdmf", takes="path"),
    Format("DOLFIN XML", ".xml", "dolfin.read_dolfin", rb"<dolfin"),
    Format("Abaqus", ".inp", "abaqus.read_abaqus", rb"(?im)^\*NODE\b", takes="path"),
    Format("Triangle or TetGen", ".node .ele", "triangle.read_nodes_and_elements", takes="path"),
    Format("glTF", ".glb .gltf", "gltf.read_gltf", rb"\AglTF", takes="path"),
    Format("Netgen", ".vol .vol.bin", "netgen.read_vol", rb"(?m)^mesh3d\s"),
    Format("OFF", ".off", "off.read_off", rb"(?m)^(ST)?C?N?OFF\s"),
    Format("STL", ".stl", "surfaces.read_stl", rb"(?m)^\s*facet\s+normal"),
    Format("OBJ", ".obj", "surfaces.read_obj", rb"(?m)^v\s+[-+.\d]"),
    Format("STEP", ".step .stp", "cad.mesh_step", rb"\AISO-10303-21", takes="size coarse"),
    Format("IGES", ".iges .igs", "cad.mesh_iges", rb"(?m)S[ 0]{6}1\s*$", takes="size coarse"),
    Format("BREP", ".brep .brp", "cad.mesh_brep", rb"CASCADE Topology", takes="size coarse"),
    Format("SVG", ".svg", "svg.mesh_svg", rb"<svg[\s>]", takes="size"),
    Format("DXF", ".dxf", "dxf.mesh_dxf", rb"(?m)^\s*0\s+SECTION\s|\AAutoCAD Binary DXF", takes="size"),
    Format("GeoJSON", ".geojson .json", "maps.mesh_geojson", _GEOJSON, takes="size"),
    Format("WKT", ".wkt .txt .csv", "maps.mesh_wkt", _WKT, takes="size"),
    Format("Triangle outline", ".poly", "triangle.mesh_poly", takes="size path"),
    Format("polygon", ".json .yaml .yml", "regions.mesh_document", takes="size"),
    Format("table of points", ".csv .txt .tsv", "regions.mesh_table", takes="size"),
)
# fmt: on


def by_suffix() -> dict[str, list[Format]]:
    found: dict[str, list[Format]] = {}
    for each in FORMATS:
        for suffix in each.suffixes.split():
            found.setdefault(suffix, []).append(each)
    return found
