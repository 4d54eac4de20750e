"""Results as users get them: the stored eigenpairs, which can also draw and export themselves."""

import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING

from plapeig.results import export
from plapeig.results.eigenpairs import RESULTS_FILE, Eigenpairs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results(Eigenpairs):
    """The eigenpairs of one domain, in increasing p. `results[p]` is the one for p. See docs/reference.md."""

    def plot(self, p: float | None = None) -> "Figure":
        """Contours of the eigenfunction at p, or of up to six of them."""
        from plapeig.pictures.single import contours

        return contours(self, p)

    def plot_eigenvalues(self) -> "Figure":
        from plapeig.pictures.single import eigenvalues

        return eigenvalues(self)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write what `--out` writes."""
        write_folder(self, Path(folder))


load = Results.load


def write_folder(results: Results, folder: Path) -> None:
    from plapeig.pictures.render import NoRendererError
    from plapeig.pictures.style import save

    results.save(folder / RESULTS_FILE)
    export.write_csv(results, folder / "eigenvalues.csv")
    export.write_vtu(results, folder / "eigenfunctions.vtu")
    for pair in results:
        if adapted := pair.adapted:
            export.write_fields(folder / f"adapted_{export.label(pair.p)}.vtu", adapted.mesh, {"u": adapted.values})
    save(results.plot_eigenvalues(), folder / "eigenvalues.png")
    try:
        save(results.plot(), folder / "contours.png")
    except NoRendererError as error:
        logging.getLogger("plapeig").warning("contours.png was not drawn: %s", error)
