"""Small drawings whose parts have names."""

import json

import ezdxf
import shapely


def glacier(folder):
    """The lower half of the disk of radius 2."""
    document = ezdxf.new()
    space = document.modelspace()
    space.add_arc((0, 0), 2, 180, 360, dxfattribs={"layer": "bed"})
    space.add_line((-2, 0), (0.3, 0), dxfattribs={"layer": "Top"})
    space.add_line((0.3, 0), (2, 0), dxfattribs={"layer": "shelf"})
    document.saveas(folder / "glacier.dxf")
    return folder / "glacier.dxf"


def circles(folder, **radii):
    document = ezdxf.new()
    for layer, radius in radii.items():
        document.modelspace().add_circle((0, 0), radius, dxfattribs={"layer": layer})
    document.saveas(folder / "circles.dxf")
    return folder / "circles.dxf"


def svg(path, shapes, box="-1 -1 6 4"):
    path.write_text(f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{box}">{shapes}</svg>')
    return path


def layered(folder, shapes):
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": shapely.geometry.mapping(shape)}
        for name, shape in shapes.items()
    ]
    (folder / "map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return folder / "map.geojson"
