"""Repairs of meshes as people save them."""

from plapeig.geometry.repair.cleaning import (
    FLATNESS,
    ROUND_OFF,
    THICKNESS,
    WELD_BY_EDGE,
    WELD_BY_EXTENT,
    WITHIN,
    CleanMesh,
    check_no_slit_closed,
    repair,
)

__all__ = [
    "FLATNESS",
    "ROUND_OFF",
    "THICKNESS",
    "WELD_BY_EDGE",
    "WELD_BY_EXTENT",
    "WITHIN",
    "CleanMesh",
    "check_no_slit_closed",
    "repair",
]
