"""The tagged faces of a solid or a surface, each with its number where it can be seen best."""

from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from scipy import ndimage

from plapeig.geometry.mesh import Mesh, Region, polygons
from plapeig.geometry.mesh.raw import Tag
from plapeig.geometry.mesh.slicing import as_simplices
from plapeig.geometry.mesh.topology import boundary, find_rows
from plapeig.pictures.style import as_text

# Towards the viewer. Between them, the two show nearly all of a part.
VIEWS = {"from the front and above": (0.7, -1.0, 0.75), "from behind and below": (-0.7, 1.0, -0.75)}
PIXELS = 1200
COLOURS = np.array(mpl.color_sequences["Set3"] + mpl.color_sequences["Pastel1"][:7])
UNTAGGED = (0.95, 0.95, 0.95)


def draw_faces(axes: Axes, mesh: Mesh, tags: Sequence[Tag], towards: Sequence[float]) -> None:
    """A face that has several tags shows the last."""
    triangles = boundary(mesh).entities["triangle"] if mesh.dimension == 3 else as_simplices(mesh, Region())[0].cells
    owners = np.full(len(triangles), -1)
    for number, tag in enumerate(tags):
        own = as_simplices(mesh, tag.region)[1].entities["triangle"]
        owners[find_rows(own, triangles) >= 0] = number
    frame = _frame(towards)
    corners = (mesh.vertices - mesh.centre)[triangles] @ frame.T / mesh.extent
    order = np.argsort(corners[:, :, 2].mean(axis=1))
    corners = corners[order]
    owners = owners[order]

    normals = polygons.area_vectors(corners)
    light = 0.55 + 0.45 * np.abs(normals @ [-0.3, 0.5, 0.81]) / np.linalg.norm(normals, axis=1)
    colours = np.where(owners[:, None] < 0, UNTAGGED, COLOURS[owners % len(COLOURS)]) * light[:, None].clip(max=1)
    axes.add_collection(PolyCollection(list(corners[:, :, :2]), facecolors=colours, edgecolors=colours, linewidths=0.2))
    for number, (x, y) in _clearest_places(corners[:, :, :2], owners).items():
        tag = tags[number]
        label = as_text(str(tag.name)[:20]) if tag.number is None else str(tag.number)
        axes.text(x, y, label, ha="center", va="center", fontsize=9 if len(tags) < 30 else 7)
    _draw_directions(axes, frame, corners[:, :, :2].min(axis=(0, 1)))
    axes.autoscale_view()
    axes.set_aspect("equal")
    axes.set_axis_off()


def _frame(towards: Sequence[float]) -> np.ndarray:
    """Rightwards, upwards and towards the viewer, with z up."""
    right = np.cross([0, 0, 1], towards)
    frame = np.array([right, np.cross(towards, right), towards])
    return frame / np.linalg.norm(frame, axis=1, keepdims=True)


def _draw_directions(axes: Axes, frame: np.ndarray, origin: np.ndarray) -> None:
    for name, step in zip("xyz", 0.06 * frame[:2].T, strict=True):
        axes.plot(*np.transpose([origin, origin + step]), color="black", linewidth=0.7)
        x, y = origin + 1.3 * step
        axes.text(x, y, f"${name}$", ha="center", va="center")


def _clearest_places(triangles: np.ndarray, owners: np.ndarray) -> dict[int, np.ndarray]:
    """For each owner that is seen, the point deepest inside what shows of it. Later triangles hide earlier ones."""
    figure = Figure(figsize=(1, 1), dpi=PIXELS, facecolor="black")
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-0.5, 0.5), ylim=(-0.5, 0.5))
    axes.set_axis_off()
    codes = np.column_stack([*np.divmod(owners + 1, 256), 0 * owners]) / 255
    axes.add_collection(PolyCollection(list(triangles), facecolors=codes, linewidths=0, antialiased=False))
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = np.asarray(canvas.buffer_rgba())[::-1, :, :2] @ [256, 1]
    depths = ndimage.distance_transform_edt(ndimage.maximum_filter(image, 3) == ndimage.minimum_filter(image, 3))
    seen = np.unique(image[(depths > 0) & (image > 0)])
    places = ndimage.maximum_position(depths, image, seen)
    return {
        int(code) - 1: (np.array(place[::-1]) + 0.5) / PIXELS - 0.5 for code, place in zip(seen, places, strict=True)
    }
