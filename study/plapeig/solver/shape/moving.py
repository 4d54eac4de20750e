"""An eigenpair on a planar mesh whose vertices move. Each solve starts from the one before."""

import numpy as np

from plapeig.geometry.mesh import in_space
from plapeig.options import SolverOptions
from plapeig.problem import Problem
from plapeig.solver.adaptive.adapted import for_eigenvalue
from plapeig.solver.adaptive.triangulation import Triangulation
from plapeig.solver.backend.process import entry_point
from plapeig.solver.methods import adaptive_solver
from plapeig.solver.state import StepFailure

# The optimiser compares values that differ by far less than the mesh's error.
SOLVED_TO = 1e-3


class MovingMesh:
    """The mesh is adapted once, to the options' tolerance. `places` are its vertices then."""

    @entry_point
    def __init__(self, problem: Problem, p: float, options: SolverOptions) -> None:
        current = adaptive_solver(problem, options, lambda _: None).on_own_mesh(p)
        current.branch.release()
        assert isinstance(current.mesh, Triangulation)
        self._mesh = current.mesh
        self._branch = current.branch
        self._solution = current.solution
        self._slopes = current.shape_derivative()
        self._coordinates = self._mesh.flat.coordinates.dat
        self._first = self._coordinates.data_ro.copy()
        self.places = in_space(self._first) + self._mesh.first.centre
        self._tolerance = for_eigenvalue(SOLVED_TO * (options.tol or 1), p)

    @entry_point
    def at(self, displacement: np.ndarray) -> tuple[float, np.ndarray] | None:
        """log λ and its derivative for each vertex, or None if Newton's method fails there."""
        self._coordinates.data_wo[:] = self._first + displacement
        self._mesh.resample_weights()
        try:
            self._solution = found = self._branch.correct(self._solution, self._tolerance)
        except StepFailure:
            return None
        return found.p * np.log(found.root), self._slopes.at(found.p, found.root)
