"""Figures 1, 2 and 6: profiles of u_p beside their limit, and the rescaling."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from plapeig.exact import interval
from plapeig.pictures.style import COLOURS, line, panels, styled
from plapeig.study.figures.drawing import Drawing
from plapeig.study.sections import along_y_axis
from plapeig.study.sources import Sources


def _with_limit(x: np.ndarray, profiles: Mapping[float, np.ndarray], variable: str) -> Figure:
    figure, (left, right) = panels(1, 2, 3.1)
    limit = 1 - np.abs(x)
    for number, (p, u) in enumerate(profiles.items()):
        left.plot(x, u, label=f"$p = {p:g}$", **line(number))
        right.plot(x, u - limit, label=f"$p = {p:g}$", **line(number))
    left.plot(x, limit, label=r"$p \to \infty$", color="black", linewidth=0.9)
    right.axhline(0, color="black", linewidth=0.6)
    left.set(xlabel=f"${variable}$", ylabel="$u_p$", xlim=(-1, 1), ylim=(0, 1.03))
    right.set(xlabel=f"${variable}$", ylabel=r"$u_p - u_\infty$", xlim=(-1, 1))
    figure.legend(handles=list(left.lines), loc="outside upper center", ncols=len(profiles) + 1, columnspacing=1.2)
    return figure


@styled
def generalised_sine(_: Sources) -> Drawing:
    x = np.linspace(-1, 1, 801)
    figure = _with_limit(x, {p: interval.eigenfunction(x, p) for p in (2, 3, 4, 8)}, "x")
    caption = "Left: the exact eigenfunctions sin_p(π_p (x + 1)/2) of the interval, and their limit 1 − |x|."
    return Drawing(figure, f"{caption} Right: their differences from it, which are never negative.")


@styled
def disk_sections(sources: Sources) -> Drawing:
    sections = {float(p): along_y_axis(sources["disk"], p) for p in (2, 2.5, 3, 5, 10, 50)}
    figure = _with_limit(sections[2][0], {p: u for p, (_, u) in sections.items()}, "y")
    caption = (
        f"Left: sections of u_p along the y axis of the disk, on {sources.cells('disk'):,} cells, and their limit."
    )
    return Drawing(
        figure, f"{caption} Right: their differences from it. Unlike on the interval, these can be negative."
    )


@styled
def rescaling(_: Sources) -> Drawing:
    figure, axes = panels(1, 1, 2.3)
    rectangle = np.array([[-1.5, -1], [1.5, -1], [1.5, 1], [-1.5, 1], [-1.5, -1]])
    angle = np.linspace(0, 2 * np.pi, 181)
    for centre, radius, name, size in (
        (0.0, 0.55, r"$\Omega$", r"$R = 1/\alpha$"),
        (4.0, 1.0, r"$\alpha\Omega$", "$R = 1$"),
    ):
        x, y = (radius * rectangle + [centre, 0]).T
        axes.fill(x, y, color=COLOURS[5], alpha=0.2, linewidth=0)
        axes.plot(x, y, label=name, **line(0))
        axes.plot(centre + radius * np.cos(angle), radius * np.sin(angle), label=f"circle in {name}", **line(1))
        axes.plot([centre, centre + radius], [0, 0], color="black", linewidth=0.9, marker="o", markevery=[0])
        axes.text(centre + radius * 0.1, 0.07, size, ha="center", va="bottom", fontsize=11)
        axes.text(centre, -radius - 0.1, name, ha="center", va="top", fontsize=12)
    axes.annotate("", (2.3, 0), (1.05, 0), arrowprops={"arrowstyle": "-|>", "color": "black"})
    axes.text(1.67, 0.07, r"$T_\alpha : \mathbf{x} \mapsto \alpha\mathbf{x}$", ha="center", va="bottom", fontsize=11)
    axes.set(aspect="equal", ylim=(-1.4, 1.1))
    axes.set_axis_off()
    caption = (
        "The dilation T_α takes a rectangle whose largest inscribed circle has radius 1/α to one where it has radius 1."
    )
    return Drawing(figure, f"{caption} It multiplies λ_p by α^(−p).")
