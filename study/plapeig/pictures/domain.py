"""A domain as it was read: its mesh with the boundary conditions, and beside that its tags."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from plapeig.geometry.domain import Level
from plapeig.geometry.info import Reading
from plapeig.geometry.mesh import DIMENSION, Mesh, Region
from plapeig.geometry.mesh.topology import boundary
from plapeig.pictures.faces import VIEWS, draw_faces
from plapeig.pictures.style import COLOURS, GREY, WIDTH, as_text, styled

# More tags than this would share colours, and more edges than the second number would hide the cells.
MOST_TAGS, MOST_EDGES = len(COLOURS), 20_000


@styled
def as_read(reading: Reading) -> Figure:
    tagged, tags = reading.clean.mesh, reading.clean.tags
    level = reading.domain.finest if reading.domain else Level(tagged, Region({}))
    conditions = [("Dirichlet", level.dirichlet), *((f"Robin, β = {β:.4g}", region) for β, region in level.robin)]
    groups = defaultdict(list)
    for tag in sorted(tags, key=lambda tag: (tag.name is None, tag.dimension)):
        groups[tag.name or str(tag)].append(tag.region)
    title = "tags" if len(groups) <= MOST_TAGS else f"{MOST_TAGS} of {len(groups)} tags"
    panels = [("conditions (natural where unmarked)", level.mesh, conditions)]
    faces = [tag for tag in tags if tag.dimension == 2] if len(tagged.axes) == 3 else []
    # The faces of a solid get panels of their own. So do those of a surface, if it has several.
    views = VIEWS if len(faces) > (tagged.dimension == 2) else {}
    if tags and not (views and len(groups) > MOST_TAGS):
        panels.append((title, tagged, [(name, Region.union(groups[name])) for name in list(groups)[:MOST_TAGS]]))
    size = (2 * WIDTH, 1.5 * WIDTH) if views else (WIDTH * (1 + len(panels)) / 2, WIDTH * 0.8)
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(as_text(reading.name))
    for place, (heading, mesh, regions) in enumerate(panels, start=1):
        axes = figure.add_subplot(
            2 if views else 1, len(panels), len(panels) * bool(views) + place, **_projection(mesh)
        )
        axes.set_title(heading)
        _draw_panel(axes, mesh, [(label, region) for label, region in regions if region])
    for place, (heading, towards) in enumerate(views.items(), start=1):
        axes = figure.add_subplot(2, 2, place)
        axes.set_title(f"the tags of the faces, {heading}")
        draw_faces(axes, tagged, faces, towards)
    return figure


def _projection(mesh: Mesh) -> dict[str, Any]:
    return {"projection": "3d", "computed_zorder": False} if len(mesh.axes) == 3 else {}


def _draw_panel(axes: Any, mesh: Mesh, regions: list[tuple[str, Region]]) -> None:
    shown = [0, 1] if len(mesh.axes) == 1 and mesh.axes[0] < 2 else [*mesh.axes, 0][: max(2, len(mesh.axes))]
    points, colours = mesh.vertices[:, shown], [COLOURS[number % len(COLOURS)] for number in range(len(regions))]
    # The first lies on top.
    coloured = [(region, colour) for (_, region), colour in zip(regions, colours, strict=True)]
    layers = [(Region({mesh.shape: mesh.cells}), "#eeeeee"), *reversed(coloured)]
    parts = [(*_visible(mesh, shape, rows), colour) for region, colour in layers for shape, rows in region]
    _draw_faces(axes, points, [(rows, colour) for dimension, rows, colour in parts if dimension == 2])
    for dimension, rows, colour in parts:
        if dimension == 1:
            collection = Line3DCollection if len(shown) == 3 else LineCollection
            axes.add_collection(collection(list(points[rows]), colors=colour, linewidths=2))
        elif dimension == 0:
            axes.plot(*points[rows.ravel()].T, "o", color=colour, markersize=4)
    for name, axis, values in zip("xyz", shown, points.T, strict=False):
        margin = 0.03 * mesh.extent
        axes.set(**{f"{name}lim": (values.min() - margin, values.max() + margin), f"{name}label": "xyz"[axis]})
    axes.set_aspect("equal")
    if regions:
        handles = [Line2D([], [], color=colour, linewidth=3) for colour in colours]
        labels = [as_text(label[:40]) for label, _ in regions]
        axes.legend(handles, labels, loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=2)


def _visible(mesh: Mesh, shape: str, rows: np.ndarray) -> tuple[int, np.ndarray]:
    """Solid cells are drawn by their outer faces."""
    if DIMENSION[shape] == 3:
        return 2, boundary(Mesh(mesh.vertices, rows, shape)).entities["triangle"]
    return DIMENSION[shape], rows


def _draw_faces(axes: Any, points: np.ndarray, layers: list[tuple[np.ndarray, str]]) -> None:
    """In one collection, so that they are sorted by depth together. A face takes its last colour."""
    faces = {frozenset(row): (row, colour) for rows, colour in layers for row in rows.tolist()}
    if faces:
        corners, colours = [points[row] for row, _ in faces.values()], [colour for _, colour in faces.values()]
        collection = Poly3DCollection if points.shape[1] == 3 else PolyCollection
        edges = GREY if len(faces) <= MOST_EDGES else colours
        axes.add_collection(collection(corners, facecolors=colours, edgecolors=edges, linewidths=0.2))
