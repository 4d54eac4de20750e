"""The library stands alone, and what follows from the options' definitions has not drifted."""

import ast
import inspect
import shutil
import sys
import tomllib
from dataclasses import FrozenInstanceError, astuple, replace
from importlib.metadata import packages_distributions

import jsonschema
import pytest

import plapeig
from plapeig.geometry.prepare import prepare
from plapeig.options import OPTIONS, PAPER, MeshOptions, SolverOptions
from plapeig.problem import Problem, Term
from samples import PLAPEIG, ROOT, grid


@pytest.mark.slow
def test_the_library_works_with_the_study_deleted(run, tmp_path):
    shutil.copytree(ROOT / "study/plapeig", tmp_path / "alone/plapeig", ignore=shutil.ignore_patterns("study"))
    alone = {"environment": {"PYTHONPATH": str(tmp_path / "alone")}}
    done = run(*PLAPEIG, "solve", "disk", "--refine", 3, "--p", 50, "--quadrature", "paper", "--out", "out", **alone)
    assert done.returncode == 0 and "3015.50" in done.stdout and (tmp_path / "out/contours.png").exists()
    assert run(*PLAPEIG, "init", "folder", **alone).returncode == 2
    collected = run(sys.executable, "-m", "pytest", "--collect-only", "-q", "-p", "no:cacheprovider", cwd=ROOT, **alone)
    assert collected.returncode == 0 and "test_first_eigenpair.py" in collected.stdout, collected.stdout


def test_help_imports_nothing_heavy(run):
    done = run(sys.executable, "-X", "importtime", "-m", "plapeig", "solve", "--help")
    assert all((option.flag in done.stdout) != (option.group == PAPER) for option in OPTIONS)
    assert "plapeig.cli" in done.stderr and not {"numpy", "scipy", "firedrake", "yaml"} & set(done.stderr.split())


def test_solve_shows_every_option_with_its_default():
    keywords = inspect.signature(plapeig.solve).parameters
    assert keywords.keys() - {"domain", "progress", "comm", "misspelt"} == {option.name for option in OPTIONS}
    defaults = {name: keyword.default for name, keyword in keywords.items()}
    assert (MeshOptions.of(defaults), SolverOptions.of(defaults)) == (MeshOptions(), SolverOptions())
    with pytest.raises(plapeig.InputError, match="Did you mean 'max_steps'"):
        plapeig.solve("disk", 3, max_step=4)


@pytest.mark.parametrize("option", [option for option in OPTIONS if option.described], ids=lambda option: option.name)
def test_an_option_s_schema_takes_its_default_and_not_everything(option):
    validator = jsonschema.Draft202012Validator(option.kind.schema)
    assert (
        option.default is None or validator.is_valid([] if option.default == () else option.default)
    ) and not validator.is_valid({})


def test_everything_that_is_imported_is_declared():
    nodes = [node for path in (ROOT / "study").rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))]
    names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    names += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    with_firedrake = {
        "firedrake",
        "ufl",
        "finat",
        "FIAT",
        "pyop2",
        "loopy",
        "petsctools",
        "petsc4py",
        "slepc4py",
        "mpi4py",
    }
    imported = {name.split(".")[0] for name in names} - sys.stdlib_module_names - with_firedrake - {"plapeig"}
    declared = " ".join(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    sources = packages_distributions()
    assert [
        name for name in imported if not any(each.lower().replace("_", "-") in declared for each in sources[name])
    ] == []


def test_a_problem_is_immutable_and_each_part_counts_in_its_digest():
    problem = Problem(prepare("square", MeshOptions(refine=2)))
    with pytest.raises(FrozenInstanceError):
        problem.index = 2
    others = (
        replace(problem, energy=(Term("gradient"), Term("value"))),
        Problem(prepare("square", MeshOptions(refine=3))),
    )
    assert len({each.digest() for each in (problem, problem.on(name="other"), *others)}) == 3


def test_the_solver_takes_a_further_term_without_knowing_it():
    from plapeig.solver.driver import solve_problem

    plain = Problem(prepare("square", MeshOptions(refine=3)))
    shifted = replace(plain, energy=(Term("gradient"), Term("value")))
    one, two = (
        solve_problem(each, [3], SolverOptions(quadrature=2), None, lambda *_: None)[0][0] for each in (plain, shifted)
    )
    assert two.eigenvalue == pytest.approx(one.eigenvalue + 1, rel=1e-9)


@pytest.mark.parametrize("p", [3, 1.5])
def test_a_new_kind_of_term_needs_only_its_integrand(monkeypatch, p):
    from plapeig.solver.driver import solve_problem
    from plapeig.solver.fem import forms

    mass = forms.INTEGRANDS["value"]
    doubled = forms.Integrand(*(lambda *given, part=part: 2 * part(*given) for part in astuple(mass)))
    monkeypatch.setitem(forms.INTEGRANDS, "doubled", doubled)
    plain = Problem(prepare("square", MeshOptions(refine=3)))
    shifted = replace(plain, energy=(Term("gradient"), Term("doubled")))
    one, two = (
        solve_problem(each, [p], SolverOptions(quadrature=2), None, lambda *_: None)[0][0] for each in (plain, shifted)
    )
    assert two.eigenvalue == pytest.approx(one.eigenvalue + 2, rel=1e-6)


def test_stored_results_pose_their_problem_again(tmp_path):
    first = plapeig.solve(grid(4), 2, refine=1, quadrature=2, dirichlet="plane:1,0,0,0", store=tmp_path / "a.npz")
    again = plapeig.solve(plapeig.load(tmp_path / "a.npz").problem.domain, 2, quadrature=2)
    assert again[2].eigenvalue == pytest.approx(first[2].eigenvalue, rel=1e-12) and again.held.sum() == 9


def test_a_name_stays_text_in_a_notebook():
    results = replace(plapeig.load(ROOT / "tests/data/results-format-1.npz"), domain="<script>")
    assert "&lt;script&gt;" in results._repr_html_() and "<td>3015.5" in results._repr_html_()
