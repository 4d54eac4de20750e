"""The limits p = 1 and p = ∞."""

from plapeig.solver.limits.by_refinement import (
    CELLS_IN_LAYER,
    CHANGE_MARGIN,
    DUAL_ACCURACY,
    ENOUGH_VERTICES,
    LEAST_P,
    TOO_LARGE_TO_CHECK,
    Found,
    solve_limit,
)

__all__ = [
    "CELLS_IN_LAYER",
    "CHANGE_MARGIN",
    "DUAL_ACCURACY",
    "ENOUGH_VERTICES",
    "LEAST_P",
    "TOO_LARGE_TO_CHECK",
    "Found",
    "solve_limit",
]
