"""What an optimisation found, and its files."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from plapeig.files import write_text
from plapeig.geometry.formats.outlines.outline import Polygon
from plapeig.optimisation.descent import Iterate
from plapeig.optimisation.shape import Shape
from plapeig.output import Results

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Solved:
    """A shape, and a solve to a tolerance on a fresh mesh of it."""

    shape: Shape = field(repr=False)
    results: Results

    @property
    def eigenvalue(self) -> float | None:
        return self.results.eigenpairs[0].eigenvalue

    @property
    def area(self) -> float:
        return self.shape.area

    def summary(self) -> dict[str, Any]:
        pair = self.results.eigenpairs[0]
        return {"area": self.area} | {name: getattr(pair, name) for name in ("eigenvalue", "root", "error_estimate")}


@dataclass(frozen=True, eq=False)
class Optimum:
    """What `optimise` found.

    :param p: The exponent.
    :param initial: The `eigenvalue`, `area` and `results` of the shape that was given.
    :param final: Those of the last shape, or of the best valid one if there is no optimum.
    :param converged: Whether it is a local optimum.
    :param message: Why it is not.
    :param iterates: The shapes on the way.
    """

    p: float
    initial: Solved
    final: Solved
    converged: bool
    message: str | None
    iterates: list[Iterate] = field(repr=False)

    @property
    def iterations(self) -> int:
        """The number of the optimiser's steps."""
        return max(0, len(self.iterates) - 1)

    @property
    def outline(self) -> np.ndarray:
        """The points of the final outline."""
        return self.final.shape.rings[0]

    @property
    def holes(self) -> list[np.ndarray]:
        """The points of each of its holes."""
        return self.final.shape.rings[1:]

    @property
    def polygon(self) -> Polygon:
        """The final shape, as a domain for `solve`."""
        return Polygon(self.outline, self.holes)

    @property
    def history(self) -> "pd.DataFrame":
        """λ on the moving meshes, which is rougher than `initial` and `final`."""
        import pandas as pd

        rows = [
            (each.mesh, np.exp(each.logarithm), np.exp(each.logarithm / self.p), each.shape.area)
            for each in self.iterates
        ]
        return pd.DataFrame(rows, columns=["mesh", "eigenvalue", "root", "area"]).rename_axis("iteration").reset_index()

    def summary(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        scalars = {name: getattr(self, name) for name in ("p", "converged", "iterations", "message")}
        shapes = {"outline": self.outline.tolist(), "holes": [hole.tolist() for hole in self.holes]}
        scalars |= {name: getattr(self.final.results, name) for name in ("measure", "boundary_measure")}
        return scalars | {"initial": self.initial.summary(), "final": self.final.summary()} | shapes

    def plot(self) -> "Figure":
        """The eigenfunctions before and after, and λ on the way."""
        from plapeig.pictures.shapes import before_and_after

        return before_and_after(self.initial.results, self.final.results, self.history["root"].to_numpy())

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write what `--out` writes.

        :param folder: It is made if need be.
        """
        from plapeig.pictures.shapes import write_animation
        from plapeig.pictures.style import save

        folder, summary = Path(folder), self.summary()
        write_text(
            folder / "outline.json", json.dumps({"polygon": summary["outline"], "holes": summary["holes"]}) + "\n"
        )
        write_text(folder / "history.csv", self.history.to_csv(index=False, float_format="%.15g"))
        self.final.results.save(folder / "results.npz")
        save(self.plot(), folder / "shapes.png")
        write_animation(
            [self.initial.shape.rings, *(each.shape.rings for each in self.iterates[1:])], folder / "shapes.gif"
        )
