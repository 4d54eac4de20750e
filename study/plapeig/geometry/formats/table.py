"""Every format that can be read. A new one is a reader and a line here."""

import re
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from plapeig.geometry.mesh.raw import RawMesh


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
        module, function = self.reader.rsplit(".", 1)
        return getattr(import_module(f"{__package__}.{module}"), function)(data, *arguments)

    def matches(self, start: bytes) -> bool:
        return bool(re.search(self.signature, start))


_GEOJSON = rb'"type"\s*:\s*"(Feature|GeometryCollection|(Multi)?(Polygon|LineString|Point))'
_WKT = rb"(?im)(^|[;,\"])\s*((MULTI|CURVE)?POLYGON|GEOMETRYCOLLECTION|MULTISURFACE)\s*[ZM]*\s*\("

_DRAWN = "size pick coarse closing wanted"

# fmt: off
FORMATS = (
    Format("PLY", ".ply", "meshes.ply.read_ply", rb"\Aply\s"),
    Format("FreeFem", ".msh", "meshes.listings.read_freefem", rb"\A\d+[ \t]+\d+[ \t]+\d+[ \t]*[\r\n]"),
    Format("MFEM", ".mesh", "meshes.listings.read_mfem", rb"\AMFEM "),
    Format("Medit", ".mesh .msh", "meshes.listings.read_medit", rb"(?i)MeshVersionFormatted"),
    Format("binary Medit", ".meshb", "meshes.listings.read_binary_medit"),
    Format("Gmsh", ".msh .mesh .msh2 .msh4 .gmsh", "meshes.gmsh.read_gmsh", rb"(?m)^\s*\$(MeshFormat|NOD)\b"),
    Format("parallel VTU", ".pvtu", "meshes.vtk.read_pvtu", rb"<VTKFile[^>]*PUnstructuredGrid", takes="path"),
    Format("VTU", ".vtu", "meshes.vtk.read_vtu", rb"<VTKFile[^>]*\bUnstructuredGrid"),
    Format("VTP", ".vtp", "meshes.vtk.read_vtp", rb"<VTKFile[^>]*\bPolyData"),
    Format("legacy VTK", ".vtk", "meshes.vtk.read_legacy", rb"(?i)\A# vtk DataFile"),
    Format("Exodus", ".exo .e .ex2 .exii .g .gen", "meshes.vtk.read_exodus", rb"\ACDF[\x01\x02\x05]"),
    Format("XDMF", ".xdmf .xmf", "meshes.xdmf.read_xdmf", rb"<Xdmf", takes="path"),
    Format("DOLFIN XML", ".xml", "meshes.dolfin.read_dolfin", rb"<dolfin"),
    Format("Abaqus", ".inp", "meshes.abaqus.read_abaqus", rb"(?im)^\*NODE\b", takes="path"),
    Format("Triangle or TetGen", ".node .ele", "meshes.triangle.read_nodes_and_elements", takes="path"),
    Format("glTF", ".glb .gltf", "meshes.gltf.read_gltf", rb"\AglTF", takes="path"),
    Format("Netgen", ".vol .vol.bin", "meshes.vol.read_vol", rb"(?m)^mesh3d\s"),
    Format("OFF", ".off", "meshes.off.read_off", rb"(?m)^(ST)?C?N?OFF\s"),
    Format("STL", ".stl", "meshes.surfaces.read_stl", rb"(?m)^\s*facet\s+normal"),
    Format("OBJ", ".obj", "meshes.surfaces.read_obj", rb"(?m)^v\s+[-+.\d]"),
    Format("STEP", ".step .stp", "cad.mesh_step", rb"\AISO-10303-21", takes="size coarse"),
    Format("IGES", ".iges .igs", "cad.mesh_iges", rb"(?m)S[ 0]{6}1\s*$", takes="size coarse"),
    Format("BREP", ".brep .brp", "cad.mesh_brep", rb"CASCADE Topology", takes="size coarse"),
    Format("SVG", ".svg", "outlines.svg.mesh_svg", rb"<svg[\s>]", takes=_DRAWN),
    Format("DXF", ".dxf", "outlines.dxf.mesh_dxf", rb"(?m)^\s*0\s+SECTION\s|\AAutoCAD Binary DXF", takes=_DRAWN),
    Format("GeoJSON", ".geojson .json", "outlines.maps.mesh_geojson", _GEOJSON, takes=_DRAWN),
    Format("WKT", ".wkt .txt .csv", "outlines.maps.mesh_wkt", _WKT, takes=_DRAWN),
    Format("Triangle outline", ".poly", "meshes.triangle.mesh_poly", takes="size path"),
    Format("polygon", ".json .yaml .yml", "outlines.regions.mesh_document", takes="size coarse wanted"),
    Format("table of points", ".csv .txt .tsv", "outlines.regions.mesh_table", takes="size coarse wanted"),
)

_BY_GDAL = "Convert it with GDAL: ogr2ogr -f GeoJSON out.geojson FILE"
_BY_PARAVIEW = "Open it in ParaView, and save it as .vtu after Merge Blocks"
# Formats that are not read, each with its suffixes, a way to convert it, and perhaps a signature.
UNREAD = {
    "TopoJSON": (".topojson", _BY_GDAL, rb'"type"\s*:\s*"Topology"'),
    "a shapefile": (".shp .shx .dbf", _BY_GDAL, None),
    "KML": (".kml .kmz", _BY_GDAL, None),
    "a GeoPackage": (".gpkg", _BY_GDAL, None),
    "Nastran": (".bdf .nas .fem", "Convert it with meshio: meshio convert FILE out.vtu", rb"(?m)^BEGIN BULK"),
    "DWG": (".dwg", "Save it as DXF", rb"\AAC10\d\d"),
    "a ParaView collection": (".pvd .vtm", "Give one of the .vtu or .pvtu files that it lists", None),
    "structured or parallel polygonal VTK": (".vti .vtr .vts .pvti .pvtr .pvts .pvtp", _BY_PARAVIEW, None),
}
# fmt: on


def by_suffix() -> dict[str, list[Format]]:
    found: dict[str, list[Format]] = {}
    for each in FORMATS:
        for suffix in each.suffixes.split():
            found.setdefault(suffix, []).append(each)
    return found
