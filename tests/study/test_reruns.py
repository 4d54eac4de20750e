"""A change repeats just the jobs that depend on it, in a real study whose names are as awkward as can be."""

import os
import re
import shutil
import subprocess

import pandas as pd
import pytest
import yaml

from conftest import ENVIRONMENT
from plapeig.study.template import write_template
from samples import ROOT, grid, obj

pytestmark = pytest.mark.slow

FILE = 'it\'s a {plate} "1" $HOME.obj'
SOLVING = {"levels": [1, 2], "p": [2], "quadrature": 2}
ROOM = {"polygon": [[0, 0], [1, 0], [1, 1], [0, 1]], "size": 0.3, **SOLVING}
TARGETS = [f"results/reduced/domains/{name}" for name in ("room/table.csv", "plate/table.csv", "plate/contours.png")]
MESH, SOLVE, TABLE, FIGURE = "make_mesh", "solve", "make_own_table", "draw_own_domain"


def snakemake(folder, *options):
    """The rules that ran or would, each with the domains that it concerns."""
    command = ["snakemake", *TARGETS, "--cores", "1", *options, "--config", "size=reduced"]
    variables = ENVIRONMENT | {"PYTHONPATH": str(folder / "code")}
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return set(re.findall(r"(?ms)^(?:local)?rule (\w+):.*?wildcards: \w+=(?:own-)?([a-z]+)", done.stdout + done.stderr))


def describe(folder, name, description):
    (folder / f"meshes/{name}.yaml").write_text(yaml.safe_dump(description))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    write_template(folder := tmp_path_factory.mktemp("study") / "my {own} study's")
    shutil.copytree(ROOT / "study", folder / "code")
    (folder / "meshes" / FILE).write_text(obj(*grid(4)))
    describe(folder, "room", ROOM)
    describe(folder, "plate", {"file": FILE, **SOLVING})
    snakemake(folder)
    shutil.copytree(folder, folder.with_name("copy"))
    return folder


@pytest.fixture
def study(finished):
    shutil.rmtree(finished)
    return shutil.copytree(finished.with_name("copy"), finished)


def jobs(rules, domains=("room", "plate")):
    return {(rule, domain) for rule in rules for domain in domains} - {(FIGURE, "room")}


def test_a_doubled_polygon_gets_its_new_eigenvalue_and_nothing_else_runs(study):
    before = pd.read_csv(study / TARGETS[0])["eigenvalue"]
    describe(study, "room", ROOM | {"polygon": [[2 * x, 2 * y] for x, y in ROOM["polygon"]], "size": 0.6})
    assert snakemake(study) == jobs([MESH, SOLVE, TABLE], ["room"])
    assert pd.read_csv(study / TARGETS[0])["eigenvalue"].tolist() == pytest.approx((before / 4).tolist())


@pytest.mark.parametrize(
    ("change", "rules"),
    [
        ({"dirichlet": "plane:1,0,0,0"}, [MESH, SOLVE, TABLE, FIGURE]),
        ({"p": [3]}, [SOLVE, TABLE, FIGURE]),
        ({"title": "{x}"}, [TABLE, FIGURE]),
    ],
)
def test_a_description(study, change, rules):
    describe(study, "plate", {"file": FILE, **SOLVING, **change})
    assert snakemake(study, "--dry-run") == jobs(rules, ["plate"])


def test_a_mesh_file_replaced_by_an_older_one(study):
    (study / "meshes" / FILE).write_text(obj(*grid(5)))
    os.utime(study / "meshes" / FILE, (1e9, 1e9))
    assert snakemake(study, "--dry-run") == jobs([MESH, SOLVE, TABLE, FIGURE], ["plate"])


def test_a_config_value(study):
    (study / "paper.yaml").write_text("method: paper")
    assert snakemake(study, "--dry-run", "--configfile", "paper.yaml") == jobs([SOLVE, TABLE, FIGURE])


@pytest.mark.parametrize(
    ("module", "rules"),
    [
        ("solver/newton/new.py", [SOLVE, TABLE, FIGURE]),
        ("solver/adaptive/loop.py", []),
        ("pictures/style.py", [FIGURE]),
        ("study/analysis/new.py", [TABLE]),
        ("geometry/mesh/refine.py", [MESH, SOLVE, TABLE, FIGURE]),
    ],
)
def test_a_module_that_is_edited_or_new(study, module, rules):
    with (study / "code/plapeig" / module).open("a") as file:
        file.write("# edited\n")
    assert snakemake(study, "--dry-run") == jobs(rules)
