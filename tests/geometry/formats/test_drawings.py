"""The domain is the one that a viewer shows, or the file is refused with the feature's name."""

import io
import json
import re

import ezdxf
import numpy as np
import pytest
import shapely
from ezdxf.xclip import XClip
from hypothesis import given, settings
from hypothesis import strategies as st

import written
from plapeig import InputError, Polygon
from plapeig.geometry.formats.outlines import dxf, svg
from plapeig.geometry.formats.outlines.drawing import Pick
from plapeig.geometry.formats.outlines.linework import Linework
from plapeig.geometry.mesh import simplex_measures
from plapeig.geometry.mesh.topology import boundary
from plapeig.geometry.prepare import MeshOptions, prepare

BOX = 'x="1" y="1" width="5" height="3"'
PART, OUTLINE = f"<rect {BOX}/>", f'<rect {BOX} fill="none" stroke="navy" stroke-width=".05"/>'
PAGE = '<rect width="12" height="9" {}/>'
PLATE = [(0, 0), (5, 0), (5, 3), (0, 3)]


def picture(body, *picks):
    text = f'<svg xmlns="http://www.w3.org/2000/svg" width="6cm" height="4.5cm" viewBox="0 0 12 9">{body}</svg>'
    return svg._region(text.encode(), Pick(picks))[0]


@pytest.mark.parametrize(
    "body",
    [
        PAGE.format('fill="none"') + OUTLINE,
        PAGE.format('fill="#fff"') + OUTLINE,
        PAGE.format('fill="#fcfdfe"') + PART,
        PAGE.format('opacity="0.02"') + PART,
        PAGE.format('fill="none" stroke="black"') + PART,
        f'<symbol id="s">{PAGE.format("")}</symbol>{PART}',
        f'<marker id="s">{PAGE.format("")}</marker>{PART}',
        f'<clipPath id="c">{PAGE.format("")}</clipPath><g clip-path="url(#c)">{PART}</g>',
        PART + '<circle cx="40" cy="3" r="9"/>',
        '<rect x="-4" y="1" width="9" height="3"/>',
        PART + '<rect x="2" y="2" width="2" height="1" fill="white" opacity=".3"/>',
        f'<linearGradient id="g"><stop stop-color="white"/></linearGradient><rect {BOX} fill="url(#g)"/>',
        f'<rect {BOX} fill="white"/>',
        f'<defs><g id="a">{PART}</g></defs><use href="#a" x="3"/><text x="1" y="8">label</text>',
        '<rect x="1" y="1" width="2.9999" height="3"/><rect x="4" y="1" width="2" height="3"/>',
    ],
)
def test_what_does_not_show_is_no_part_of_a_picture(body):
    region = picture(body)
    assert (region.area, region.length) == pytest.approx((15, 16))


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (f'<clipPath id="c">{PART}</clipPath>' + PAGE.format('clip-path="url(#c)"'), "clipping paths"),
        (f'<mask id="m"><rect {BOX} fill="white"/></mask>' + PAGE.format('mask="url(#m)"'), "masks"),
        (f"<style>g > .a {{fill: none}}</style><g><rect class='a' width='12' height='9'/></g>{PART}", "style sheets"),
        (f'<symbol id="s" viewBox="0 0 12 9">{PART}</symbol><use href="#s" width="6" height="4.5"/>', "symbols"),
        (f'<clipPath id="c"><rect width="3" height="9"/></clipPath><g clip-path="url(#c)">{OUTLINE}</g>', "clipping"),
        ('<text y="5">A</text>', "texts to paths"),
    ],
)
def test_what_changes_the_picture_is_named(body, cause):
    with pytest.raises(InputError, match=cause):
        picture(body)


@pytest.mark.parametrize(
    ("body", "areas"),
    [
        (OUTLINE + '<rect x="2" y="2" width=".5" height=".2"/>', [15, 0.1]),
        (PAGE.format('fill="silver"') + PART, [108, 15]),
    ],
)
def test_each_candidate_of_a_refusal_can_be_picked(body, areas):
    with pytest.raises(InputError, match="in doubt") as refusal:
        picture(body)
    points = re.findall(r"point:\S+", str(refusal.value))
    assert [picture(body, point).area for point in points] == pytest.approx(areas)


def test_a_pick_by_name():
    body = f'<g id="Part">{PART}</g><circle id="dot" cx="9" cy="6" r="2"/>'
    assert picture(body, "id:part").area == 15
    assert picture(body + '<use id="clone" href="#Part" y="4"/>', "id:clone").bounds == pytest.approx((1, 5, 6, 8))
    with pytest.raises(InputError, match="Did you mean id:dot"):
        picture(body, "id:dott")


def drawing(draw, *picks, plate=True):
    document = ezdxf.new()
    document.linetypes.add("ACHSE", [1.0, 0.6, -0.2, 0.0, -0.2])
    model = document.modelspace()
    if plate:
        model.add_lwpolyline(PLATE, close=True, dxfattribs={"layer": "part"})
        model.add_lwpolyline([(2, 1), (3, 1), (3, 2), (2, 2)], close=True, dxfattribs={"layer": "part"})
    draw(model)
    document.write(text := io.StringIO())
    return dxf._region(text.getvalue().encode(), Pick(picks))[0]


def nested_blocks(model):
    inner, outer = (model.doc.blocks.new(name) for name in "AB")
    inner.add_line((-1, 1.5), (6, 1.5), dxfattribs={"linetype": "BYBLOCK"})
    outer.add_blockref("A", (0, 0), dxfattribs={"linetype": "ACHSE"})
    model.add_blockref("B", (0, 0)).dxf.unprotected_set("zscale", 0.0)


def clipped_block(model):
    model.doc.blocks.new("A").add_circle((9, 9), 3)
    XClip(model.add_blockref("A", (0, 0))).set_block_clipping_path([(0, 0), (9, 9)])


def sheet(model):
    model.add_lwpolyline([(-9, -9), (12, -9), (12, 8), (-9, 8)], close=True)
    model.add_lwpolyline([(5, -9), (5, -6), (12, -6)])


def dimension(model):
    for line in (((0, 0), (0, -2.2)), ((5, 0), (5, -2.2)), ((0, -2), (5, -2))):
        model.add_line(*line)


@pytest.mark.parametrize(
    "draw",
    [
        lambda model: model.add_line((-1, 1.5), (6, 1.5), dxfattribs={"linetype": "ACHSE"}),
        lambda model: model.add_line((1, -1), (1, 4)),
        lambda model: [model.add_line(*line) for line in (((1.8, 1.5), (3.2, 1.5)), ((2.5, 0.8), (2.5, 2.2)))],
        lambda model: model.add_text("STEEL").set_placement((0.5, 0.5)),
        lambda model: model.add_hatch().paths.add_polyline_path([(0, 0), (1, 0), (1, 3), (0, 3)]),
        nested_blocks,
    ],
)
def test_annotation_leaves_a_plate_with_a_hole_as_it_is(draw):
    assert drawing(draw).area == pytest.approx(14)


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda model: model.add_line((-1, 1.5), (6, 1.5)), "crosses or touches an inner outline"),
        (lambda model: model.add_arc((1, 1), 0.5, 0.5, 359.5), r"open at \(1\.4"),
        (lambda model: model.add_lwpolyline([(6, 0, 1, 1, 1), (9, 0, 1, 1, 1)], close=True), "width of 1"),
        (lambda model: model.add_hatch().paths.add_polyline_path([(7, 0), (17, 0), (17, 9)]), "hatch"),
        (lambda model: model.add_3dface([(7, 0), (17, 0), (17, 9)]), "3DFACE"),
        (dimension, "overshoot"),
        (sheet, "sheet"),
    ],
)
def test_a_doubtful_drawing_is_refused_and_its_layer_can_be_picked(draw, cause):
    with pytest.raises(InputError, match=cause):
        drawing(draw)
    assert drawing(draw, "layer:PART").area == pytest.approx(14)


def test_a_clipped_block_is_refused():
    with pytest.raises(InputError, match="XCLIP"):
        drawing(clipped_block)


def test_points_pick_faces():
    assert drawing(sheet, "point:1,1").area == pytest.approx(14)
    assert drawing(sheet, "point:1,1", "point:2.5,1.5").area == pytest.approx(15)


def test_an_outline_whose_corners_overshoot_is_plain():
    def draw(model):
        for start, end in zip(np.array(PLATE), np.roll(PLATE, -1, axis=0), strict=True):
            model.add_line(tuple(1.1 * start - 0.1 * end), tuple(1.1 * end - 0.1 * start))
        model.add_lwpolyline([(2, 1), (3, 1), (3, 2), (2, 2)], close=True)

    assert drawing(draw, plate=False).area == pytest.approx(14)


def test_a_drawing_with_no_header_has_no_unit_and_may_be_padded():
    region, details = dxf._region(written.dxf(*written.lines(PLATE)).replace("\n", " \n").encode(), Pick())
    assert (region.area, details["unit"]) == (15, None)


@settings(max_examples=25)
@given(st.sets(st.tuples(st.integers(0, 5), st.integers(0, 3)), max_size=8), st.floats(0, 6.2), st.randoms())
def test_a_plate_with_holes_is_never_in_doubt(places, angle, random):
    holes = [shapely.Point(x + 0.5, y + 0.5).buffer(0.3, quad_segs=2) for x, y in places]
    plate = shapely.affinity.rotate(
        shapely.box(0, 0, 6, 4).difference(shapely.union_all(holes)), angle, use_radians=True
    )
    rings = [np.array(ring.coords) for ring in (plate.exterior, *plate.interiors)]
    random.shuffle(sides := [ring[at : at + 2] for ring in rings for at in range(len(ring) - 1)])
    lines = Linework(sides)
    assert lines.doubt() is None and lines.gap() is None and lines.region.area == pytest.approx(plate.area)


def area_and_perimeter(source, **options):
    mesh = prepare(source, MeshOptions(**options)).finest.mesh
    rim = boundary(mesh).entities["interval"]
    return [simplex_measures(mesh.vertices[rows]).sum() for rows in (mesh.cells, rim)]


def features(path, *shapes):
    listed = [
        {"type": "Feature", "id": number, "geometry": each.__geo_interface__} for number, each in enumerate(shapes)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": listed}))
    return path


@pytest.mark.parametrize("gap", [1e-12, 1e-7, 2e-4])
def test_a_crack_between_parcels_is_no_wall(tmp_path, gap):
    right = shapely.Polygon([(2, 0), (5, 0), (5, 3), (2, 3), (2 + gap, 1)])
    path = features(tmp_path / "a.geojson", shapely.box(0, 0, 2, 3), right)
    assert area_and_perimeter(path, size=1) == pytest.approx([15, 16])


def test_lines_on_a_map_join_into_a_shore_and_an_island(tmp_path):
    shore = shapely.MultiLineString([PLATE[:3], [*PLATE[2:], PLATE[0]]])
    path = features(tmp_path / "a.geojson", shore, shapely.LineString(shapely.box(2, 1, 3, 2).exterior))
    assert area_and_perimeter(path, size=1) == pytest.approx([14, 20])
    assert area_and_perimeter(path, size=0.3, pick="id:1") == pytest.approx([1, 4])


def test_the_words_beside_a_geometry_are_only_words(tmp_path):
    (path := tmp_path / "a.csv").write_text(f'WKT,name\n"{shapely.Polygon(PLATE).wkt}",Curve Surface\n')
    assert area_and_perimeter(path, size=1) == pytest.approx([15, 16])


@pytest.mark.parametrize("length", [4.6e-4, 1e-5, 1e-8])
def test_a_short_side_is_meshed(length):
    corners = [(0, 0), (2.24, 0), (2.24 + length, 0), (4, 0), (4, 2), (0, 2)]
    assert area_and_perimeter(Polygon(corners)) == pytest.approx([8, 12])
