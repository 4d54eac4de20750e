"""The Morse index of an eigenpair, from dense matrices that share no code with the solver."""

import numpy as np
from scipy.linalg import eigh

ALONG = 16


def _rule(corners):
    """The centres of equal parts of the reference cell, and the shape functions and their slopes there."""
    x, y = (each.ravel() / ALONG for each in np.meshgrid(np.arange(ALONG), np.arange(ALONG)))
    if corners == 4:
        x, y = x + 0.5 / ALONG, y + 0.5 / ALONG
        values = [(1 - x) * (1 - y), x * (1 - y), x * y, (1 - x) * y]
        slopes = np.array([[y - 1, x - 1], [1 - y, -x], [y, x], [-y, 1 - x]])
        return np.transpose(values), slopes.transpose(2, 0, 1), 1 / ALONG**2
    x, y = (np.r_[each + 1 / 3 / ALONG, each + 2 / 3 / ALONG] for each in (x, y))
    x, y = x[x + y < 1], y[x + y < 1]
    return np.column_stack([1 - x - y, x, y]), np.tile([[-1.0, -1], [1, 0], [0, 1]], (len(x), 1, 1)), 0.5 / ALONG**2


def curvatures(results, pair):
    """The μ of K v = μλM v, for the Hessians K of the energy and M of the mass, without the μ = 1 of u itself."""
    mesh, p, u = results.mesh, pair.p, pair.eigenfunction
    values, slopes, weight = _rule(mesh.cells.shape[1])
    K, M = np.zeros((2, len(u), len(u)))
    for cell in mesh.cells:
        tangents = np.einsum("qai,ax->qix", slopes, mesh.vertices[cell])
        metric = tangents @ tangents.swapaxes(1, 2)
        gradients = slopes @ np.linalg.solve(metric, tangents)
        sizes = weight * np.sqrt(np.linalg.det(metric))
        Du = u[cell] @ gradients
        square = (Du**2).sum(axis=1) + 1e-24
        along = np.einsum("qax,qx->qa", gradients, Du)
        γ = sizes * square ** (p / 2 - 1)
        K[np.ix_(cell, cell)] += np.einsum("q,qax,qbx->ab", γ, gradients, gradients)
        K[np.ix_(cell, cell)] += np.einsum("q,qa,qb->ab", γ * (p - 2) / square, along, along)
        # (p − 1)|u|^(p−2) is singular on a nodal line, so it is averaged over the range of u in each part.
        half = np.ptp(u[cell]) / ALONG / 3 + 1e-12
        above, below = (np.sign(each) * np.abs(each) ** (p - 1) for each in (values @ u[cell] + [[half], [-half]]))
        M[np.ix_(cell, cell)] += np.einsum("q,qa,qb->ab", sizes * (above - below) / (2 * half), values, values)
    free = ~results.held
    K, M = K[np.ix_(free, free)], pair.eigenvalue * M[np.ix_(free, free)]
    inverses, modes = eigh(M, K + 1e-12 * np.diag(K.diagonal()))
    own = np.abs(u[free] @ K @ modes).argmax()
    return np.sort(1 / np.delete(inverses, own).clip(1e-300))


def morse_index(results, pair):
    return int(np.count_nonzero(curvatures(results, pair) < 1))
