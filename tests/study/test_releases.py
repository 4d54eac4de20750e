"""What was written against a release keeps working. tests/data/ has each one's names, flags, workflow and files."""

import importlib
import inspect
import json
import operator
import re
import sys
import tarfile
from pathlib import Path

import pandas as pd
import pytest
import yaml

import plapeig
from plapeig import provenance
from plapeig.cli import parser
from plapeig.results.eigenpair import Distance
from samples import DATA, L_SHAPE, ROOT


@pytest.fixture(params=["0.1.0", "0.2.0", "0.4.0"])
def release(request):
    return json.loads((DATA / f"names-{request.param}.json").read_text()) | {"version": request.param}


def unpack(name, folder):
    with tarfile.open(DATA / f"{name}.tar.gz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)


def test_every_module_still_imports(release):
    for name in release["modules"]:
        importlib.import_module(name)


def test_a_moved_name_is_the_same_object():
    from plapeig.figures.style import Drawing, save

    from plapeig import store
    from plapeig.geometry import shapes

    assert store.Results is plapeig.Results and shapes is importlib.import_module("plapeig.study.surfaces.shapes")
    assert (Drawing.__name__, save.__name__) == ("Drawing", "save")
    from plapeig.geometry.depth import Depth

    from plapeig.solver.continuation import Continuation, first

    assert Continuation is first.Continuation and Depth is first.DistanceMaxima
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("plapeig.figures.none_such")


def test_public_and_moved_names_take_the_same_arguments(release):
    for module, names in release["names"].items():
        for name, arguments in names.items():
            found = operator.attrgetter(name)(importlib.import_module(module))
            if arguments is not None:
                now = inspect.signature(found).parameters
                assert list(now)[: len(arguments["positional"])] == arguments["positional"], name
                inspect.signature(found).bind(**dict.fromkeys(arguments["positional"] + arguments["keywords"]))


def test_files_of_format_2_open_whole_and_can_be_worked_with(tmp_path):
    unpack("stored-0.2.0", tmp_path)
    expected = json.loads((tmp_path / "expected.json").read_text())
    for name in ("weighted", "second", "adapted"):
        results, stored = plapeig.load(tmp_path / f"{name}.npz"), expected[name]
        summary = json.loads(json.dumps(results.summary()))
        for old, new in zip(stored["summary"].pop("eigenpairs"), summary["eigenpairs"], strict=True):
            assert {key: new[key] for key in old} == pytest.approx(old)
        assert stored["summary"].items() <= summary.items() and [pair.cycles for pair in results] == stored["cycles"]
        assert [abs(pair.eigenfunction).sum() for pair in results] == pytest.approx(stored["sums"])
        assert [pair.adapted and pair.adapted.values.sum() for pair in results] == pytest.approx(stored["adapted"])
    weighted = plapeig.load(tmp_path / "weighted.npz")
    again = plapeig.solve(weighted.problem.domain, 3, quadrature=3)
    assert again[3].eigenvalue == pytest.approx(weighted[3].eigenvalue, rel=1e-9)
    assert weighted.shape_gradient(3) == pytest.approx(again.shape_gradient(3), abs=1e-7)
    assert plapeig.solve(tmp_path / "mesh.npz", 3, quadrature=3)[3].eigenvalue == pytest.approx(expected["mesh"])
    assert Distance.load(tmp_path / "distance.npz").largest == expected["distance"]


def test_files_of_format_3_open_whole(tmp_path):
    unpack("stored-0.4.0", tmp_path)
    for name, stored in json.loads((tmp_path / "expected.json").read_text()).items():
        results = plapeig.load(tmp_path / f"{name}.npz")
        summary = json.loads(json.dumps(results.summary()))
        for old, new in zip(stored["summary"].pop(results.KEY), summary[results.KEY], strict=True):
            assert old.items() <= new.items()
        assert stored["summary"].items() <= summary.items()
        assert [entry.cycles for entry in results] == stored["cycles"]
        assert [abs(entry.values).sum() for entry in results] == pytest.approx(stored["sums"])
        at_point = [results.evaluate(entry.p, [[0.31, 0.27]], entry.index)[0] for entry in results]
        assert at_point == pytest.approx(stored["at_point"])
    fixed = plapeig.load(tmp_path / "fixed_poisson.npz")
    assert plapeig.poisson(fixed.problem.domain, 3)[3].energy == pytest.approx(fixed[3].energy, rel=1e-9)


def test_our_own_code_uses_no_old_name(run):
    script = """
import importlib, pkgutil, plapeig
plapeig.moved.Finder.exec_module = None
for module in pkgutil.walk_packages(plapeig.__path__, "plapeig."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
print(len([getattr(plapeig, name) for name in plapeig.__all__]))
"""
    done = run(sys.executable, "-c", script)
    assert done.stdout == f"{len(plapeig.__all__)}\n", done.stderr
    lazy = re.findall(r"from plapeig\.(\S+) import", "".join(map(Path.read_text, (ROOT / "study").rglob("*.py"))))
    assert not any(map(plapeig.moved.homes, lazy))


def test_commands_flags_and_json_fields(cli, release):
    commands = parser()._subparsers._group_actions[0].choices
    for command, flags in release["flags"].items():
        assert set(flags) <= commands[command]._option_string_actions.keys()
    for arguments, released in release["json"].items():
        found = json.loads(cli(*arguments.split(), "--json")[1])
        entries = [zip(released.get(key, []), found.get(key, []), strict=True) for key in ("eigenpairs", "solutions")]
        for part, now in [(released, found), *entries[0], *entries[1]]:
            assert part.keys() <= now.keys()
            numbers = {key: value for key, value in part.items() if isinstance(value, float)}
            # That estimate once left out the flat cells of a curved built-in domain, and was too low.
            if arguments.startswith("solve disk"):
                numbers.pop("mesh_error", None)
            assert {key: now[key] for key in numbers} == pytest.approx(numbers, rel=1e-7)


def test_its_rules_still_watch_the_code_that_moved():
    assert provenance.code_digest("figures", "export.py") == provenance.code_digest(
        "study/figures", "pictures", "results/export.py", "output.py"
    )


@pytest.mark.parametrize(
    "release", [*(pytest.param(each, marks=pytest.mark.slow) for each in ("0.1.0", "0.2.0")), "0.4.0"], indirect=True
)
def test_a_folder_that_it_wrote_runs_and_notices_a_new_description(run, tmp_path, release):
    unpack(f"study-{release['version']}", tmp_path)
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
