"""A figure of one column against another, with a curve for each combination of the other varied values."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from plapeig.experiments import labels
from plapeig.experiments.digits import absolute_error
from plapeig.experiments.displays import Curves
from plapeig.experiments.rows import Layout, Row
from plapeig.pictures.style import line, log_p_axis, panels, styled

# In inches: a column of a paper with some room for the legend.
WIDTH, HEIGHT = 5.4, 3.4
# An axis whose positive values span more than this factor is logarithmic.
WIDE_RANGE = 50
# A shorter error bar than this share of the axes' height would hide behind its marker.
VISIBLE = 0.008


@styled
def draw_curves(spec: Curves, rows: Sequence[Row], keys: Sequence[str], refining: str | None) -> Figure:
    figure, axes = panels(1, 1, HEIGHT, WIDTH)
    along = _along(spec, keys, refining)
    layout = Layout.of(rows, spec.curves, along, keys)
    places = _Abscissa(spec.x, rows)
    bars, heights = [], []
    for number, (heading, cells) in enumerate(zip(layout.lines, layout.cells(), strict=True)):
        points = np.array([_point(row, places, spec.y) for row in cells if row]).reshape(-1, 3)
        # A point that is missing leaves a gap in its curve.
        x, y, errors = points[np.argsort(points[:, 0], kind="stable")].T
        if np.isfinite(y).any():
            looks = line(number, marked=True) | ({"linestyle": ""} if places.are_names else {})
            label = labels.of_heading(layout.down, heading).drawn
            axes.plot(x, y, label=f" {label}" if label.startswith("_") else label, **looks)
            bars.append((x, y, errors, looks["color"]))
            heights += list(y[np.isfinite(y)])
    axes.set(xlabel=labels.of_column(spec.x).drawn, ylabel=labels.of_column(spec.y).drawn)
    if not bars:
        axes.text(0.5, 0.5, "no case has a value", ha="center", transform=axes.transAxes)
        return figure
    if _is_logarithmic(spec, "y", heights):
        axes.set_yscale("log")
    places.mark(axes, _is_logarithmic(spec, "x", list(places.positions.values())))
    _add_error_bars(axes, bars)
    if layout.down:
        figure.legend(loc="outside right center", fontsize=9 if len(bars) < 13 else 6)
    return figure


def _along(spec: Curves, keys: Sequence[str], refining: str | None) -> list[str]:
    """The key that changes along a curve. It is `x` itself, unless that is a result."""
    if spec.x in keys:
        return [spec.x]
    free = [key for key in keys if key not in spec.curves]
    return [refining] if refining and refining in free else free[:1]


def _point(row: Row, places: "_Abscissa", column: str) -> tuple[float, float, float]:
    value = row.result(column) if row.converged else None
    y = float(value) if isinstance(value, int | float) else math.nan
    return places.positions.get(row.key(places.column).text, math.nan), y, absolute_error(row, column) or 0.0


class _Abscissa:
    """Numbers stand at their values. A p that reaches ∞ stands at −1/p, and any other values are evenly spaced."""

    def __init__(self, column: str, rows: Sequence[Row]) -> None:
        self.column = column
        self._keys = {key.text: key for key in (row.key(column) for row in rows) if key.text}
        values = [key.value for key in self._keys.values()]
        self.are_names = not all(type(value) in (int, float) for value in values)
        self._has_own_ticks = self.are_names or math.inf in values
        if self._has_own_ticks:
            values = [-1 / p for p in values] if column == "p" else list(range(len(values)))
        self.positions = dict(zip(self._keys, values, strict=True))

    def mark(self, axes: Axes, logarithmic: bool) -> None:
        positions = list(self.positions.values())
        if self._has_own_ticks:
            room = np.ptp(positions) / 14 * (self.column == "p")
            shown: dict[float, str] = {}
            for text in sorted(self.positions, key=lambda text: -self.positions[text]):
                if not shown or min(shown) - self.positions[text] >= room:
                    shown[self.positions[text]] = labels.of_value(self._keys[text]).drawn
            axes.set_xticks(list(shown), list(shown.values()))
        elif logarithmic and self.column == "p":
            log_p_axis(axes)
        elif logarithmic:
            axes.set_xscale("log")
        elif all(isinstance(each, int) for each in positions):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _is_logarithmic(spec: Curves, axis: str, values: Sequence[float]) -> bool:
    if spec.log is not None:
        return axis in spec.log
    is_convergence = spec.y.endswith("_error") and (axis == "y" or spec.x in ("cells", "dofs", "size"))
    return min(values) > 0 and (is_convergence or max(values) > WIDE_RANGE * min(values))


def _add_error_bars(axes: Axes, bars: list[tuple[np.ndarray, np.ndarray, np.ndarray, Any]]) -> None:
    """Where they show. They leave the axis as it is, since a rough estimate could swamp the curves."""
    limits, scale = axes.get_ylim(), axes.yaxis.get_transform().transform
    height = np.ptp(scale(np.array(limits)))
    for x, y, errors, colour in bars:
        shown = (scale(y + errors) - scale(y)).ravel() > VISIBLE * height
        if shown.any():
            axes.errorbar(x[shown], y[shown], errors[shown], fmt="none", ecolor=colour, elinewidth=0.8, capsize=2)
    axes.set_ylim(limits)
