"""The pictures of one domain's results."""

from dataclasses import replace
from itertools import zip_longest
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from plapeig.geometry.distance import geodesic
from plapeig.geometry.domain import Level
from plapeig.geometry.domain.adaptive_start import chart_of
from plapeig.geometry.mesh.refine import refine
from plapeig.pictures.fields import colour_bar, draw_field
from plapeig.pictures.looks import Looks
from plapeig.pictures.style import as_text, line, log_p_axis, p_label, panels, styled, whole_range
from plapeig.results.collection import Collection
from plapeig.results.eigenpairs import Eigenpairs
from plapeig.results.entry import Entry
from plapeig.results.function import MOST_SAMPLED, Field

T = TypeVar("T")

MOST_PANELS, MOST_ROWS, MOST_COLUMNS = 6, 4, 8
# Marching the distance over more cells than this would take seconds.
MOST_MARCHED = 30_000


def spread(items: list[T], most: int) -> list[T]:
    return [items[round(place)] for place in np.linspace(0, len(items) - 1, min(most, len(items)))]


def title_of(results: Collection, given: str | None = None) -> str:
    text = as_text(results.domain[-70:] if given is None else given)
    return text + (", stopped early" if any(pair.stopped_early for pair in results) else "")


def heading_of(entry: Entry, is_indexed: bool) -> str:
    if entry.p == np.inf:
        return r"$p = \infty$: the distance, over its maximum"
    return f"$p = {p_label(entry.p)}$" + (f", $k = {entry.index}$" if is_indexed or entry.index > 2 else "")


def _distance(results: Collection, most: int) -> tuple[Field, np.ndarray]:
    """It is found again on a finer mesh, since its ridges cross the cells."""
    assert results.problem is not None
    domain = results.problem.domain
    level = Level(domain.finest.mesh, domain.finest.dirichlet)
    is_exact = geodesic.is_euclidean(level)
    while 4 * len(level.mesh.cells) <= (most if is_exact else min(most, MOST_MARCHED)):
        level = level.refined(refine(level.mesh))
    if results.provenance["parameters"].get("tol") and (chart := chart_of(domain)):
        level = replace(level, mesh=replace(level.mesh, vertices=chart(level.mesh.vertices)))
    values = geodesic.at_vertices(level)
    return Field(level.mesh, values / values.max()), level.constrained


def drawn(results: Collection, entry: Entry, panels: int = 1) -> tuple[Field, np.ndarray]:
    """u on a mesh so fine that its contours are smooth, and which vertices of that are Dirichlet."""
    if entry.p == np.inf and results.problem and results.mesh.dimension == 2:
        return _distance(results, MOST_SAMPLED // max(2, min(panels, 4)))
    field = results.whole(entry.p, entry.index).sampled(MOST_SAMPLED // min(panels, 4))
    return field, (field.values == 0) & results.held.any() if entry.adapted else results.held


def solved_among(results: Collection, p: float | None, index: int | None = None) -> list[Entry]:
    p = None if p is None else results[p, index].p
    return [each for each in results if each.values is not None and p in (None, each.p) and index in (None, each.index)]


@styled
def contours(
    results: Eigenpairs, p: float | None = None, index: int | None = None, looks: Looks | None = None
) -> Figure:
    """Several indices at several p get a row for each p."""
    looks = looks or Looks()
    pairs = solved_among(results, p, index)
    exponents, indices = (sorted({getattr(pair, name) for pair in pairs}) for name in ("p", "index"))
    if tabular := len(exponents) > 1 and len(indices) > 1:
        exponents, indices = spread(exponents, MOST_ROWS), indices[:MOST_COLUMNS]
        shown = [
            next((each for each in pairs if (each.p, each.index) == (p, k)), None) for p in exponents for k in indices
        ]
    else:
        shown = [*(pairs[: MOST_ROWS * MOST_PANELS] if len(indices) > 1 else spread(pairs, MOST_PANELS))]
    columns = (
        len(indices)
        if tabular
        else 2
        if len(shown) == 4
        else max(1, min(len(shown), max(3, round(1.3 * len(shown) ** 0.5))))
    )
    rows = max(1, -(-len(shown) // columns))
    side = 4.2 if len(shown) == 1 else 2.6 if columns < 4 else 1.7
    figure, grid = panels(rows, columns, side * rows + 0.4, side * columns + 0.9)
    places, signed = np.ravel(grid), max(indices, default=1) > 1
    of_panel = looks.of_panel(results)
    for axes, pair in zip_longest(places, shown):
        if pair is None:
            axes.set_axis_off()
            continue
        field, held = drawn(results, pair, len(shown))
        draw_field(axes, field.mesh, field.values, held, signed=signed, **of_panel)
        axes.set_title(heading_of(pair, len(indices) > 1))
    if pairs and results.mesh.dimension > 1:
        colour_bar(figure, places, aspect=20, signed=signed)
    figure.suptitle(title_of(results, looks.title) + ("" if pairs else ": no p converged"))
    return figure


def _spectrum(results: Eigenpairs) -> Figure:
    """One curve for each index. At a single p, the index is the abscissa."""
    figure, axes = panels(1, 1, 3.8, 5.2)
    table = np.array([(pair.p, pair.index, np.nan if pair.root is None else pair.root) for pair in results])
    if (table[:, 0] == table[0, 0]).all():
        axes.plot(table[:, 1], table[:, 2], **line(0, marked=True) | {"linestyle": ""})
        axes.set(xlabel="index $k$", title=f"$p = {table[0, 0]:g}$")
        axes.xaxis.get_major_locator().set_params(integer=True)
    else:
        for number, index in enumerate(np.unique(table[:, 1])):
            axes.plot(*table[table[:, 1] == index][:, ::2].T, label=f"$k = {index:g}$", **line(number, marked=True))
        log_p_axis(axes)
        figure.legend(loc="outside right center", reverse=True, fontsize=8 if len(axes.lines) < 13 else 6)
    axes.set_ylabel(r"$\lambda_k^{1/p}$")
    figure.suptitle(title_of(results))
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
    if len({pair.index for pair in results}) > 1:
        return _spectrum(results)
    if any(not 2 <= pair.p < np.inf for pair in results):
        figure, axes = panels(1, 1, 3.4, 5.2)
        roots_against_inverse_p(axes, results, 0)
        whole_range(axes)
        figure.suptitle(title_of(results))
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
    figure.suptitle(title_of(results))
    return figure
