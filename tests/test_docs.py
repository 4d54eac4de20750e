"""The examples in the docs run, and the reference names every option."""

import re
import shlex

import pytest
import yaml

from plapeig.cli import parser
from plapeig.study.config import load_config
from plapeig.study.plan import Plan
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
        assert status == 0 and numbers[0] == pytest.approx(numbers[1], rel=1e-6)
    for script in blocks("tutorial.md", "python") + blocks("reference.md", "python"):
        exec(script, {})
    assert (tmp_path / "tent/contours.png").exists() and (tmp_path / "tent-10.png").exists()
    description = yaml.safe_load(blocks("tutorial.md", "yaml")[0])
    assert len(Plan(load_config({"domains": {"tent": description}}, ROOT)).tables["tent"]) == 3


def test_the_reference_names_every_option():
    reference = (ROOT / "docs/reference.md").read_text()
    solve = parser()._subparsers._group_actions[0].choices["solve"]
    assert {flag for flag in re.findall(r"--[a-z0-9-]+", solve.format_usage()) if f"`{flag}" not in reference} == set()
