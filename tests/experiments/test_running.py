"""Snakemake on a blank folder with an experiment of awkward names, one of whose cases fails."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from conftest import ENVIRONMENT
from plapeig.experiments import steps
from plapeig.experiments.experiment import Experiment
from samples import PLAPEIG, latex_document

TITLE = "=it's $(touch hacked) 50% <b>&_{é}\\λ"
SHAPES = """
def box(width):
    if width == 3:
        raise RuntimeError("too wide")
    return [(0, 0), (width, 0), (width, 1), (0, 1)]
"""
EXPERIMENT = """
title: {title}
domain: {{python: "shapes.py:box"}}
vary: {{width: {widths}}}
p: 2
tol: 1e-4
tables: {{values: {{rows: width, columns: p, value: eigenvalue}}}}
figures: {{curve: {{x: width, y: eigenvalue}}, shapes: {{show: u}}}}
"""


def snakemake(folder, *options):
    """Its status, and the cases that it solved or would."""
    command = ["snakemake", "--cores", "1", *options]
    done = subprocess.run(command, cwd=folder, env=ENVIRONMENT, capture_output=True, text=True, timeout=600)
    said = done.stdout + done.stderr
    return done.returncode, set(re.findall(r"wildcards: experiment=my boxes, case=(\S+)", said)), said


def test_from_a_blank_folder_to_tables_and_figures(run, tmp_path):
    assert run(*PLAPEIG, "init", "my {own} study", "--blank").returncode == 0
    folder = tmp_path / "my {own} study"
    assert not re.search("duck|Potgieter", " ".join(path.read_text() for path in folder.rglob("*.*")))
    assert "solve_case" in snakemake(folder, "--dry-run")[2]
    (folder / "experiments/example.yaml").unlink()
    (folder / "experiments/shapes.py").write_text(SHAPES)
    file, results = folder / "experiments/my boxes.yaml", folder / "results/experiments/my boxes"
    file.write_text(EXPERIMENT.format(title=TITLE, widths="[0.50, 3]"))

    status, solved, said = snakemake(folder, "results/experiments/my boxes/report.html")
    assert status != 0 and solved == {"width~0.50_p~2", "width~3_p~2"} and "too wide, at line 4 of shapes.py" in said
    table = pd.read_csv(results / "results.csv", dtype={"width": str})
    assert table["width"].tolist() == ["0.50", "3"] and table["converged"].tolist() == [True, False]
    assert table["eigenvalue"][0] == pytest.approx(5 * np.pi**2, rel=1e-4)
    assert re.search(r"0\.50 \| 49\.3[45]\d* \|\n\| 3 \| failed", (results / "values.md").read_text())
    page = (results / "report.html").read_text()
    assert "too wide" in page and "<b>&_" not in page and not list(tmp_path.rglob("hacked"))
    assert b"/Subtype /Image" not in (results / "curve.pdf").read_bytes()
    if shutil.which("pdflatex"):
        assert run("pdflatex", "-halt-on-error", latex_document("values"), cwd=results).returncode == 0

    status, solved, _ = snakemake(folder)
    assert status != 0 and not solved
    file.write_text(EXPERIMENT.format(title="Other", widths="[0.50, 3, 2]").replace("curve:", "line:"))
    assert snakemake(folder, "--dry-run")[1] == {"width~2_p~2"}
    file.write_text(EXPERIMENT.format(title="Other", widths="[0.50]"))
    assert snakemake(folder)[:2] == (0, set()) and "failed" not in (results / "values.tex").read_text()
    assert snakemake(folder, "--report", "all.html")[0] == 0
    (folder / "experiments/shapes.py").write_text(SHAPES.replace(", 1)", ", 2)"))
    assert snakemake(folder, "--dry-run")[1] == {"width~0.50_p~2"}


@pytest.mark.slow
def test_a_case_that_is_killed_is_marked_and_tried_again(run, tmp_path):
    run(*PLAPEIG, "init", ".", "--blank")
    killer = "import os\ndef f():\n    os.path.exists('mem' + 'ory') or os.kill(os.getpid(), 9)\n    return 'square'\n"
    (tmp_path / "experiments/shapes.py").write_text(killer)
    (tmp_path / "experiments/example.yaml").write_text("domain: shapes.py:f\np: 2\nrefine: 2\nfigures: {}")
    status, _, said = snakemake(tmp_path)
    assert status != 0 and "Raise mem_mb" in said
    (tmp_path / "memory").touch()
    assert snakemake(tmp_path)[0] == 0 and "Nothing to be done" in snakemake(tmp_path)[2]


def carried_out(folder, text):
    """Every step, in this process."""
    (folder / "a.yaml").write_text(text)
    experiment = Experiment.read(folder / "a.yaml")
    for case in experiment.cases:
        steps.solve(experiment, folder, case)
    steps.collect(experiment, folder)
    for name in experiment.tables:
        steps.table(experiment, folder, name)
    for name in experiment.figures:
        steps.figure(experiment, folder, name)
    steps.report(experiment, folder)
    return pd.read_csv(folder / "results.csv")


def test_refinement_gives_errors_and_rates_for_each_index(tmp_path, run):
    table = carried_out(tmp_path, "domain: square\np: 2\ncount: 2\nvary: {refine: [3, 4, 7]}")
    true = np.pi**2 / 4 * table["index"].map({1: 2, 2: 5})
    assert table["eigenvalue_error"][:4].tolist() == pytest.approx((table["eigenvalue"] / true - 1)[:4], rel=0.02)
    assert table["eigenvalue_rate"].dropna().tolist() == pytest.approx([2, 2], abs=0.05)
    if shutil.which("pdflatex"):
        assert run("pdflatex", "-halt-on-error", latex_document("table")).returncode == 0


def test_the_p_poisson_problem_with_a_function_for_its_source(tmp_path):
    text = "command: poisson\ndomain: interval\np: 2\nsource: {python: 'data.py:load'}\nvary: {load: [1, 2]}"
    (tmp_path / "data.py").write_text("def load(points, load): return load + 0 * points[:, 0]")
    table = carried_out(tmp_path, text)
    assert table["maximum"].tolist() == pytest.approx([1 / 2, 1])


@pytest.mark.slow
def test_an_optimum(tmp_path):
    text = (
        "command: optimise\ndomain: {polygon: [[0, 0], [2, 0], [0, 1]]}\npolygon: true\np: 2\nfigures: {a: {show: u}}"
    )
    table = carried_out(tmp_path, text)
    assert table["eigenvalue"][0] == pytest.approx(4 * np.pi**2 / np.sqrt(3), rel=1e-3)
