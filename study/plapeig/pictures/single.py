"""The pictures of one domain's results."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from plapeig.pictures.fields import colour_bar, draw_field
from plapeig.pictures.style import as_text, line, log_p_axis, p_label, panels, styled, whole_range
from plapeig.results.eigenpair import Field
from plapeig.results.eigenpairs import Eigenpairs

MOST_PANELS = 6


@styled
def contours(results: Eigenpairs, p: float | None = None) -> Figure:
    pairs = [pair for pair in (results if p is None else [results[p]]) if pair.eigenfunction is not None]
    if len(pairs) > MOST_PANELS:
        pairs = [pairs[round(place)] for place in np.linspace(0, len(pairs) - 1, MOST_PANELS)]
    columns = 2 if len(pairs) == 4 else min(3, max(len(pairs), 1))
    rows = max(1, -(-len(pairs) // columns))
    side = 4.2 if len(pairs) == 1 else 2.6
    figure, grid = panels(rows, columns, side * rows + 0.4, side * columns + 0.9)
    places = np.ravel(grid)
    for axes, pair in zip(places, pairs, strict=False):
        field = pair.adapted or Field(results.mesh, results.eigenfunction(pair.p))
        held = (field.values == 0) & results.held.any() if pair.adapted else results.held
        draw_field(axes, field.mesh, field.values, held, signed=pair.index > 1)
        axes.set_title(f"$p = {p_label(pair.p)}$")
    for axes in places[len(pairs) :]:
        axes.set_axis_off()
    if pairs and results.mesh.dimension > 1:
        colour_bar(figure, places, aspect=20, signed=pairs[0].index > 1)
    figure.suptitle(as_text(results.domain[-70:]) + ("" if pairs else ": no p converged"))
    return figure


def roots_against_inverse_p(axes: Axes, results: Eigenpairs, number: int, label: str | None = None) -> None:
    """The limits, where they were computed, get rings."""
    inverse, roots = np.array([(1 / pair.p, pair.root) for pair in results if pair.root]).reshape(-1, 2).T
    style, ends = line(number, marked=True), inverse % 1 == 0
    axes.plot(inverse, roots, label=label, clip_on=False, **style)
    axes.scatter(inverse[ends], roots[ends], 60, facecolors="none", edgecolors=style["color"], clip_on=False)


@styled
def eigenvalues(results: Eigenpairs) -> Figure:
    """The logarithm is plotted, since λ itself may not fit a double."""
    if any(not 2 <= pair.p < np.inf for pair in results):
        figure, axes = panels(1, 1, 3.4, 5.2)
        roots_against_inverse_p(axes, results, 0)
        whole_range(axes)
        figure.suptitle(as_text(results.domain[-70:]))
        return figure
    solved = [(pair.p, pair.log10_eigenvalue, pair.root) for pair in results if pair.root]
    p, logarithms, roots = np.array(solved).reshape(-1, 3).T
    figure, grid = panels(1, 2, 3.0)
    for axes, values, label in zip(
        grid, (logarithms, roots), (r"$\log_{10} \lambda_p$", r"$\lambda_p^{1/p}$"), strict=True
    ):
        axes.plot(p, values, **line(0, marked=True))
        axes.set_ylabel(label)
        if solved:
            log_p_axis(axes)
    figure.suptitle(as_text(results.domain[-70:]))
    return figure
