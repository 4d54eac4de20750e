"""One eigenfunction in one panel, whatever the dimension."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from plapeig.geometry.mesh import Mesh
from plapeig.pictures.render import render
from plapeig.pictures.style import GREY, line, palette


def is_planar(mesh: Mesh) -> bool:
    return mesh.dimension == len(mesh.axes) == 2


def in_panel(mesh: Mesh, points: np.ndarray, has_axes: bool = False) -> np.ndarray:
    """Without axes, a planar mesh is drawn about its centre at unit size."""
    return (points if has_axes else (points - mesh.centre) / mesh.extent)[..., mesh.axes]


def triangulation(mesh: Mesh, has_axes: bool = False) -> Triangulation:
    x, y = in_panel(mesh, mesh.vertices, has_axes).T
    return Triangulation(x, y, mesh.triangles())


def draw_field(
    axes: Axes,
    mesh: Mesh,
    u: np.ndarray,
    constrained: np.ndarray | None = None,
    signed: bool = False,
    axis_labels: Sequence[str] = (),
    **looks: Any,
) -> None:
    """A `signed` field gets its nodal line. `looks` go to `render`, for what is not flat."""
    if mesh.dimension == 1:
        x = mesh.vertices[:, mesh.axes[0]]
        axes.plot(np.sort(x), u[np.argsort(x)], **line(0))
        axes.set(xlabel="$x$", ylabel="$u_p$")
        if signed:
            axes.axhline(0, color=GREY, linewidth=0.7)
        return
    if is_planar(mesh):
        triangles, (levels, colours) = triangulation(mesh, bool(axis_labels)), palette(signed)
        # A plateau exactly on the first or last level would be left blank.
        axes.tricontourf(
            triangles, u.clip(levels[0] + 1e-12, 1 - 1e-12), levels=levels, cmap=colours, vmin=levels[0], vmax=1
        )
        if signed:
            _nodal_line(axes, triangles, u)
        else:
            axes.tricontour(triangles, u, levels=levels[1:-1], colors="#1a1a1a", linewidths=0.45)
        axes.set_aspect("equal")
        if axis_labels:
            axes.set(xlabel=axis_labels[mesh.axes[0]], ylabel=axis_labels[mesh.axes[1]])
            return
    else:
        axes.imshow(render(mesh, u, constrained, signed=signed, axis_labels=axis_labels, **looks))
    axes.set_axis_off()


def _nodal_line(axes: Axes, triangles: Triangulation, u: np.ndarray) -> None:
    """And the outline, since the colour of zero is nearly white."""
    cell, side = np.nonzero(triangles.neighbors < 0)
    ends = triangles.triangles[cell[:, None], np.column_stack([side, (side + 1) % 3])]
    axes.add_collection(
        LineCollection(list(np.dstack([triangles.x[ends], triangles.y[ends]])), colors=GREY, linewidths=0.7)
    )
    # A Dirichlet boundary is not a nodal line, so a zero takes the sign of its neighbours.
    around = np.bincount(triangles.triangles.ravel(), u[triangles.triangles].sum(axis=1).repeat(3))
    if u.min() < 0:
        axes.tricontour(triangles, np.where(u == 0, 1e-9 * around, u), levels=[0], colors="#1a1a1a", linewidths=1.4)


def colour_bar(
    figure: Figure,
    axes: Any,
    label: str = "$u_p$",
    top: float = 1.0,
    shrink: float = 0.8,
    aspect: float = 14,
    signed: bool = False,
    bottom: float = 0.0,
    is_capped: bool = False,
) -> None:
    scale = ScalarMappable(Normalize(-top if signed else bottom, top), palette(signed)[1])
    bar = figure.colorbar(
        scale, ax=axes, label=label, shrink=shrink, aspect=aspect, pad=0.02, extend="max" if is_capped else "neither"
    )
    bar.ax.tick_params(labelsize=8)
