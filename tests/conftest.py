import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# Taken before any test starts MPI, which leaves variables that confuse a child's MPI.
ENVIRONMENT = dict(os.environ)
# Firedrake hands pytest's arguments to PETSc, which would list them as unused.
os.environ["FIREDRAKE_DISABLE_OPTIONS_LEFT"] = "1"
ROOT = Path(__file__).parents[1]
# The library's tests run without the study.
collect_ignore = [] if importlib.util.find_spec("plapeig.study") else ["study"]


def pytest_xdist_auto_num_workers():
    """The cores that this process may use, which on a cluster are fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None


@pytest.fixture
def launch(tmp_path):
    """Start a process in a scratch folder, with its checkpoints there too."""

    def start(*command, environment=None, **options):
        variables = ENVIRONMENT | {"PLAPEIG_CACHE": str(tmp_path / "cache")} | (environment or {})
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        words = [str(word) for word in command]
        return subprocess.Popen(words, **{"cwd": tmp_path, "env": variables, **streams, **options})

    return start


@pytest.fixture
def run(launch):
    def finish(*command, timeout=400, **options):
        with launch(*command, **options) as process:
            try:
                out, err = process.communicate(timeout=timeout)
            finally:
                process.kill()
        return subprocess.CompletedProcess(command, process.returncode, out, err)

    return finish


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Run the command in this process. Returns its status, output and errors."""
    from plapeig.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PLAPEIG_CACHE", str(tmp_path / "cache"))

    def call(*arguments):
        status = main([str(word) for word in arguments], sys.stdout)
        return status, *capfd.readouterr()

    return call


@pytest.fixture
def third_party():
    """A folder with models/ and wild/, which hold other projects' meshes and are not in this repository."""
    folder = Path(os.environ.get("PLAPEIG_TEST_MESHES", ROOT.parent / "shared" / "meshes"))
    if not folder.is_dir():
        pytest.skip("set PLAPEIG_TEST_MESHES to a folder of third-party meshes")
    return folder
