"""A job that is forked from the server behaves as a process of its own would."""

import os
import signal
import sys
import time

import pandas as pd
import psutil
import pytest

import plapeig
from samples import ROOT

WARM = (sys.executable, "-P", "-m", "plapeig.study.warm")
SERVE = """
import os, sys
from plapeig.study.warm import FOLDER, starting
print(starting.start_server().pid, os.environ[FOLDER], flush=True)
sys.stdin.read()
"""
JOB = """
import os, sys, time
print(os.getpid(), "scipy" in sys.modules, flush=True)
print(sys.argv[1:], os.getcwd(), os.environ["NOTE"], file=sys.stderr)
time.sleep(float(sys.argv[1]))
sys.exit(3)
"""


@pytest.fixture
def job(launch, tmp_path):
    (tmp_path / "job.py").write_text(JOB)
    (tmp_path / "a folder").mkdir()
    with launch(sys.executable, "-c", SERVE, stdin=-1, environment={"PYTHONPATH": f"{ROOT}/study:{tmp_path}"}) as owner:
        server, folder = owner.stdout.readline().split()
        variables = {"PLAPEIG_WARM_START": folder, "NOTE": "λ $(x)", "PYTHONPATH": f"{ROOT}/study:{tmp_path}"}

        def start(*arguments):
            return launch(*WARM, "job", *arguments, environment=variables, cwd=tmp_path / "a folder")

        start.server = psutil.Process(int(server))
        yield start
        assert owner.communicate(timeout=60) == ("", "")
    assert not os.path.exists(folder) and not start.server.is_running()


@pytest.mark.parametrize("served", [True, False])
def test_a_job_has_its_arguments_streams_folder_variables_and_status(job, tmp_path, served):
    if not served:
        job.server.kill()
    out, err = (client := job(0, "it's\n{é}")).communicate(timeout=60)
    assert client.returncode == 3 and out.split()[1] == str(served)
    assert err == "{} {} λ $(x)\n".format(["0", "it's\n{é}"], tmp_path / "a folder")


def test_a_worker_ends_with_its_client_and_a_client_reports_a_killed_worker(job):
    first, second = job(600), job(600)
    one, other = (psutil.Process(int(client.stdout.readline().split()[0])) for client in (first, second))
    first.kill()
    first.communicate(timeout=60)
    while one.is_running():
        time.sleep(0.01)
    assert other.is_running()
    other.kill()
    assert "signal 9" in second.communicate(timeout=60)[1] and second.returncode == 128 + signal.SIGKILL


def test_both_starts_give_the_same_file_and_a_benchmark_sees_the_worker(run, tmp_path):
    found = []
    for warm in ("true", "false"):
        command = "snakemake", "results/reduced/solves/disk-6.npz", "-s", ROOT / "Snakefile", "--cores", 1, "--forceall"
        assert run(*command, "--config", "size=reduced", f"warm_start={warm}").returncode == 0
        found.append(plapeig.load(tmp_path / command[1]).table["eigenvalue"].tolist())
        assert pd.read_csv(tmp_path / "results/reduced/benchmarks/solve/disk-6.tsv", sep="\t")["max_rss"][0] > 60
    assert found[0] == pytest.approx(found[1], rel=1e-12)
