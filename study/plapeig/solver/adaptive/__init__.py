"""Adaptive mesh refinement with an a posteriori error estimate, for `--tol`."""
