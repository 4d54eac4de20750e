"""The examples in the docs run, and the reference names every option."""

import json
import re
import shlex
import sys

import pytest
import yaml

import plapeig
from plapeig.cli import parser
from plapeig.options import OPTIMISE_OPTIONS, OPTIONS
from samples import ROOT


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (ROOT / "docs" / page).read_text())


def test_the_tutorial(cli, tmp_path):
    (tmp_path / "tent.obj").write_text(blocks("tutorial.md", "obj")[0])
    for command, shown in re.findall(
        r"(?m)^\$ plapeig (.*)\n((?:[^$].*\n)*)", "".join(blocks("tutorial.md", "console"))
    ):
        status, out, _ = cli(*shlex.split(command))
        numbers = [[float(number) for number in re.findall(r"\d+\.\d+", text)] for text in (out, shown)]
        assert status == 0 and shown and numbers[0] == pytest.approx(numbers[1], rel=1e-6)
        assert numbers[1] or out.split() == shown.split()
    for script in (block for page in ("tutorial", "reference", "problems") for block in blocks(f"{page}.md", "python")):
        exec(script, {})
    assert (tmp_path / "tent/contours.png").exists() and (tmp_path / "tent-10.png").exists()


def test_the_reference_says_of_each_option_what_its_definition_does():
    reference = (ROOT / "docs/reference.md").read_text() + (ROOT / "docs/shapes.md").read_text()
    for option in (*OPTIONS, *OPTIMISE_OPTIONS):
        usage = f"{option.flag} {option.kind.argument.get('metavar', '')}".strip().replace("|", r"\|")
        assert f"| `{usage}` | {option.help} |" in reference.replace("\\_", "_").replace(r"\|u\|", "|u|").replace(
            r"\|∇u\|", "|∇u|"
        )
    solve = parser()._subparsers._group_actions[0].choices["solve"]
    assert {flag for flag in re.findall(r"--[a-z0-9-]+", solve.format_usage()) if f"`{flag}" not in reference} == set()


def test_the_notebook_runs_and_shows_a_table_and_a_picture(run, tmp_path):
    script = (
        "import sys, nbclient, nbformat; book = nbformat.read(sys.argv[1], 4);"
        "nbclient.execute(book, timeout=600); nbformat.write(book, 'run.ipynb')"
    )
    done = run(sys.executable, "-c", script, ROOT / "examples/polygon.ipynb", timeout=700)
    assert done.returncode == 0, done.stderr
    cells = json.loads((tmp_path / "run.ipynb").read_text())["cells"]
    shown = {
        kind: data for cell in cells for out in cell.get("outputs", []) for kind, data in out.get("data", {}).items()
    }
    assert "<th>eigenvalue</th>" in "".join(shown["text/html"]) and len(shown["image/png"]) > 10_000


def test_the_citation_is_of_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == plapeig.__version__
