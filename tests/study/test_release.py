"""What was written against release 0.1.0 keeps working. tests/data/ has its names, flags and workflow."""

import importlib
import inspect
import json
import tarfile

import pandas as pd
import pytest
import yaml

import plapeig
from plapeig import provenance
from plapeig.cli import parser
from samples import DATA, L_SHAPE

RELEASED = json.loads((DATA / "names-0.1.0.json").read_text())


def test_every_module_still_imports():
    for name in RELEASED["modules"]:
        importlib.import_module(name)
    from plapeig.figures.style import Drawing, save

    from plapeig import store
    from plapeig.geometry import shapes

    assert store.Results is plapeig.Results and shapes is importlib.import_module("plapeig.study.surfaces.shapes")
    assert (Drawing.__name__, save.__name__) == ("Drawing", "save")
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("plapeig.figures.none_such")


@pytest.mark.parametrize("module", RELEASED["names"])
def test_public_and_moved_names_take_the_same_arguments(module):
    for name, arguments in RELEASED["names"][module].items():
        found = importlib.import_module(module)
        for part in name.split("."):
            found = getattr(found, part)
        if arguments is not None:
            now = inspect.signature(found).parameters
            assert list(now)[: len(arguments["positional"])] == arguments["positional"], name
            inspect.signature(found).bind(**dict.fromkeys(arguments["positional"] + arguments["keywords"]))


def test_commands_flags_and_json_fields(cli):
    commands = parser()._subparsers._group_actions[0].choices
    for command, flags in RELEASED["flags"].items():
        assert set(flags) <= commands[command]._option_string_actions.keys()
    for arguments, released in RELEASED["json"].items():
        found = json.loads(cli(*arguments.split(), "--json")[1])
        for part, now in ((released, found), (released.get("eigenpairs", [{}])[0], found.get("eigenpairs", [{}])[0])):
            assert part.keys() <= now.keys()
            numbers = {key: value for key, value in part.items() if isinstance(value, float)}
            assert {key: now[key] for key in numbers} == pytest.approx(numbers, rel=1e-7)


def test_its_rules_still_watch_the_code_that_moved():
    assert provenance.code_digest("figures", "export.py") == provenance.code_digest(
        "study/figures", "pictures", "results/export.py", "output.py"
    )


def test_a_folder_that_it_wrote_runs_and_notices_a_new_description(run, tmp_path):
    with tarfile.open(DATA / "study-0.1.0.tar.gz") as archive:
        archive.extractall(tmp_path)
    description = {
        "polygon": [list(point) for point in L_SHAPE],
        "size": 0.25,
        "levels": [1, 2],
        "p": 2,
        "quadrature": 2,
    }
    (tmp_path / "meshes/room.yaml").write_text(yaml.safe_dump(description))
    targets = [
        f"results/reduced/{name}"
        for name in ("domains/room/table.csv", "domains/room/contours.png", "figures/fig01.png")
    ]
    options = ("--cores", 1, "--config", "size=reduced")
    done = run("snakemake", *targets, *options)
    assert done.returncode == 0, done.stderr
    assert pd.read_csv(tmp_path / targets[0])["eigenvalue"][1] == pytest.approx(9.6397, rel=0.01)
    (tmp_path / "meshes/room.yaml").write_text(yaml.safe_dump(description | {"size": 0.2}))
    planned = run("snakemake", "all", "extended", "--dry-run", *options)
    assert planned.returncode == 0 and "own-room-1.npz" in planned.stdout + planned.stderr
