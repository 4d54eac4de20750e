"""Results as users get them: the stored eigenpairs, which can also draw and export themselves."""

import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from plapeig.errors import NoDerivativeError
from plapeig.geometry.domain.builtin import BUILTINS
from plapeig.geometry.mesh.refine import FLAT
from plapeig.options import SolverOptions
from plapeig.problem import Problem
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

    def shape_gradient(self, p: float, logarithmic: bool = False) -> np.ndarray:
        """The derivative of λ_p, or of its logarithm, with respect to each of `mesh.vertices`, in the same shape.

        This needs Firedrake. Raises `NoDerivativeError` at a multiple eigenvalue.
        """
        pair, options = self[p], SolverOptions.of(self.provenance["parameters"])
        if self.problem is None:
            raise NoDerivativeError("a file of format 1 does not say enough of its problem. Solve it again.")
        if obstacle := no_gradient(self.problem, [pair.p], options) or (not pair.converged and pair.message):
            raise NoDerivativeError(obstacle)
        if pair.eigenvalue is None and not logarithmic:
            raise NoDerivativeError(f"λ at p = {p:g} does not fit a double. Ask for the logarithmic gradient.")

        from plapeig.solver.shape.sensitivity import logarithmic_gradient

        return logarithmic_gradient(self.problem, pair, options) * (1 if logarithmic else pair.eigenvalue)

    def write(self, folder: str | os.PathLike[str], shape_gradient: bool = False) -> None:
        """Write what `--out` writes."""
        write_folder(self, Path(folder), shape_gradient)


load = Results.load


def no_gradient(problem: Problem, exponents: list[float], options: SolverOptions) -> str | None:
    """Why there can be no shape gradient, as far as that is known before the solve."""
    domain = problem.domain
    if any(p in (1, np.inf) for p in exponents):
        return "the shape gradient is for finite p above 1. Leave out 1 and inf."
    if options.quadrature == "paper":
        return "the shape gradient needs one rule for solving and reporting. Leave out --quadrature paper."
    if options.tol and domain.builtin and BUILTINS[domain.builtin].placement is not FLAT:
        return "with --tol, no vertices decide the shape of a curved built-in domain. Use --refine for its gradient."
    if any(weight.logarithmic and not weight.function for weight in domain.finest.weights.values()):
        return "the shape gradient needs the function that gave the weights, which is not stored. Solve it again."
    return None


def _gradients(results: Results) -> dict[float, np.ndarray]:
    found = {}
    for pair in results:
        try:
            found[pair.p] = results.shape_gradient(pair.p)
        except NoDerivativeError as error:
            logging.getLogger("plapeig").warning("no shape gradient is written for p = %g: %s", pair.p, error)
    return found


def write_folder(results: Results, folder: Path, shape_gradient: bool = False) -> None:
    from plapeig.pictures.render import NoRendererError
    from plapeig.pictures.style import save

    results.save(folder / RESULTS_FILE)
    export.write_csv(results, folder / "eigenvalues.csv")
    export.write_vtu(results, folder / "eigenfunctions.vtu", _gradients(results) if shape_gradient else None)
    for pair in results:
        if adapted := pair.adapted:
            export.write_fields(folder / f"adapted_{export.label(pair.p)}.vtu", adapted.mesh, {"u": adapted.values})
    save(results.plot_eigenvalues(), folder / "eigenvalues.png")
    try:
        save(results.plot(), folder / "contours.png")
    except NoRendererError as error:
        logging.getLogger("plapeig").warning("contours.png was not drawn: %s", error)
