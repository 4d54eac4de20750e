"""Meshes as plain arrays, and what is done with them."""

from plapeig.geometry.mesh.arrays import (
    CORNERS,
    DIMENSION,
    EDGES,
    FACETS,
    SIMPLEX,
    Mesh,
    Region,
    in_space,
    simplex_measures,
)

__all__ = ["CORNERS", "DIMENSION", "EDGES", "FACETS", "SIMPLEX", "Mesh", "Region", "in_space", "simplex_measures"]
