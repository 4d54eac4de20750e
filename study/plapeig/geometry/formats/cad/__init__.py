"""CAD files."""

from plapeig.geometry.formats.cad.models import (
    CELLS_IN_RADIUS,
    MOST_TO_FOLLOW,
    Model,
    mesh_brep,
    mesh_iges,
    mesh_shape,
    mesh_step,
)

__all__ = ["CELLS_IN_RADIUS", "MOST_TO_FOLLOW", "Model", "mesh_brep", "mesh_iges", "mesh_shape", "mesh_step"]
