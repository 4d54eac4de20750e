"""Our cone solver against Clarabel, on the dual problem at p = 1. It needs `./run pip install clarabel`."""

import time

import clarabel
import numpy as np
from scipy import sparse

from plapeig.geometry.formats.outlines.outline import Polygon
from plapeig.geometry.prepare import prepare
from plapeig.options import MeshOptions
from plapeig.solver.limits.cones import least_sum_of_norms
from plapeig.solver.limits.total_variation import _Hybrid

ACCURACY = 1e-4
L_SHAPE = Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])


def by_clarabel(hybrid: _Hybrid) -> np.ndarray:
    """The flux. The unknowns are z, and a bound t on each norm."""
    G = hybrid.gradient
    weights = hybrid.weights.ravel()
    count = len(weights)
    rows = sparse.block_array([[None, sparse.eye_array(count)], [G, None]], format="csr")
    by_cone = np.column_stack([np.arange(count), count + np.arange(2 * count).reshape(count, 2)]).ravel()
    A = sparse.vstack([sparse.csr_array(np.r_[hybrid.integral, np.zeros(count)][None]), -rows[by_cone]])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_rel = ACCURACY
    cones = [clarabel.ZeroConeT(1), *[clarabel.SecondOrderConeT(3)] * count]
    costs = np.r_[np.zeros(G.shape[1]), weights]
    b = np.r_[1.0, np.zeros(3 * count)]
    P = sparse.csc_matrix((len(costs), len(costs)))
    solution = clarabel.DefaultSolver(P, costs, sparse.csc_matrix(A), b, cones, settings).solve()
    return -np.reshape(solution.z[1:], (count, 3))[:, 1:] / hybrid.weights


def main() -> None:
    print("domain, cells, Clarabel's time over ours, our bound, Clarabel's")
    for domain, refine in (("square", 5), ("disk", 5), (L_SHAPE, 0)):
        hybrid = _Hybrid(prepare(domain, MeshOptions(refine=refine)).finest)
        started = time.process_time()
        _, ours, _ = least_sum_of_norms(hybrid.gradient, hybrid.weights, hybrid.integral, ACCURACY)
        between = time.process_time()
        theirs = by_clarabel(hybrid)
        ratio = (time.process_time() - between) / (between - started)
        name = domain if isinstance(domain, str) else "L-shape"
        print(f"{name}, {len(hybrid.cells)}, {ratio:.1f}, {hybrid.bound(ours):.5f}, {hybrid.bound(theirs):.5f}")


if __name__ == "__main__":
    main()
