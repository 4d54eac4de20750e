"""Shaded pictures of surfaces and volumes with isolines, made by PyVista without a display."""

import ctypes.util
import os
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from plapeig.geometry.mesh import Mesh
from plapeig.geometry.mesh.topology import edges_of, set_numbers
from plapeig.pictures.style import COLOURS, GREY, palette

DEFAULT_VIEW = (0.5, -1.0, 0.9)


class NoRendererError(RuntimeError):
    """VTK has nothing to draw with, and would crash if it tried."""


def _pyvista() -> Any:
    if sys.platform == "linux" and "VTK_DEFAULT_OPENGL_WINDOW" not in os.environ:
        if ctypes.util.find_library("OSMesa"):
            os.environ["VTK_DEFAULT_OPENGL_WINDOW"] = "vtkOSOpenGLRenderWindow"
        elif not os.environ.get("DISPLAY") and not ctypes.util.find_library("EGL"):
            raise NoRendererError("there is no display and no OSMesa. Install libosmesa6.")
    os.environ.setdefault("LP_NUM_THREADS", "1")
    import pyvista

    return pyvista


def _surface(points: np.ndarray, mesh: Mesh, values: np.ndarray, view: np.ndarray) -> Any:
    """A volume is cut open through its peak, and its pit if it has one."""
    pv = _pyvista()
    if mesh.dimension == 3:
        grid = pv.UnstructuredGrid({pv.CellType.TETRA: mesh.cells}, points)
        grid["u"] = values
        axis = np.abs(view).argmax()
        normal = np.eye(3)[axis] * np.sign(view[axis])
        if values.min() < -0.01:
            apart = points[values.argmin()] - points[values.argmax()]
            normal = view - apart * (apart @ view) / (apart @ apart) + 1e-9
            normal /= np.linalg.norm(normal)
        return grid.clip(normal, origin=points[values.argmax()] + 1e-4 * normal).extract_surface(algorithm=None)
    surface = pv.PolyData.from_regular_faces(points, mesh.triangles())
    surface["u"] = values
    return surface


def _dirichlet_marks(points: np.ndarray, mesh: Mesh, constrained: np.ndarray) -> list[Any]:
    """Tubes along Dirichlet edges, and a ball at each Dirichlet vertex that has none."""
    pv = _pyvista()
    edges = edges_of(mesh.cells[constrained[mesh.cells].any(axis=1)], mesh.shape)
    edges = edges[constrained[edges].all(axis=1)]
    alone = np.setdiff1d(np.flatnonzero(constrained), edges)
    marks = [pv.Sphere(radius=0.024, center=points[vertex]) for vertex in alone[:200]]
    if len(edges):
        edges = edges[np.unique(set_numbers(edges), return_index=True)[1]]
        lines = pv.PolyData(points, lines=np.column_stack([np.full(len(edges), 2), edges]).ravel())
        marks.append(lines.strip().tube(radius=0.008, n_sides=10, capping=True))
    return marks


def _add_axes(plotter: Any, mesh: Mesh, labels: Sequence[str]) -> None:
    ranges = np.column_stack([mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)])
    bounds = (ranges - mesh.centre[:, None]) / mesh.extent
    titles = {f"{name}title": label for name, label in zip("xyz", labels, strict=True)}
    counts = {f"n_{name}labels": 3 for name in "xyz"}
    looks = {"location": "outer", "color": "black", "font_size": 20, "bold": False, "fmt": "{:.3g}"}
    plotter.show_bounds(bounds=bounds.ravel(), axes_ranges=ranges.ravel(), **titles, **counts, **looks)
    plotter.camera.zoom(0.8)


def render(
    mesh: Mesh,
    values: np.ndarray,
    constrained: np.ndarray | None = None,
    *,
    view: Sequence[float] | None = None,
    mirror: bool = False,
    marker: int | None = None,
    held_colour: str = GREY,
    edges: bool = False,
    pixels: int = 800,
    signed: bool = False,
    up: Sequence[float] | None = None,
    axis_labels: Sequence[str] = (),
) -> np.ndarray:
    """An image of values up to 1, cropped to the object. Unless `up` says, y is up with a `view`, and otherwise z."""
    plotter = _pyvista().Plotter(off_screen=True, window_size=(pixels, pixels), lighting="light kit")
    levels, colours = palette(signed)
    direction = np.array(DEFAULT_VIEW if view is None else view, dtype=float)
    for reflection in ([1, 1, 1], [1, 1, -1])[: 1 + mirror]:
        centre = mesh.centre * [1, 1, not mirror]
        points = (mesh.vertices * reflection - centre) / mesh.extent
        surface = _surface(points, mesh, values, direction)
        shading = {
            "smooth_shading": True,
            "split_sharp_edges": True,
            "feature_angle": 60,
            "ambient": 0.25,
            "diffuse": 0.8,
        }
        plotter.add_mesh(surface, cmap=colours, clim=(levels[0], 1), show_scalar_bar=False, show_edges=edges, **shading)
        if not edges and (isolines := surface.contour([-1e-30] if signed else levels[1:-1], scalars="u")).n_points:
            plotter.add_mesh(isolines, color="#1a1a1a", line_width=pixels / (130 if signed else 230), lighting=False)
        if constrained is not None and mesh.dimension == 2:
            for mark in _dirichlet_marks(points, mesh, constrained):
                plotter.add_mesh(mark, color=held_colour, smooth_shading=True, ambient=0.4, diffuse=0.8)
        if marker is not None:
            plotter.add_mesh(
                _pyvista().Sphere(radius=0.02, center=points[marker]),
                color=COLOURS[1],
                smooth_shading=True,
                ambient=0.4,
            )
    plotter.enable_parallel_projection()
    if up is None:
        up = (0, 0, 1) if view is None else (0, 1, 0)
    plotter.view_vector(direction, viewup=up)
    if axis_labels:
        _add_axes(plotter, mesh, axis_labels)
    image = plotter.screenshot(return_img=True, transparent_background=False)
    plotter.close()
    rows, columns = (np.flatnonzero((image < 250).any(axis=(other, 2))) for other in (1, 0))
    return image[max(rows[0] - 4, 0) : rows[-1] + 5, max(columns[0] - 4, 0) : columns[-1] + 5] if len(rows) else image
