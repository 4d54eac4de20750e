"""Pictures in which each panel has a scale of its own: solutions, and any gradient or flux."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from plapeig.errors import InputError
from plapeig.geometry.conditions.data import cell_sizes
from plapeig.pictures.fields import colour_bar, draw_field, in_panel, is_planar
from plapeig.pictures.looks import LABELS, Looks
from plapeig.pictures.single import MOST_PANELS, drawn, heading_of, solved_among, spread, title_of
from plapeig.pictures.style import COLOURS, panels, styled
from plapeig.results.collection import Collection
from plapeig.results.derived import Derived
from plapeig.results.entry import Entry
from plapeig.results.function import MOST_SAMPLED, Field

# Where the peak is infinite or unknown, the colours end at the value that this share of the domain stays below.
BELOW_TOP = 0.998


@styled
def solutions(
    results: Collection, p: float | None = None, looks: Looks | None = None, index: int | None = None
) -> Figure:
    """The size of u changes vastly with p."""
    looks = looks or Looks()
    shown = spread(solved_among(results, p, index), MOST_PANELS)
    columns = 2 if len(shown) == 4 else min(3, max(len(shown), 1))
    rows = max(1, -(-len(shown) // columns))
    side = 4.2 if len(shown) == 1 else 2.6
    figure, grid = panels(rows, columns, side * rows + 0.4, (side + 0.9 + 0.5 * looks.axes) * columns)
    for axes, each in zip(np.ravel(grid), shown, strict=False):
        axes.set_title(heading_of(each, len({each.index for each in results}) > 1))
        _draw_panel(figure, axes, results, each, looks, len(shown))
    for axes in np.ravel(grid)[len(shown) :]:
        axes.set_axis_off()
    figure.suptitle(title_of(results, looks.title) + ("" if shown else ": no p converged"))
    return figure


def _draw_panel(figure: Figure, axes: Axes, results: Collection, entry: Entry, looks: Looks, count: int) -> None:
    field = drawn(results, entry, count)[0] if looks.show == "u" else _size_of(results, entry, looks.show, count)
    if results.mesh.dimension == 1:
        draw_field(axes, field.mesh, field.values)
        axes.set_ylabel(LABELS[looks.show])
        return
    peak = getattr(entry, f"peak_{looks.show}", None)
    low = field.values.min() if looks.show == "u" else 0.0
    high = field.values.max() if looks.show == "u" else peak or _usual_top(field)
    high = high if high > low else low + max(1, abs(low))
    held = None if entry.adapted else results.held
    draw_field(axes, field.mesh, ((field.values - low) / (high - low)).clip(0, 1), held, **looks.of_panel(results))
    is_capped = looks.show != "u" and not peak
    colour_bar(figure, axes, LABELS[looks.show], high, shrink=0.7, aspect=20, bottom=low, is_capped=is_capped)
    if looks.show == "flux" and is_planar(field.mesh) and (place := getattr(entry, "peak_at", None)):
        x, y = in_panel(field.mesh, np.array([*place, 0][:3]), looks.axes)
        axes.plot(x, y, "o", color=COLOURS[1], markersize=7, fillstyle="none", clip_on=False)


def _size_of(results: Collection, entry: Entry, kind: str, count: int) -> Field:
    if kind == "flux" and entry.p in (1, np.inf):
        raise InputError(f"at p = {entry.p:g} there is no flux to show. Choose another p, or show the gradient.")
    derived = Derived(results, entry)
    if entry.adapted:
        mesh, found = derived.function.subdivided(MOST_SAMPLED // min(count, 4))
        vectors = derived.vectors(found, kind)
    else:
        mesh = results.mesh
        vectors = derived.at_vertices(kind)
    if not np.isfinite(vectors).all():
        raise InputError(f"at p = {entry.p:g} the flux does not fit a double. Show the gradient instead.")
    return Field(mesh, np.hypot.reduce(vectors, axis=1))


def _usual_top(field: Field) -> float:
    highest = field.values[field.mesh.cells].max(axis=1)
    return float(np.quantile(highest, BELOW_TOP, weights=cell_sizes(field.mesh), method="inverted_cdf"))
