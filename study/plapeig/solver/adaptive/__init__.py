"""Adaptive refinement, for `--tol`."""
