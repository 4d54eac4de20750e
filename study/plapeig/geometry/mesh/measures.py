"""What a mesh must share with the domain that it was made from: its measure, its boundary's, its bodies and holes."""

from dataclasses import dataclass, field, replace

import numpy as np

from plapeig.geometry.mesh import Mesh, Region, simplex_measures
from plapeig.geometry.mesh.contacts import separated
from plapeig.geometry.mesh.locate import locate
from plapeig.geometry.mesh.topology import boundary, connected_cells, distinct


@dataclass(frozen=True, eq=False)
class Measures:
    """Parts that only touch are separate `bodies`. `holes` is their number less the Euler characteristic.

    A mesh may miss the two measures by the share `allowed`. `landmarks` are points of the boundary.
    """

    measure: float
    boundary_measure: float
    bodies: int
    holes: int
    allowed: float = 0.0
    landmarks: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))

    @staticmethod
    def of(mesh: Mesh) -> "Measures":
        """For triangles or tetrahedra."""
        apart = separated(mesh)[0]
        bodies = int(connected_cells(apart.cells).max()) + 1
        entities = Region({apart.shape: apart.cells}).closure()
        characteristic = sum((-1) ** (rows.shape[1] - 1) * len(distinct(rows)) for _, rows in entities)
        measure = simplex_measures(mesh.vertices[mesh.cells]).sum()
        boundary_measure = sum(simplex_measures(mesh.vertices[rows]).sum() for _, rows in boundary(mesh))
        return Measures(float(measure), float(boundary_measure), bodies, bodies - characteristic)

    def scaled(self, factor: float, dimension: int) -> "Measures":
        return replace(
            self,
            measure=self.measure * factor**dimension,
            boundary_measure=self.boundary_measure * factor ** (dimension - 1),
            landmarks=self.landmarks * factor,
        )

    def missed_by(self, mesh: Mesh) -> str | None:
        """Says how and where the mesh differs, if it does."""
        found = Measures.of(mesh)
        allowances = {"bodies": 0.0, "holes": 0.0, "boundary_measure": self.allowed, "measure": self.allowed}
        for name, allowed in allowances.items():
            meshed, given = getattr(found, name), getattr(self, name)
            if abs(meshed - given) > allowed * abs(given):
                quantity = _QUANTITIES[name]
                return f"the mesh's {quantity} is {meshed:.9g}, and the domain's is {given:.9g}{self._place(mesh)}"
        return None

    def _place(self, mesh: Mesh) -> str:
        """The landmark that is farthest from the mesh's boundary."""
        for _, rows in boundary(mesh) if len(self.landmarks) else ():
            misses = locate(mesh.vertices[rows], self.landmarks)[1]
            return ". Look near (" + ", ".join(f"{x:.6g}" for x in self.landmarks[misses.argmax()]) + ")"
        return ""


_QUANTITIES = {
    "bodies": "number of bodies",
    "holes": "number of holes",
    "boundary_measure": "boundary measure",
    "measure": "measure",
}
