"""Results as users get them: the stored eigenpairs, which can also draw and export themselves."""

import logging
import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from plapeig.errors import InputError, NoDerivativeError
from plapeig.files import read_archive
from plapeig.geometry.domain.builtin import BUILTINS
from plapeig.geometry.mesh.refine import FLAT
from plapeig.options import OutputOptions, SolverOptions
from plapeig.problem import Problem
from plapeig.results import export
from plapeig.results.collection import file_of
from plapeig.results.derived import Derived
from plapeig.results.eigenpairs import RESULTS_FILE, Eigenpairs
from plapeig.results.function import ElementFunction
from plapeig.results.poisson import PoissonSolutions

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from scipy.sparse import csr_array


class WithFunctions(ABC):
    """Results that can hand u to Firedrake."""

    @abstractmethod
    def whole(self, p: float, index: int | None = None) -> ElementFunction: ...

    def function(self, p: float, index: int | None = None) -> Any:
        """u as a Firedrake `Function`, in the degree and on the mesh that it was solved on. Each rank gets all of it.

        :param p: One of the exponents that were solved for.
        :param index: Which eigenpair. By default the lowest that was computed.
        """
        from plapeig.solver.fem.function import in_firedrake

        return in_firedrake(self.whole(p, index))


class Results(Eigenpairs, WithFunctions):
    """The eigenpairs of one domain, sorted by p and then by index.

    `results[p, k]` is one `Eigenpair`, `results[p]` the lowest at that p, and iterating gives them all.

    :param domain: Its name.
    :param mesh: The `vertices`, `cells` and `shape` of the mesh that eigenfunctions are listed on.
    :param held: Marks its vertices that are in the Dirichlet set.
    :param eigenpairs: The list of them.
    :param bodies: The number of connected parts of the domain.
    :param repairs: What was repaired in the mesh.
    :param file_vertices: The vertices as you gave them.
    :param vertex_of: The vertex of `mesh` that each of those became, or −1.
    :param provenance: The versions, parameters and commit that made the results.
    :param problem: What was solved. `plapeig.solve(results.problem.domain, p)` solves on that mesh again.
    """

    def plot(
        self,
        p: float | None = None,
        index: int | None = None,
        *,
        show: str = "u",
        view: str | Sequence[float] | None = None,
        title: str | None = None,
        axes: bool = False,
    ) -> "Figure":
        """A sheet of eigenfunctions, with their contours or nodal lines.

        :param p: The one exponent to show. By default, up to six of them.
        :param index: The one index to show. By default, as many as fit.
        :param show: `"u"`, or the size of the `"gradient"` or of the `"flux"` a|∇u|^(p−2) ∇u.
        :param view: For a surface or a volume: a direction (x, y, z) to look from, or `"front"`, `"back"`, `"left"`,
            `"right"`, `"top"` or `"bottom"`.
        :param title: In place of the domain's name. It is plain text.
        :param axes: Draw the coordinate axes, with the unit of length if the file names one.
        """
        from plapeig.pictures.looks import Looks
        from plapeig.pictures.single import contours
        from plapeig.pictures.solutions import solutions

        looks = Looks(show, view, title, axes)
        return contours(self, p, index, looks) if show == "u" else solutions(self, p, looks, index)

    def plot_eigenvalues(self) -> "Figure":
        """The eigenvalues against p, with one curve for each index."""
        from plapeig.pictures.single import eigenvalues

        return eigenvalues(self)

    def basis(self) -> tuple[np.ndarray, np.ndarray, "csr_array"]:
        """At p = 2: the eigenvalues, the eigenfunctions as columns Φ, and the mass matrix M, with ΦᵀMΦ = I.

        There is a row for each vertex of `mesh`, and `vertex_of` picks your own among them. M has the density. This
        needs Firedrake.

        :raises InputError: Without converged eigenpairs at p = 2 on a fixed mesh.
        """
        pairs = [pair for pair in self if pair.p == 2]
        if not pairs or not all(pair.converged for pair in pairs) or self.problem is None:
            raise InputError("a basis needs converged eigenpairs at p = 2. Solve with p=2 and a count.")
        if any(pair.adapted for pair in pairs):
            raise InputError("a basis is for the vertices of a fixed mesh. Leave out tol, and give refine if need be.")

        from plapeig.solver.fem.basis import mass_matrix, orthonormal

        mass = mass_matrix(self.problem)
        functions = np.column_stack([self.eigenfunction(2, pair.index) for pair in pairs])
        return np.array([pair.eigenvalue for pair in pairs]), orthonormal(functions, mass), mass

    def shape_gradient(self, p: float, logarithmic: bool = False, index: int | None = None) -> np.ndarray:
        """The derivative of λ with respect to each of `mesh.vertices`, in the same shape. This needs Firedrake.

        :param p: One of the exponents that were solved for.
        :param logarithmic: Give the derivative of log λ, which fits a double where λ does not.
        :param index: Which eigenpair. By default the lowest that was computed.
        :raises NoDerivativeError: At a multiple eigenvalue.
        """
        pair = self[p, index]
        options = SolverOptions.of(self.provenance["parameters"])
        if pair.root == 0:
            raise NoDerivativeError("the eigenvalue of a constant is 0 on any shape.")
        if self.problem is None:
            raise NoDerivativeError("a file of format 1 does not say enough of its problem. Solve it again.")
        if obstacle := no_gradient(self.problem, [pair.p], options) or (not pair.converged and pair.message):
            raise NoDerivativeError(obstacle)
        if pair.eigenvalue is None and not logarithmic:
            raise NoDerivativeError(f"λ at p = {p:g} does not fit a double. Ask for the logarithmic gradient.")

        from plapeig.solver.shape.sensitivity import logarithmic_gradient

        alone = replace(self.problem, index=pair.index, lowest=None)
        options = replace(options, index=pair.index, count=None)
        return logarithmic_gradient(alone, pair, options) * (1 if logarithmic else pair.eigenvalue)

    def write(self, folder: str | os.PathLike[str], shape_gradient: bool = False, figure_format: str = "png") -> None:
        """Write what `--out` writes.

        :param folder: It is made if need be.
        :param shape_gradient: Add the shape gradients to the VTU file.
        :param figure_format: `"png"`, `"pdf"` or `"svg"`.
        """
        write_folder(self, Path(folder), shape_gradient, OutputOptions(figure_format=figure_format).figure_format)


class Solutions(PoissonSolutions, WithFunctions):
    """The solutions of a boundary value problem on one domain, in increasing p. `results[p]` is one `PoissonSolution`.

    :param solutions: The list of them. The other fields are as for `Results`.
    """

    def plot(
        self,
        p: float | None = None,
        *,
        show: str = "u",
        view: str | Sequence[float] | None = None,
        title: str | None = None,
        axes: bool = False,
    ) -> "Figure":
        """Contours of u, its gradient or its flux. A ring marks the peak of the flux.

        :param p: The one exponent to show. By default, up to six of them.
        :param show: `"u"`, or the size of the `"gradient"` or of the `"flux"` a|∇u|^(p−2) ∇u.
        :param view: For a surface or a volume: a direction (x, y, z) to look from, or `"front"`, `"back"`, `"left"`,
            `"right"`, `"top"` or `"bottom"`.
        :param title: In place of the domain's name. It is plain text.
        :param axes: Draw the coordinate axes, with the unit of length if the file names one.
        """
        from plapeig.pictures.looks import Looks
        from plapeig.pictures.solutions import solutions

        return solutions(self, p, Looks(show, view, title, axes))

    def write(self, folder: str | os.PathLike[str], figure_format: str = "png") -> None:
        """Write what `--out` writes.

        :param folder: It is made if need be.
        :param figure_format: `"png"`, `"pdf"` or `"svg"`.
        """
        suffix = OutputOptions(figure_format=figure_format).figure_format
        place = Path(folder)
        self.save(place / RESULTS_FILE)
        export.write_csv(self, place / "solutions.csv")
        slopes = {f"grad_norm_{export.label(each.p)}": self._slopes(each.p) for each in self if each.u is not None}
        solved = [each for each in self if each.u is not None]
        fluxes = {f"flux_{export.label(each.p)}": Derived(self, each).at_vertices("flux") for each in solved}
        export.write_vtu(self, place / "solutions.vtu", further=slopes | fluxes)
        export.write_adapted(self, place, slopes=True)
        _draw(self, place / f"solutions.{suffix}")

    def _slopes(self, p: float) -> np.ndarray:
        """|∇u| at the vertices of `mesh`."""
        if not self[p].adapted:
            return self.whole(p).mean_slopes()
        return np.nan_to_num(np.linalg.norm(self.gradient(p, self.mesh.vertices), axis=1))


def load(path: str | os.PathLike[str]) -> Any:
    """Reopen the `Results` of `solve` or the `Solutions` of `poisson`, of any release. This needs no Firedrake.

    :param path: Their file, or the folder that `--out` wrote.
    """
    header, _ = read_archive(file_of(path), "results", only_header=True)
    return (Solutions if Solutions.KEY in header else Results).load(path)


def _draw(results: Results | Solutions, path: Path) -> None:
    from plapeig.pictures.render import NoRendererError
    from plapeig.pictures.style import save

    try:
        save(results.plot(), path)
    except NoRendererError as error:
        logging.getLogger("plapeig").warning("%s was not drawn: %s", path.name, error)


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


def _gradients(results: Results) -> dict[str, np.ndarray]:
    found = {}
    for pair in results:
        try:
            found[f"shape_gradient_{export.name_of(pair, results)}"] = results.shape_gradient(pair.p, index=pair.index)
        except NoDerivativeError as error:
            logging.getLogger("plapeig").warning("no shape gradient is written for p = %g: %s", pair.p, error)
    return found


def write_folder(results: Results, folder: Path, shape_gradient: bool = False, suffix: str = "png") -> None:
    from plapeig.pictures.style import save

    results.save(folder / RESULTS_FILE)
    export.write_csv(results, folder / "eigenvalues.csv")
    export.write_vtu(results, folder / "eigenfunctions.vtu", further=_gradients(results) if shape_gradient else None)
    export.write_adapted(results, folder)
    save(results.plot_eigenvalues(), folder / f"eigenvalues.{suffix}")
    _draw(results, folder / f"contours.{suffix}")
