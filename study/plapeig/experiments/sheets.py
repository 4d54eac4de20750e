"""A sheet of eigenfunctions or solutions. All its panels share one scale of colour, and planar ones one of length."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from plapeig.experiments import labels
from plapeig.experiments.displays import Sheet
from plapeig.experiments.rows import Layout, Row
from plapeig.output import load
from plapeig.pictures.fields import colour_bar, draw_field, is_planar
from plapeig.pictures.render import NoRendererError
from plapeig.pictures.single import drawn
from plapeig.pictures.style import GREY, WIDTH, styled
from plapeig.results.function import Field

# In inches: the largest panel, and the room for the headings and for the colour bar.
LARGEST, FOR_HEADINGS, FOR_COLOUR_BAR = 2.2, 0.4, 1.1
# Each panel is sampled as if so many shared the usual number of points, which keeps the PDF small.
COARSENING = 4
MOST_IN_A_ROW = 6


@dataclass(frozen=True, eq=False)
class _Panel:
    field: Field
    held: np.ndarray

    @staticmethod
    def of(row: Row | None) -> "_Panel | None":
        if row is None or not row.converged:
            return None
        results = load(row.folder)
        return _Panel(*drawn(results, results[row.result("p"), row.fields.get("index")], COARSENING))

    @property
    def box(self) -> np.ndarray:
        mesh = self.field.mesh
        return np.ptp(mesh.vertices[:, mesh.axes], axis=0) if is_planar(mesh) else np.ones(2)


@styled
def draw_sheet(spec: Sheet, rows: Sequence[Row], keys: Sequence[str], normalised: bool) -> Figure:
    """Eigenfunctions are `normalised`, and solutions have the range of them all."""
    across = spec.columns or [key for key in keys if key not in spec.rows][-1:]
    layout = Layout.of(rows, spec.rows, across, keys)
    cells = layout.cells() or [[None]]
    panels = [[_Panel.of(row) for row in line] for line in cells]
    shown = [panel for line in panels for panel in line if panel]
    box = np.max([panel.box for panel in shown] or [np.ones(2)], axis=0)
    aspect = float(np.clip(box[1] / box[0], 0.3, 2))
    side = min(LARGEST, (WIDTH - FOR_COLOUR_BAR) / min(len(cells[0]), MOST_IN_A_ROW))
    figure = Figure(figsize=(side * len(cells[0]) + FOR_COLOUR_BAR, side * aspect * len(cells) + FOR_HEADINGS))
    grid = figure.subplots(len(cells), len(cells[0]), squeeze=False)
    low = min((panel.field.values.min() for panel in shown), default=0.0)
    high = max((panel.field.values.max() for panel in shown), default=1.0)
    signed = bool(normalised and low < -0.01)
    low, high = (-1.0 * signed, 1.0) if normalised else (low, high if high > low else low + 1)
    for axes, row, panel in zip(grid.flat, chain(*cells), chain(*panels), strict=True):
        if panel:
            _draw(axes, panel, box, (low, high), signed)
        else:
            _leave_empty(axes, "failed" if row else "")
    for axes, column in zip(grid[0], layout.columns, strict=False):
        axes.set_title(labels.of_heading(layout.across, column).drawn)
    for axes, line in zip(grid[:, 0], layout.lines, strict=False):
        place = -0.4 if shown and shown[0].field.mesh.dimension == 1 else -0.06
        heading = labels.of_heading(layout.down, line).drawn
        axes.text(place, 0.5, heading, transform=axes.transAxes, rotation=90, ha="right", va="center")
    if any(panel.field.mesh.dimension > 1 for panel in shown):
        colour_bar(figure, grid, "$u$", high, min(0.8, 2 / len(cells)), 20, signed, low)
    return figure


def _draw(axes: Axes, panel: _Panel, box: np.ndarray, span: tuple[float, float], signed: bool) -> None:
    mesh, u, (low, high) = panel.field.mesh, panel.field.values, span
    if mesh.dimension == 1:
        draw_field(axes, mesh, u, signed=signed)
        axes.set(ylim=(low, high + 0.03 * (high - low)), ylabel="$u$")
        return
    try:
        draw_field(axes, mesh, u if signed else (u - low) / (high - low), panel.held, signed=signed)
    except NoRendererError:
        _leave_empty(axes, "no renderer")
    if is_planar(mesh):
        x, y = 0.51 * box / mesh.extent
        axes.set(xlim=(-x, x), ylim=(-y, y))


def _leave_empty(axes: Axes, words: str) -> None:
    axes.text(0.5, 0.5, words, color=GREY, ha="center", va="center", transform=axes.transAxes)
    axes.set_axis_off()
