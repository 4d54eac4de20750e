"""The fast ways give the answers of the plain ones."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI
from scipy import sparse

import plapeig
from plapeig.geometry.mesh import Mesh
from plapeig.geometry.mesh.partition import shares
from plapeig.geometry.prepare import MeshOptions, prepare
from plapeig.solver.backend import factorisation, lean
from plapeig.solver.backend.options import PETSc, petsc_options
from plapeig.solver.continuation.prediction import Close, predict
from plapeig.solver.newton import linear
from plapeig.solver.state import Solution
from samples import PLAPEIG, cubes, triangles

CUBE = (*cubes(8), "hexahedron")


@given(st.integers(1, 9), st.integers(3, 9))
def test_the_ranks_share_every_vertex_once_and_find_their_ghosts(ranks, across):
    mesh = Mesh(*triangles(across), "triangle")
    parts = [shares(mesh, rank, ranks)[:2] for rank in range(ranks)]
    for kind, count in enumerate((len(mesh.vertices), len(mesh.cells))):
        own = [part[kind].numbers[: part[kind].owned] for part in parts]
        assert sorted(np.concatenate(own)) == list(range(count))
        for share in (part[kind] for part in parts):
            assert [own[rank][place] for rank, place in share.homes] == share.numbers[share.owned :].tolist()
    for vertices, cells in parts:
        around = np.isin(mesh.cells, vertices.numbers[: vertices.owned]).any(axis=1)
        assert set(np.flatnonzero(around)) <= set(cells.numbers)


def test_only_a_much_refined_mesh_counts_as_dissected():
    assert shares(prepare("disk", MeshOptions(refine=5)).finest.mesh, 0, 1)[2]
    assert not shares(Mesh(*triangles(70), "triangle"), 0, 1)[2]


def test_firedrake_s_own_mesh_and_cholmod_s_own_order_give_the_same_eigenpair(monkeypatch):
    orders, options = [], factorisation.cholesky_options
    monkeypatch.setattr(linear, "cholesky_options", lambda comm, given: orders.append(given) or options(comm, given))
    fast = plapeig.solve("disk", 30, refine=5, quadrature="paper")
    assert orders[-1]
    orders.clear()
    monkeypatch.setattr(lean, "AVAILABLE", False)
    plain = plapeig.solve("disk", 30, refine=5, quadrature="paper")
    assert orders and not any(orders)
    assert fast[30].eigenvalue == pytest.approx(plain[30].eigenvalue, rel=1e-10)
    assert fast.eigenfunction(30) == pytest.approx(plain.eigenfunction(30), abs=1e-8)


@pytest.mark.parametrize(
    ("domain", "refine", "solver"),
    [("hemisphere", 6, "mumps"), pytest.param("square", 8, "cg", marks=pytest.mark.slow)],
)
def test_three_ranks_give_the_serial_answer(run, domain, refine, solver):
    words = "solve", domain, "--refine", refine, "--quadrature", "paper", "--p", 10, "--json", "--petsc=-snes_view"
    done = run("mpiexec", "--oversubscribe", "-n", 3, *PLAPEIG, *words)
    serial = plapeig.solve(domain, 10, refine=refine, quadrature="paper")[10].eigenvalue
    assert done.returncode == 0 and f"type: {solver}" in done.stderr.rpartition("SNES Object")[2]
    assert json.loads(done.stdout)["eigenpairs"][0]["eigenvalue"] == pytest.approx(serial, rel=1e-9)


@pytest.mark.parametrize("iterations", [150, 1], ids=["multigrid", "the direct solver behind it"])
def test_multigrid_gives_the_direct_solver_s_eigenpairs(monkeypatch, iterations):
    direct, probes, is_definite = plapeig.solve(CUBE, [2, 10], quadrature=3), [], linear.is_definite
    monkeypatch.setattr(linear, "FEWEST_FOR_MULTIGRID", 0)
    monkeypatch.setitem(linear.CG, "ksp_max_it", iterations)
    monkeypatch.setattr(linear, "is_definite", lambda *both: probes.append(1) or is_definite(*both))
    found = plapeig.solve(CUBE, [2, 10], quadrature=3)
    assert bool(probes) == (iterations > 1)
    assert found.table["eigenvalue"].tolist() == pytest.approx(direct.table["eigenvalue"].tolist(), rel=1e-10)
    assert found.eigenfunction(10) == pytest.approx(direct.eigenfunction(10), abs=1e-7)


def test_a_solid_to_be_adapted_starts_coarse(tmp_path):
    from netgen import occ

    occ.Box((0, 0, 0), (1, 1, 1)).WriteStep(str(tmp_path / "cube.step"))
    occ.Cylinder((0, 0, 0), occ.Z, 1, 1).WriteStep(str(tmp_path / "drum.step"))
    assert len(prepare(tmp_path / "cube.step", MeshOptions(), adaptive=True).finest.mesh.cells) < 1000
    assert len(prepare(tmp_path / "drum.step", MeshOptions(), adaptive=True).finest.mesh.cells) < 1000


@pytest.mark.slow
def test_tetrahedra_that_are_bisected_in_batches_keep_their_parents(monkeypatch):
    from netgen import occ

    monkeypatch.setattr("plapeig.solver.adaptive.triangulation.BATCH", 10)
    results = plapeig.solve(occ.Box((0, 0, 0), (1, 1, 2)), 2, tol=1e-4)
    assert 0 < results[2].eigenvalue / (2.25 * np.pi**2) - 1 < results[2].error_estimate < 1e-4
    points = np.random.default_rng(0).random((20, 3))
    assert results.evaluate(2, points * [1, 1, 2]) == pytest.approx(np.sin(np.pi * points).prod(axis=1), abs=5e-3)


@pytest.mark.slow
def test_a_thin_solid_gets_vertices_inside_it(tmp_path):
    from netgen import occ

    occ.Box((0, 0, 0), (4, 1, 0.06)).WriteStep(str(tmp_path / "plate.step"))
    assert (~prepare(tmp_path / "plate.step", MeshOptions()).finest.constrained).sum() > 100


def test_a_smooth_branch_is_predicted_closely_and_a_kinked_one_is_not_trusted():
    x = np.linspace(0, 0.9, 10)
    smooth = [Solution(p, 1 - x ** (p / (p - 1)), 1.0) for p in (10, 12, 14, 17, 20, 24)]
    guess = predict(smooth[:-1], 24)
    assert isinstance(guess, Close) and guess.u == pytest.approx(smooth[-1].u, abs=1e-8)
    kinked = [Solution(each.p, each.u * (1 + 1e-3 * x * (each.p > 15)), 1.0) for each in smooth]
    assert not isinstance(predict(kinked[:-1], 24), Close)


def test_a_sweep_ends_where_a_single_solve_does():
    sweep = plapeig.solve("disk", [10, 12, 14, 17, 20, 24, 28, 33], refine=5, quadrature="paper")
    alone = plapeig.solve("disk", 33, refine=5, quadrature="paper")
    assert sweep[33].eigenvalue == pytest.approx(alone[33].eigenvalue, rel=1e-9)
    assert sweep.eigenfunction(33) == pytest.approx(alone.eigenfunction(33), abs=1e-8)


def solver_for(matrix, options):
    stored, ksp = sparse.csr_array(matrix), PETSc.KSP().create(PETSc.COMM_SELF)
    ksp.setOperators(
        PETSc.Mat().createAIJ(stored.shape, csr=(stored.indptr, stored.indices, stored.data), comm=ksp.comm)
    )
    with petsc_options(options):
        ksp.setFromOptions()
        count = factorisation.negative_eigenvalues(ksp, ksp.getOperators()[0])
    return ksp, count


@given(st.integers(4, 100), st.sampled_from([0.02, 0.5]), st.integers(0, 3), st.booleans())
def test_a_factor_has_the_inertia_that_lapack_finds(size, density, negative, dissected):
    dense = sparse.random_array((size, size), density=density, rng=size).toarray() + np.diag(np.arange(size) / 7)
    dense += dense.T
    dense -= (np.linalg.eigvalsh(dense)[negative] - 1e-4) * np.eye(size)
    assert solver_for(dense, factorisation.MUMPS)[1] == (np.linalg.eigvalsh(dense) < 0).sum()
    ksp, count = solver_for(dense, factorisation.cholesky_options(MPI.COMM_SELF, dissected))
    assert (count == 0) == (negative == 0)
    if count == 0:
        x, b = ksp.getOperators()[0].createVecs()
        b.array[:] = dense @ np.arange(size)
        ksp.solve(b, x)
        assert x.array == pytest.approx(np.arange(size), abs=1e-6)


@pytest.mark.parametrize("preconditioner", ["gamg", "hypre"])
@pytest.mark.parametrize("shift", [1e-6, -1e-6, -0.5])
def test_the_probe_rejects_a_matrix_with_one_negative_eigenvalue(preconditioner, shift):
    """The five-point Laplacian, less nearly its least eigenvalue or a little more."""
    if preconditioner == "hypre" and not PETSc.Sys.hasExternalPackage("hypre"):
        pytest.skip("this PETSc has no hypre")
    line, least = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(40, 40)), 8 * np.sin(np.pi / 82) ** 2
    matrix = sparse.kronsum(line, line) - (1 - shift) * least * sparse.eye_array(1600)
    ksp, _ = solver_for(matrix, linear.CG | {"gamg": linear.GAMG, "hypre": linear.HYPRE}[preconditioner])
    assert linear.is_definite(ksp, np.random.default_rng(0).normal(size=1600)) == (shift > 0)
