import json
import re
import resource
import sys

import meshio
import numpy as np
import pandas as pd
import pytest

import plapeig
from plapeig.files import atomic, write_archive
from samples import DATA, PLAPEIG, ROOT, grid, obj

WITHOUT_FIREDRAKE = "import sys; sys.modules['firedrake'] = sys.modules['petsc4py'] = None; import plapeig.cli; "


def test_json_is_alone_on_standard_output(run):
    done = run(
        *PLAPEIG, "solve", "disk", "--refine", 3, "--p", 50, "--quadrature", "paper", "--json", "--", "-snes_monitor"
    )
    result = json.loads(done.stdout)
    assert done.returncode == 0 and "SNES Function norm" in done.stderr
    assert (result["cells"], result["dofs"]) == (320, 337)
    expected = {"p": 50, "eigenvalue": 3015.5, "log10_eigenvalue": 3.47936, "root": 1.17378, "converged": True}
    assert {key: result["eigenpairs"][0][key] for key in expected} == pytest.approx(expected, rel=1e-5)


def test_an_eigenvalue_beyond_a_double_is_null(cli):
    status, out, _ = cli("solve", "square", "--refine", 4, "--scale", 1e-9, "--p", 50, "--quadrature", 2, "--json")
    (pair,) = json.loads(out)["eigenpairs"]
    assert status == 0 and pair["eigenvalue"] is None
    assert pair["log10_eigenvalue"] == pytest.approx(450 + np.log10(1081.5), abs=1e-4)


def test_out_keeps_the_order_of_the_users_vertices(cli, tmp_path):
    vertices, cells = grid(8)
    order = np.random.default_rng(0).permutation(81)
    given = np.vstack([[5, 5, 5], vertices[order], vertices[40]])
    (tmp_path / "my $plate$.obj").write_text(obj(given, np.argsort(order)[cells] + 1))
    status, _, err = cli("solve", "my $plate$.obj", "--p", 2, 3, "--quadrature", 2, "--out", "out")
    assert status == 0 and "repaired: 1 repeated vertices welded, 1 unused vertices dropped" in err
    written = meshio.read(tmp_path / "out/eigenfunctions.vtu")
    assert (written.points == given).all() and np.isnan(written.point_data["u_p2"][0])
    assert written.point_data["u_p2"][1:] == pytest.approx(np.sin(np.pi * given[1:, :2]).prod(axis=1), abs=1e-9)
    assert pd.read_csv(tmp_path / "out/eigenvalues.csv")["eigenvalue"][1] == pytest.approx(64.39196)
    assert all((tmp_path / f"out/{name}.png").stat().st_size > 10_000 for name in ("contours", "eigenvalues"))
    assert plapeig.load(tmp_path / "out")[3].eigenvalue == pytest.approx(64.39196)


def test_a_failure_keeps_the_values_before_it(cli, tmp_path):
    status, out, err = cli(
        "solve", "disk", "--refine", 3, "--p", 2, 9, 20, "--quadrature", 2, "--max-steps", 1, "--json", "--out", "out"
    )
    pairs = json.loads(out)["eigenpairs"]
    assert status == 3 and "no convergence at p = 9" in err and "--max-steps" in err
    assert [(pair["converged"], pair["root"] is None) for pair in pairs] == [
        (True, False),
        (False, True),
        (False, True),
    ]
    assert set(meshio.read(tmp_path / "out/eigenfunctions.vtu").point_data) == {"u_p2", "dirichlet"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("dsik --p 3", "built-in domain disk"),
        ("missing.obj --p 3", "no such file"),
        ("disk --p 0.99", "out of range"),
        ("disk --p 1.5 3 --method paper", "from 2 on"),
        ("disk --p nan", "out of range"),
        ("disk", "--p"),
        ("disk --p 3 --refine 40", "memory"),
        ("disk --p 3 --refine 99999999999", "memory"),
        ("disk --p 3 --refine -1", "0 or more"),
        ("square --p 3 --refine 0", "none is free"),
        ("disk --p 3 --method newtn", "Did you mean newton"),
        ("disk --p 3 --quadrature 1", "--quadrature"),
        ("disk --p 3 --dirichlet ball:9,9,9,1", "picks no vertex"),
        ("disk --p 3 --dirichlet point:1", "3 finite numbers"),
        ("disk --p 3 --keep -1,0,0,5", "leaves no cell"),
        ("disk --p 3 --tol 0", "--tol"),
        ("disk --p 3 --quadrature 2 --refine 3 --quiet --petsc -pc_type=none_such", "PETSc stopped"),
        ("disk --p 3 --out out/eigenvalues.csv", "is a file"),
    ],
)
def test_bad_input_gets_one_message_and_overwrites_nothing(cli, tmp_path, arguments, message):
    (tmp_path / "out").mkdir()
    (kept := tmp_path / "out/eigenvalues.csv").write_text("earlier")
    status, out, err = cli("solve", "--out", "out", *arguments.split())
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err
    assert kept.read_text() == "earlier" and len(list(kept.parent.iterdir())) == 1


def test_a_refinement_is_refused_under_a_cap_on_memory_and_time(run):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))

    done = run(*PLAPEIG, "solve", "disk", "--p", 3, "--refine", 9, preexec_fn=cap)
    assert done.returncode == 2 and "2 GB is available" in done.stderr


def test_all_but_solving_works_without_firedrake(run):
    script = WITHOUT_FIREDRAKE + (
        f"print(plapeig.load({str(DATA / 'results-format-1.npz')!r})[50].eigenvalue);"
        "plapeig.cli.main(['info', 'half-torus']); sys.exit(plapeig.cli.main(['solve', 'disk', '--p', '3']))"
    )
    done = run(sys.executable, "-c", script)
    assert done.stdout.startswith("3015.50") and "boundary loops  2" in done.stdout
    assert done.returncode == 2 and "firedrakeproject.org/install" in done.stderr and "Traceback" not in done.stderr


def test_format_1_opens_whole():
    results = plapeig.load(DATA / "results-format-1.npz")
    assert (len(results.mesh.cells), results.held.sum(), results.eigenfunction(3).shape) == (320, 32, (337,))
    assert results.provenance["parameters"]["quadrature"] == "paper"


def test_a_later_format_is_refused(tmp_path):
    write_archive(tmp_path / "a.npz", "results", {"format_version": 99}, {})
    with pytest.raises(plapeig.InputError, match="Upgrade"):
        plapeig.load(tmp_path / "a.npz")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "a.csv").write_text("old")
    with pytest.raises(OSError, match="full"), atomic(path) as temporary:
        temporary.write_text("half")
        raise OSError("full")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_the_many_sides_of_a_curve_are_listed_as_one_range(cli):
    status, out, _ = cli("info", ROOT / "examples/plate.svg")
    assert status == 0 and re.search(
        r"tags +1 to \d+ 'outline' \(lines\), \d+ to \d+ 'hole1' \(lines\), 1 \(faces\)\n", out
    )
