"""The shape derivative of a simple eigenvalue: that of ∫|∇u|^p − λ∫|u|^p with u frozen, over ∫|u|^p.

UFL differentiates the forms with respect to the coordinates.
"""

from collections.abc import Iterable

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler

from plapeig.solver.fem.quotient import Quotient


class ShapeDerivative:
    """Of log λ at the space's u, for each node of the coordinates.

    A weight moves with the cells, unless it is named as `fixed_in_space`.
    """

    def __init__(self, quotient: Quotient, fixed_in_space: Iterable[str] = ()) -> None:
        self.quotient = quotient
        mesh = quotient.space.mesh
        if mesh.geometric_dimension > mesh.topological_dimension and not hasattr(mesh, "_cell_orientations"):
            # On a surface the derivative has each cell's orientation twice, so any will do.
            mesh.init_cell_orientations(fd.as_vector([1.0] * mesh.geometric_dimension))
        self.lagrangian = quotient.forms.energy(quotient.state) - quotient.forms.mass(quotient.state)
        motion = fd.TestFunction(mesh.coordinates.function_space())
        form = fd.derivative(self.lagrangian, fd.SpatialCoordinate(mesh), motion)
        self._assemblers = [get_assembler(form)]
        for w in (quotient.space.coefficients[name].values for name in fixed_in_space):
            self._assemblers.append(get_assembler(fd.derivative(self.lagrangian, w, fd.dot(fd.grad(w), motion))))

    def at(self, p: float, root: float) -> np.ndarray:
        root, mass = self.quotient.root_and_mass(p, root)
        self.quotient.unit.assign(root)
        slopes = np.sum([each.assemble().dat.data_ro for each in self._assemblers], axis=0) / mass
        return slopes.reshape(len(slopes), -1)
