"""A figure with its caption and its data."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from plapeig.experiments.text import to_csv
from plapeig.files import write_text
from plapeig.pictures.style import save


@dataclass(frozen=True)
class Drawing:
    """Without `data`, the labelled curves of the figure are its data."""

    figure: Figure
    caption: str
    data: pd.DataFrame | None = None

    def curves(self) -> pd.DataFrame:
        return pd.concat(
            pd.DataFrame(curve.get_xydata(), columns=["x", "y"]).assign(panel=number, curve=curve.get_label())
            for number, axes in enumerate(self.figure.axes, start=1)
            for curve in axes.lines
            if not str(curve.get_label()).startswith("_")
        )[["panel", "curve", "x", "y"]]

    def save(self, output: dict[str, Path]) -> None:
        save(self.figure, output["png"], output["pdf"])
        write_text(output["data"], to_csv(self.curves() if self.data is None else self.data))
        write_text(output["caption"], self.caption + "\n")
