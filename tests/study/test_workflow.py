"""The workflow's configuration, its packaging and its set-up."""

import re
import shutil
import signal
import sys
import zipfile

import pandas as pd
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import plapeig
from plapeig import InputError
from plapeig.experiments import text
from plapeig.options import OPTIONS
from plapeig.study.config import load_config
from plapeig.study.plan import Plan, slug
from samples import L_SHAPE, ROOT, grid, kill_after, latex_document, obj

AWKWARD = "=it's $(touch hacked) 50% <b>&_{é}\\λ"


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"sise": "reduced"}, "Did you mean 'size'"),
        ({"size": "reduce"}, "Did you mean 'reduced'"),
        ({"surfaces": "scan"}, "Did you mean 'scanned'"),
        ({"ranks": 0}, "ranks"),
        ({"paper_method": {"dp": -1}}, "--dp"),
        ({"domains": {"a": {"file": "missing.obj"}}}, "does not exist"),
        ({"domains": {"a": {"polygon": L_SHAPE, "dirichelt": "boundary"}}}, "Did you mean 'dirichlet'"),
        ({"domains": {"a": {"polygon": L_SHAPE, "p": [0.5]}}}, "domain 'a': p = 0.5"),
        ({"domains": {"a": {"polygon": L_SHAPE, "p": [2, float("inf")]}}}, "p = inf has none"),
    ],
)
def test_bad_configuration_is_refused_before_any_job(config, message):
    with pytest.raises(InputError, match=message):
        Plan(load_config(config, ROOT))


@given(st.text(), st.text())
def test_any_name_gets_a_safe_file_name_of_its_own(one, other):
    assert re.fullmatch(r"\w[\w-]*", slug(one), re.ASCII) and (slug(one) == slug(other)) == (one == other)


def test_a_formula_stays_text_in_csv():
    assert text.to_csv(pd.DataFrame({"a": ["=1+1", "-0.5", "@x"]})).split() == ["a", "'=1+1", "-0.5", "'@x"]


def test_the_wheel_runs_a_users_domain_outside_the_checkout(run, tmp_path):
    assert run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT).returncode == 0
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert not [name for name in wheel.namelist() if name.endswith((".npz", ".obj"))]
        wheel.extractall(tmp_path / "site")
    installed = {"environment": {"PYTHONPATH": str(tmp_path / "site")}}
    assert run(sys.executable, "-m", "plapeig", "init", "my study", **installed).returncode == 0
    study = tmp_path / "my study"
    description = {
        "polygon": [list(point) for point in L_SHAPE],
        "size": 0.25,
        "levels": [1, 2],
        "p": [2, 3],
        "quadrature": 2,
    }
    (study / "own.yaml").write_text(yaml.safe_dump({"size": "reduced", "domains": {AWKWARD: description}}))
    folder = f"results/reduced/domains/{slug(AWKWARD)}"
    done = run(
        "snakemake",
        f"{folder}/table.csv",
        f"{folder}/contours.png",
        "--cores",
        1,
        "--configfile",
        "own.yaml",
        cwd=study,
        **installed,
    )
    assert done.returncode == 0, done.stderr
    assert pd.read_csv(study / folder / "table.csv")["eigenvalue"][1] == pytest.approx(9.6397, rel=0.01)
    assert not list(tmp_path.rglob("hacked"))
    if shutil.which("pdflatex"):
        assert run("pdflatex", "-halt-on-error", latex_document(f"{folder}/table"), cwd=study).returncode == 0


@pytest.mark.slow
def test_a_job_killed_under_snakemake_resumes(launch, run, tmp_path):
    target = "results/reduced/solves/square.npz"
    command = (
        "snakemake",
        target,
        "-s",
        ROOT / "Snakefile",
        "--cores",
        1,
        "--nolock",
        "--ri",
        "--config",
        "size=reduced",
    )
    kill_after(launch(*command, start_new_session=True), tmp_path, 5, signal.SIGKILL)
    assert not (tmp_path / target).exists() and run(*command).returncode == 0
    assert "resuming from" in (tmp_path / "results/reduced/logs/solve/square.log").read_text()
    assert plapeig.load(tmp_path / target)[100].eigenvalue == pytest.approx(5147.3461, rel=1e-7)


def test_the_manual_s_description_is_planned(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tent.obj").write_text(obj(*grid(2)))
    description = yaml.safe_load(re.search(r"(?s)```yaml\n(.*?)```", (ROOT / "docs/study.md").read_text())[1])
    assert len(Plan(load_config({"domains": {"tent": description}}, ROOT)).tables["tent"]) == 3


@pytest.mark.parametrize("option", [each for each in OPTIONS if each.described], ids=lambda each: each.name)
def test_each_option_of_a_description_reaches_its_job(option):
    given = {"dirichlet": "tag:outline", "keep": "1,0,0,0", "size": 0.3, "p": [7], "max_steps": 9, "pick": ["id:a"]}
    given |= {"robin": ["2:tag:outline"], "stiffness": ["3:tag:body"], "density": ["array:mass"], "stop": "printed"}
    given |= {"fill": ["hole1"]}
    value = given.get(option.name, option.default)
    plan = Plan(load_config({"domains": {"a": {"polygon": L_SHAPE, option.name: value}}}, ROOT))
    case = plan.cases[plan.tables["a"][0]]
    assert ({"p": case.p} | case.options | plan.meshes[case.mesh].arguments["options"])[option.name] == value


def test_init_overwrites_nothing(cli, tmp_path):
    (tmp_path / "Snakefile").write_text("mine")
    assert cli("init", ".")[0] == 2 and [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_workflow_lints_but_for_its_shared_environment(run):
    done = run("snakemake", "--lint", "-s", ROOT / "Snakefile", "--config", "size=reduced")
    kinds = set(re.findall(r"(?m)^    \* (.*?):?$", done.stdout + done.stderr))
    assert kinds == {"Specify a conda environment or container for each rule."}
