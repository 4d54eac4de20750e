"""The unit square in each text format: four triangles about its centre, with the left side tagged 7 or 'left'."""

import base64
import json

import numpy as np

POINTS = [(0, 0), (1, 0), (1, 1), (0, 1), (0.5, 0.5)]
CELLS = [(0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)]


def rows(pattern, table, first=0, shift=0):
    """In the pattern, n counts from `first`, and a, b and c are the row's entries plus `shift`."""
    named = (dict(zip("abc", (entry + shift for entry in row), strict=False)) for row in table)
    return "".join(pattern.format(n=n, **row) + "\n" for n, row in enumerate(named, first))


XY, XYZ, ABC = rows("{a} {b}", POINTS), rows("{a} {b} 0", POINTS), rows("{a} {b} {c}", CELLS)
COUNTED = rows("3 {a} {b} {c}", CELLS)
BUFFER = np.pad(POINTS, ((0, 0), (0, 1))).astype("<f4").tobytes() + np.array(CELLS, "<u4").tobytes()


def gltf(uri, **node):
    return json.dumps(
        {
            "asset": {"version": "2.0"},
            "scenes": [{"nodes": [0]}],
            "nodes": [{"mesh": 0, "name": "plate", **node}],
            "meshes": [{"primitives": [{"attributes": {"POSITION": 0}, "indices": 1}]}],
            "accessors": [
                {"bufferView": 0, "componentType": 5126, "count": 5, "type": "VEC3"},
                {"bufferView": 1, "componentType": 5125, "count": 12, "type": "SCALAR"},
            ],
            "bufferViews": [{"buffer": 0, "byteLength": 60}, {"buffer": 0, "byteOffset": 60, "byteLength": 48}],
            "buffers": [{"uri": uri, "byteLength": 108}],
        }
    )


def array(name, kind, text, components=1):
    return f'<DataArray Name="{name}" type="{kind}" NumberOfComponents="{components}" format="ascii">{text}</DataArray>'


def piece(cells):
    count = len(cells)
    return (
        f'<Piece NumberOfPoints="5" NumberOfCells="{count}"><Points>{array("x", "Float64", XYZ, 3)}</Points><Cells>'
        + array("connectivity", "Int32", rows("{a} {b} {c}", cells))
        + array("offsets", "Int32", " ".join(str(3 * n + 3) for n in range(count)))
        + array("types", "UInt8", "5 " * count)
        + "</Cells></Piece>"
    )


def xdmf(geometry=f'Format="XML">{XY}'):
    return (
        '<?xml version="1.0"?>\n<!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []>\n<Xdmf><Domain><Grid>\n'
        f'<Topology TopologyType="Triangle"><DataItem Dimensions="4 3" NumberType="Int">{ABC}</DataItem></Topology>\n'
        f'<Geometry GeometryType="XY"><DataItem Dimensions="5 2" {geometry}</DataItem></Geometry></Grid>\n'
        '<Grid><Topology Type="PolyLine"><DataItem Dimensions="1 2" NumberType="Int">0 3</DataItem></Topology>\n'
        '<Attribute Center="Cell"><DataItem Dimensions="1" NumberType="Int">7</DataItem></Attribute></Grid>\n'
        "</Domain></Xdmf>\n"
    )


TAGGED = {
    "medit.mesh": "MeshVersionFormatted 2\nDimension\n2\nVertices 5\n" + XYZ
    + "Edges\n1\n1 4 7\nCorners 1 1\nTriangles\n4\n" + rows("{a} {b} {c} 1", CELLS, shift=1) + "End\n",
    "mfem.mesh": "MFEM mesh v1.0\n# comment\ndimension\n2\nelements\n4\n" + rows("1 2 {a} {b} {c}", CELLS)
    + "boundary\n1\n7 1 0 3\nvertices\n5\n2\n" + XY,
    "freefem.msh": "5 4 1\n" + XYZ + rows("{a} {b} {c} 0", CELLS, shift=1) + "1 4 7\n",
    "gmsh-from-0.mesh": "$MeshFormat\n2 0 8\n$EndMeshFormat\n$Nodes\n5\n" + rows("{n} {a} {b} 0", POINTS)
    + "$EndNodes\n$Elements\n5\n" + rows("{n} 2 4 1 1 1 2 {a} {b} {c}", CELLS, 1) + "5 1 2 7 1 0 3\n$EndElements\n"
    + '$ElementData\n1\n"f"\n0\n3\n0\n1\n1\n1 0.5\n$EndElementData\n',
    "gmsh-4.0.msh": "$MeshFormat\n4 0 8\n$EndMeshFormat\n$Entities\n0 1 0 0\n3 0 0 0 0 1 0 1 7 0\n$EndEntities\n"
    + "$Nodes\n1 5\n1 2 1 5\n" + rows("{n} {a} {b} 0 0.1 0.2", POINTS, 11) + "$EndNodes\n$Elements\n2 5\n1 2 2 4\n"
    + rows("{n} {a} {b} {c}", CELLS, 1, 11) + "3 1 1 1\n5 11 14\n$EndElements\n",
    "legacy.vtk": f"# vtk DataFile Version 3.0\nt\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 5 double\n{XYZ}CELLS 5 19\n"
    + f"{COUNTED}2 0 3\nCELL_TYPES 5\n5 5 5 5 3\nCELL_DATA 5\nSCALARS material int\nLOOKUP_TABLE default\n1 1 1 1 7\n",
    "inline.xdmf": xdmf(),
    "dolfin.xml": '<dolfin><mesh celltype="triangle" dim="2"><vertices size="5">\n'
    + rows('<vertex index="{n}" x="{a}" y="{b}"/>', POINTS) + '</vertices><cells size="4">\n'
    + rows('<triangle index="{n}" v0="{a}" v1="{b}" v2="{c}"/>', CELLS) + '</cells><domains>'
    + '<mesh_value_collection dim="1">'
    + '<value cell_index="3" local_entity="2" value="7"/></mesh_value_collection></domains></mesh></dolfin>\n',
    "abaqus.inp": "*Heading\n** note\n*Node\n" + rows("{n}, {a}, {b}", POINTS, 1) + "*Element, type=CPS3, elset=all\n"
    + rows("{n}, {a}, {b}, {c}", CELLS, 1, 1) + "*Surface, type=ELEMENT, name=left\n4, S1\n",
}  # fmt: skip
MESHES = TAGGED | {
    "wrapped.off": f"OFF\n5 4 0\n{XYZ}" + rows("3\n{a} {b}\n{c}", CELLS) + "written by hand\n",
    "plain.obj": rows("v {a} {b} 0", POINTS) + rows("f {a} {b} {c}", CELLS, shift=1),
    "strips.ply": "ply\nformat ascii 1.0\nelement vertex 5\nproperty float x\nproperty float y\nproperty float z\n"
    + f"element tristrips 1\nproperty list int int vertex_indices\nend_header\n{XYZ}9 0 1 4 2 -1 2 3 4 0\n",
    "pieces.vtu": f'<VTKFile type="UnstructuredGrid" version="2.2"><UnstructuredGrid>{piece(CELLS[:1])}'
    + f"{piece(CELLS[1:])}</UnstructuredGrid></VTKFile>\n",
    "polydata.vtk": f"# vtk DataFile Version 3.0\nt\nASCII\nDATASET POLYDATA\nPOINTS 5 float\n{XYZ}"
    + f"POLYGONS 4 16\n{COUNTED}",
    "embedded.gltf": gltf("data:application/octet-stream;base64," + base64.b64encode(BUFFER).decode()),
}  # fmt: skip

# The square of side 2 less one of side 1.
OUTER, INNER = [(0, 0), (2, 0), (2, 2), (0, 2)], [(0.5, 0.5), (1.5, 0.5), (1.5, 1.5), (0.5, 1.5)]


def dxf(*entities):
    return "0\nSECTION\n2\nENTITIES\n" + "".join(entities) + "0\nENDSEC\n0\nEOF\n"


def lines(ring):
    sides = zip(ring, [*ring[1:], ring[0]], strict=True)
    return [f"0\nLINE\n8\n0\n10\n{a}\n20\n{b}\n11\n{c}\n21\n{d}\n" for (a, b), (c, d) in sides]


OUTLINES = {
    "path.svg": '<svg xmlns="http://www.w3.org/2000/svg" width="50mm" height="50mm" viewBox="0 0 2 2">\n'
    + '<g transform="scale(0.5)"><path fill-rule="evenodd" d="M0 0H4V4H0zM1 1h2v2H1z"/></g></svg>\n',
    "painted.svg": '<svg><rect width="2" height="2"/><rect x=".5" y=".5" width="1" height="1" fill="white"/></svg>',
    "stroked.svg": '<svg><g fill="none" stroke="red"><rect width="2" height="2"/>'
    + '<polygon points=".5,.5 1.5,.5 1.5,1.5 .5,1.5"/></g></svg>',
    "lines.dxf": dxf(*lines(INNER), *lines(OUTER)[::-1]),
    "feature.json": json.dumps({"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [OUTER, INNER]}}),
    "text.wkt": "POLYGON ((0 0, 2 0, 2 2, 0 2, 0 0),\n(0.5 0.5, 1.5 0.5, 1.5 1.5, 0.5 1.5, 0.5 0.5))\n",
    "segments.poly": "8 2 0 0\n" + rows("{n} {a} {b}", OUTER + INNER, 1) + "8 0\n"
    + rows("{n} {a} {b}", [(n, n // 4 * 4 + (n + 1) % 4) for n in range(8)], 1, 1) + "1\n1 1 1\n",
    "points.csv": "x,y\n" + rows("{a},{b}", OUTER) + "hole\n" + rows("{a},{b}", INNER),
}  # fmt: skip


def iges(unit):
    """A rectangle of 2 by 3, as one bilinear B-spline surface. `unit` is the flag and the name."""
    settings = f"1H,,1H;,1Ha,1Ha,1Ha,1Ha,32,38,6,308,15,1Ha,1.,{unit},1,1.,|15H20260101.000000,1.E-6,3.,1Ha,1Ha,11,0;"
    surface = (
        "128,1,1,1,1,0,0,1,0,0,0.,0.,1.,1.,0.,0.,1.,1.,1.,1.,1.,1.,|0.,0.,0.,2.,0.,0.,0.,3.,0.,2.,3.,0.,0.,1.,0.,1.;"
    )
    sections = {
        "S": [""],
        "G": settings.split("|"),
        "D": ["".join(f"{n:>8}" for n in row) for row in ((128, 1, 0, 0, 0, 0, 0, 0, "0" * 8), (128, 0, 0, 2, 0))],
        "P": [f"{line:<64}{1:>8}" for line in surface.split("|")],
        "T": [f"S{1:>7}G{2:>7}D{2:>7}P{2:>7}"],
    }
    return "".join(f"{line:<72}{key}{n:>7}\n" for key in sections for n, line in enumerate(sections[key], 1))
