"""Real processes, killed, starved of disk, and run on several ranks."""

import json
import random
import resource
import signal

import pytest

import plapeig
from plapeig.solver import checkpoint
from plapeig.solver.backend.options import petsc_options
from samples import L_SHAPE, PLAPEIG, grid, kill_after, obj

EXPONENTS = [3, 4, 6, 10, 14, 20, 28, 40, 60, 80, 100]
SOLVE = (*PLAPEIG, "solve", "square", "--refine", 6, "--quadrature", "paper", "--json", "--p", *EXPONENTS)
MPIEXEC = ("mpiexec", "--oversubscribe", "-n")


@pytest.fixture(scope="module")
def uninterrupted():
    return plapeig.solve("square", EXPONENTS, refine=6, quadrature="paper").table["eigenvalue"].tolist()


def eigenvalues(done):
    assert done.returncode == 0, done.stderr
    return [pair["eigenvalue"] for pair in json.loads(done.stdout)["eigenpairs"]]


def test_a_killed_solve_resumes_and_sets_damage_aside(launch, run, tmp_path, uninterrupted):
    for finished, how in zip(
        sorted(random.Random(7).sample(range(2, 7), 2)), (signal.SIGINT, signal.SIGKILL), strict=True
    ):
        kill_after(launch(*SOLVE, start_new_session=True), tmp_path, finished, how)
    (second,) = tmp_path.glob("**/0-1.npz")
    second.write_bytes(second.read_bytes()[:9000] + bytes(100) + second.read_bytes()[9100:])
    done = run(*SOLVE)
    assert "is damaged" in done.stderr and "resuming from the checkpoint at p = 3" in done.stderr
    assert eigenvalues(done) == pytest.approx(uninterrupted, rel=1e-10)
    assert [path.suffix for path in (tmp_path / "cache/checkpoints").iterdir()] == [".damaged"]


def test_a_solve_resumes_after_its_results_did_not_fit(run, tmp_path, uninterrupted):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    failed = run(*SOLVE, "--store", "a.npz", preexec_fn=small_disk)
    assert failed.returncode == 1 and "the same command resumes" in failed.stderr and not list(tmp_path.glob("*.npz"))
    done = run(*SOLVE, "--store", "a.npz")
    assert "resuming from the checkpoint at p = 100" in done.stderr
    assert eigenvalues(done) == pytest.approx(uninterrupted, rel=1e-12)


def test_a_foreign_checkpoint_is_never_used(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(checkpoint, "discard", lambda _: None)
    caplog.set_level("INFO", "plapeig")

    def resumes(**changes):
        caplog.clear()
        plapeig.solve(**{"domain": "disk", "p": 3, "refine": 2, "quadrature": 2, "checkpoint": tmp_path} | changes)
        return "resuming" in caplog.text

    assert [resumes(), resumes(), resumes(scale=1.001), resumes(quadrature="paper"), resumes(p=4)] == [0, 1, 0, 0, 0]
    # PETSC_OPTIONS reaches the solver through this database.
    with petsc_options({"snes_linesearch_order": 3}):
        assert not resumes()
    monkeypatch.setattr(checkpoint, "solver_digest", lambda _: "edited")
    assert not resumes()


@pytest.mark.slow
def test_jobs_share_a_cold_kernel_cache(launch, tmp_path):
    cold = {"PYOP2_CACHE_DIR": str(tmp_path / "pyop2"), "FIREDRAKE_TSFC_KERNEL_CACHE_DIR": str(tmp_path / "tsfc")}
    command = (*PLAPEIG, "solve", "interval", "--p", 3, "--quadrature", 2, "--json")
    jobs = [launch(*command, environment=cold) for _ in range(3)]
    values = {json.loads(job.communicate(timeout=400)[0])["eigenpairs"][0]["eigenvalue"] for job in jobs}
    assert len(values) == 1 and values.pop() == pytest.approx(3.5360952, rel=1e-4)


def test_two_ranks_give_the_serial_answer_once(run, tmp_path):
    serial = plapeig.solve("square", [3, 100], refine=7, quadrature="paper")
    done = run(
        *MPIEXEC,
        2,
        *PLAPEIG,
        "solve",
        "square",
        "--refine",
        7,
        "--quadrature",
        "paper",
        "--p",
        3,
        100,
        "--json",
        "--store",
        "a.npz",
    )
    assert eigenvalues(done) == pytest.approx(serial.table["eigenvalue"].tolist(), rel=1e-8)
    parallel = plapeig.load(tmp_path / "a.npz")
    assert parallel.provenance["ranks"] == 2
    assert parallel.eigenfunction(100) == pytest.approx(serial.eigenfunction(100), abs=1e-8)


@pytest.mark.slow
def test_the_homotopy_on_two_ranks_gives_the_serial_answer(run, tmp_path):
    (tmp_path / "a.json").write_text(json.dumps(L_SHAPE))
    serial = plapeig.solve(L_SHAPE, 30, refine=2, quadrature=3)[30]
    done = run(*MPIEXEC, 2, *PLAPEIG, "solve", "a.json", "--refine", 2, "--quadrature", 3, "--p", 30, "--json")
    assert eigenvalues(done) == pytest.approx([serial.eigenvalue], rel=1e-8) and json.loads(done.stdout)["cells"] > 8000


def test_bad_input_on_one_rank_ends_all(run, tmp_path):
    (tmp_path / "a.obj").write_text(obj(*grid(3)))
    done = run(
        *MPIEXEC,
        1,
        *PLAPEIG,
        "solve",
        "a.obj",
        "--p",
        3,
        ":",
        "-n",
        1,
        *PLAPEIG,
        "solve",
        "b.obj",
        "--p",
        3,
        timeout=120,
    )
    assert done.returncode == 2 and done.stderr.count("no such file") == 1
