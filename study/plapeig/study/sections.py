"""Eigenfunctions along lines of vertices."""

import numpy as np

from plapeig.results.eigenpairs import Eigenpairs


def along_y_axis(results: Eigenpairs, p: float) -> tuple[np.ndarray, np.ndarray]:
    """y and u_p at the vertices with x = 0, in order."""
    x, y, _ = results.mesh.vertices.T
    on_axis = np.flatnonzero(np.abs(x) < 1e-12)
    on_axis = on_axis[np.argsort(y[on_axis])]
    return y[on_axis], results.eigenfunction(p)[on_axis]
