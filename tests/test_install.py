"""The pins, and which way of installing ./run takes. Stand-ins record what conda would have been asked."""

import shutil
import sys
import tomllib
from collections import Counter

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from samples import ROOT

ENVS = ROOT / "workflow/envs"
ENVIRONMENT = yaml.safe_load((ROOT / "environment.yml").read_text())
*CONDA, PIP = ENVIRONMENT["dependencies"]
PIP = [entry for entry in PIP["pip"] if not entry.startswith("-")]
OTHERS = [line for name in ("compiled", "constraints") for line in (ENVS / f"{name}.txt").read_text().splitlines()]
PINS = [entry.split("=")[:2] for entry in CONDA]
PINS += [entry.partition(";")[0].split("==") for entry in PIP + OTHERS if not entry.startswith("#")]
TOOLS = "bash env dirname readlink grep sed cut tr cat uname sha256sum mkdir rm touch sleep tail"


def shell(run, script):
    return run("bash", "-c", f"source '{ENVS}/common.sh'; {script}")


def test_each_pin_is_exact_and_stands_once_and_within_the_package_s_range():
    assert all(version[0].isdigit() and "*" not in version for _, version in PINS)
    assert max(Counter(canonicalize_name(name) for name, _ in PINS).values()) == 1
    for each in map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]):
        assert dict(PINS)[each.name] in each.specifier


def test_the_scripts_read_environment_yml_as_yaml_does(run):
    on_x86 = "uname() { echo Linux x86_64; }; conda_packages"
    assert shell(run, on_x86).stdout.split() == CONDA
    assert shell(run, on_x86.replace("x86_64", "aarch64")).stdout.split() == [e for e in CONDA if "linux-64" not in e]
    assert shell(run, "pip_packages").stdout.splitlines() == PIP
    assert dict(line.split("=") for line in shell(run, "variables").stdout.split()) == ENVIRONMENT["variables"]
    built = dict(line.split("==") for line in shell(run, "source_pins").stdout.split())
    assert built.items() <= dict(PINS).items() and {"petsc", "slepc", "petsc4py", "slepc4py", "h5py"} < built.keys()


def test_netgen_is_asked_for_only_where_it_has_a_wheel():
    listed = PIP + tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    markers = [Requirement(entry).marker for entry in listed if entry.startswith("netgen")]
    systems = [{"sys_platform": "linux", "platform_machine": machine} for machine in ("x86_64", "aarch64")]
    assert [marker.evaluate(system) for marker in markers for system in systems] == [True, False] * 2


@pytest.fixture
def bare(run, tmp_path):
    """./run with the basic tools alone, as a user who is not root, and with the given stand-ins."""
    (folder := tmp_path / "bin").mkdir()
    for tool in TOOLS.split():
        (folder / tool).symlink_to(shutil.which(tool))

    def start(variables=None, **programs):
        for name, script in (programs | {"id": "echo 1000"}).items():
            (folder / name).write_text(f"#!/bin/sh\n{script}\n")
            (folder / name).chmod(0o755)
        given = {"PATH": str(folder), "PLAPEIG_CACHE": str(tmp_path / "cache")}
        return run(ROOT / "run", "true", env=given | (variables or {}))

    return start


def test_without_conda_or_root_one_message_says_what_to_install(bare):
    done = bare()
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "Install micromamba, mamba or conda" in done.stderr


@pytest.mark.parametrize("program", ["micromamba", "mamba", "conda"])
def test_a_channel_that_fails_leads_to_the_source_build(bare, tmp_path, program):
    done = bare(**{program: f'echo "$@" $CONDA_PKGS_DIRS > {tmp_path}/asked; echo no route; exit 1'})
    asked = (tmp_path / "asked").read_text()
    assert "--channel conda-forge" in asked and "petsc=3.26.0=real_*" in asked
    assert "--no-pin" in asked and asked.split()[-1].startswith(str(tmp_path / "cache"))
    assert done.returncode == 1 and "no route" in done.stderr and "trying a build from source" in done.stderr
    assert "conda-forge can be reached" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("variables", "cause"), [({"PLAPEIG_STACK": "apt"}, "conda or source"), ({"PLAPEIG_CACHE": "a b"}, "no spaces")]
)
def test_a_bad_setting_is_named(bare, variables, cause):
    done = bare(variables)
    assert done.returncode == 1 and cause in done.stderr


def test_a_step_stops_at_its_first_failure_and_resumes(run, tmp_path):
    script = "set -e; PREFIX=$PWD; two() { test -e go; true; }; step one sh -c 'echo >> count'; step two two"
    failed = shell(run, script)
    assert failed.returncode == 1 and "resume from this step" in failed.stderr
    (tmp_path / "go").touch()
    assert shell(run, script).returncode == 0 and (tmp_path / "count").read_text() == "\n"


def test_a_loaded_module_hides_nothing_of_the_environment(run, tmp_path):
    (tmp_path / "numpy.py").write_text("raise ImportError")
    (tmp_path / "own.py").touch()
    script = "import numpy, own, os; assert 'OPAL_PREFIX' not in os.environ"
    activated = f'unset PLAPEIG_PYTHON; activate "$PWD"; {sys.executable} -c "{script}"'
    done = shell(run, f"export PYTHONPATH=$PWD OPAL_PREFIX=/elsewhere; mkdir away; cd away; {activated}")
    assert done.returncode == 0, done.stderr
