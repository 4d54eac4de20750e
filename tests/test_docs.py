"""The examples in the manual run, and its generated pages are those of this code."""

import json
import re
import shlex
import sys

import pytest
import yaml

import plapeig
from samples import ROOT


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (ROOT / page).read_text())


@pytest.fixture
def examples(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")


def test_the_first_page(cli, tmp_path, examples):
    session = "".join(blocks("docs/tutorial.md", "console"))
    for command, shown in re.findall(r"(?m)^\$ plapeig (.*)\n((?:[^$].*\n)*)", session):
        status, out, _ = cli(*shlex.split(command))
        numbers = [[float(number) for number in re.findall(r"\d+\.\d{3,}", text)] for text in (out, shown)]
        accuracy = 1e-4 if "--tol" in command else 1e-6
        assert status == 0 and shown and numbers[0] == pytest.approx(numbers[1], rel=accuracy)
        assert numbers[1] or out.split() == shown.split()
    for script in blocks("docs/tutorial.md", "python"):
        exec(script, {})
    assert (tmp_path / "L/contours.png").exists() and (tmp_path / "L-3.png").exists()


@pytest.mark.parametrize("page", ["problems", "meshes", "quantities"])
def test_the_python_of_other_pages_passes_its_own_assertions(page, examples, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    (script,) = blocks(f"docs/{page}.md", "python")
    assert "assert " in script
    exec(script, {})


@pytest.mark.parametrize("command", re.findall(r"(?m)^\./run plapeig (.*)", (ROOT / "README.md").read_text()))
def test_the_readme_s_commands_run_as_typed(cli, examples, command):
    status, _, errors = cli(*shlex.split(command, comments=True))
    assert status == 0, errors


def test_every_file_that_a_command_in_the_manual_names_is_there():
    text = "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    named = set(re.findall(r"(?m)^(?:\./run|\$) plapeig \w+ (\S+\.\w+)", text))
    assert named and {name for name in named if not (ROOT / name).exists()} == set()


def test_the_generated_reference_is_up_to_date(monkeypatch):
    """If not, build the site as docs/development.md says."""
    monkeypatch.syspath_prepend(ROOT / "docs/extensions")
    import reference

    for name, text in reference.pages().items():
        assert (ROOT / "docs" / name).read_text() == text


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


def test_every_picture_in_the_manual_is_there():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    pictures = [page.parent / name for page in pages for name in re.findall(r"!\[.*?\]\((.*?)\)", page.read_text())]
    assert len(pictures) > 8 and [picture for picture in pictures if not picture.exists()] == []
