import numpy as np
import pytest

import plapeig
from plapeig.geometry.prepare import MeshOptions, prepare
from plapeig.study.analysis import convergence, sampling
from plapeig.study.analysis.accuracy import extrapolated


def test_extrapolation_finds_the_limit_of_a_power_law():
    limit, estimate = extrapolated([7 * np.exp(h**1.5) for h in (0.1, 0.05, 0.025)])
    assert limit == pytest.approx(7) and 1e-3 < estimate < 0.025**1.5


def test_eigenfunctions_converge_at_the_rate_of_their_cusp():
    table = convergence.table([plapeig.solve("interval", [2, 10], refine=n, quadrature="paper") for n in (7, 8)], True)
    assert table["l2_rate"].dropna().tolist() == pytest.approx([2, 10 / 9], abs=0.05)


def test_sampling_takes_the_coarse_function_at_the_physical_places_of_the_nodes():
    coarse, fine = (prepare("disk", MeshOptions(refine=level)).finest.mesh for level in (1, 3))
    linear = np.array([[2.0], [-1.0], [0.0]])
    assert sampling.at_reference_nodes(coarse, coarse.vertices @ linear, fine, fine.vertices @ linear) < 1e-12
    # Only the new nodes on the circle lie in no coarse cell.
    outside = np.setdiff1d(np.arange(len(fine.vertices)), sampling.projected(coarse, fine)[0])
    assert len(outside) == 32 - 8 and np.linalg.norm(fine.vertices[outside], axis=1) == pytest.approx(1)
