"""Figures 3, 5, 8, 9, 10 and 12: fields with isolines."""

from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd

from plapeig.exact.limits import distance_to_boundary
from plapeig.geometry.mesh import Mesh
from plapeig.pictures.fields import colour_bar, draw_field
from plapeig.pictures.style import COLOURS, as_text, panels, styled
from plapeig.study.figures.curves import describe_meshes, origins
from plapeig.study.figures.drawing import Drawing
from plapeig.study.plan import SURFACES
from plapeig.study.sources import Sources

_LEVELS = "Isolines are at 0.1, 0.2, …, 0.9 in every panel."
_TURNED = np.array([[1, 1, 0], [-1, 1, 0], [0, 0, np.sqrt(2)]]) / np.sqrt(2)


def _rows(sources: Sources, names: tuple[str, ...], exponents: tuple[float, ...], heights: list[float]) -> Drawing:
    figure, _ = panels(1, 1, sum(heights))
    figure.clear()
    grid = figure.subplots(len(names), len(exponents), squeeze=False, height_ratios=heights)
    letters, shown = iter(ascii_lowercase), []
    for name, row in zip(names, grid, strict=True):
        results, mesh = sources[name], sources[name].mesh
        looks = {key: value for key, value in sources.looks[name].items() if key in ("view", "mirror")}
        # The paper draws the square on its corner.
        drawn = Mesh(mesh.vertices @ _TURNED, mesh.cells, mesh.shape) if name == "square" else mesh
        for p, axes in zip(exponents, row, strict=True):
            u = results.eigenfunction(p) if p < np.inf else distance_to_boundary(name, mesh.vertices)
            draw_field(axes, drawn, u, results.held if name in SURFACES else None, **looks)
            axes.set_title(f"({(letter := next(letters))}) " + (f"$p = {p:g}$" if p < np.inf else r"$p \to \infty$"))
            shown.append((letter, sources.title(name), p, results[p].eigenvalue if p < np.inf else None))
        if len(names) > 1:
            row[0].text(
                -0.06,
                0.5,
                as_text(sources.title(name)),
                transform=row[0].transAxes,
                rotation=90,
                ha="right",
                va="center",
            )
    colour_bar(figure, grid, shrink=0.4 if len(names) > 1 else 0.8)
    return Drawing(figure, "", pd.DataFrame(shown, columns=["panel", "domain", "p", "eigenvalue"]))


@styled
def builtin_domain(name: str, sources: Sources) -> Drawing:
    square = name == "square"
    drawing = _rows(
        sources,
        (name,),
        (2, 3, 10, 50, 100) if square else (2, 2.5, 3, 10, np.inf),
        [1.3 if name == "half-torus" else 1.6],
    )
    limit = (
        "The limit is not the distance to the boundary." if square else "The limit (e) is the distance to the boundary."
    )
    caption = f"u_p on the {sources.title(name).lower()}, on {sources.cells(name):,} cells. {limit} {_LEVELS}"
    return Drawing(drawing.figure, caption, drawing.data)


@styled
def surfaces(sources: Sources) -> Drawing:
    drawing = _rows(sources, SURFACES, (2, 2.5, 3, 10, 50), [1.3, 1.9, 1.45, 1.3])
    caption = (
        "u_p on four surfaces, with the Dirichlet set in grey: the plane of symmetry, the wrist, a point of the outer "
        f"wall, and a point of the left ear. The first domain is one half of its surface, and both are drawn. {_LEVELS}"
    )
    return Drawing(drawing.figure, f"{caption} {describe_meshes(sources, SURFACES)}", drawing.data)


@styled
def largest_distance(sources: Sources) -> Drawing:
    distance, looks = sources.distance("hand"), sources.looks["hand"]
    farthest, d_m = int(distance.values.argmax()), distance.largest
    figure, axes = panels(1, 1, 3.8, 4.0)
    marks: dict[str, Any] = {"view": looks.get("view"), "marker": farthest, "held_colour": COLOURS[5], "pixels": 1400}
    draw_field(axes, distance.mesh, distance.values / d_m, distance.held, signed=False, **marks)
    colour_bar(figure, axes, r"distance to $\partial\Omega$", top=d_m, aspect=22)
    axes.set_title(rf"$d_m \approx {d_m:.3f}$")
    caption = (
        f"The geodesic distance to the wrist (light blue), after {distance.iterations} ADMM iterations. It is largest "
        f"at the orange point, where d_m = {d_m:.3f}, so that α = 1/d_m = {1 / d_m:.3f}.{origins([looks])}"
    )
    place = dict(zip("xyz", distance.mesh.vertices[farthest], strict=True))
    return Drawing(figure, caption, pd.DataFrame([{"d_m": d_m, **place, "iterations": distance.iterations}]))
