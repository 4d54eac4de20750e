"""One eigenfunction in one panel, whatever the dimension."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from plapeig.geometry.mesh import Mesh
from plapeig.pictures.render import render
from plapeig.pictures.style import FIELD, LEVELS, line


def is_planar(mesh: Mesh) -> bool:
    return mesh.dimension == len(mesh.axes) == 2


def triangulation(mesh: Mesh) -> Triangulation:
    x, y = ((mesh.vertices - mesh.centre) / mesh.extent)[:, mesh.axes].T
    return Triangulation(x, y, mesh.triangles())


def draw_field(axes: Axes, mesh: Mesh, u: np.ndarray, held: np.ndarray | None = None, **looks: Any) -> None:
    """`looks` go to `render`, for what is not flat."""
    if mesh.dimension == 1:
        x = mesh.vertices[:, mesh.axes[0]]
        axes.plot(np.sort(x), u[np.argsort(x)], **line(0))
        axes.set(xlabel="$x$", ylabel="$u_p$")
        return
    if is_planar(mesh):
        triangles = triangulation(mesh)
        # A plateau exactly on the first or last level would be left blank.
        axes.tricontourf(triangles, np.clip(u, 1e-12, 1 - 1e-12), levels=LEVELS, cmap=FIELD, vmin=0, vmax=1)
        axes.tricontour(triangles, u, levels=LEVELS[1:-1], colors="#1a1a1a", linewidths=0.45)
        axes.set_aspect("equal")
    else:
        axes.imshow(render(mesh, u, held, **looks))
    axes.set_axis_off()


def colour_bar(
    figure: Figure, axes: Any, label: str = "$u_p$", top: float = 1.0, shrink: float = 0.8, aspect: float = 14
) -> None:
    scale = ScalarMappable(Normalize(0, top), FIELD)
    bar = figure.colorbar(scale, ax=axes, label=label, shrink=shrink, aspect=aspect, pad=0.02)
    bar.ax.tick_params(labelsize=8)
