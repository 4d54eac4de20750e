# The experiments, read and checked before any job, and the functions that their rules use.
import re
import sys
from pathlib import Path

from snakemake.exceptions import WorkflowError

from plapeig.errors import InputError
from plapeig.experiments import text
from plapeig.experiments import workflow as experimenting
from plapeig.geometry.mesh.memory import memory_available

try:
    EXPERIMENTS = experimenting.Experiments(Path(workflow.basedir, "experiments"), str(SIZE), OTHER_SIZES)
except InputError as error:
    raise WorkflowError(f"Bad experiment: {error}") from None

FOLDER = f"{EXPERIMENTS.results}/{{experiment}}"

# Local jobs share this machine's memory, unless --resources says otherwise.
if workflow.is_main_process and workflow.local_exec and "mem_mb" not in workflow.global_resources:
    workflow.register_resource("mem_mb", int(0.85 * memory_available() / 1e6))


def any_of(names):
    return "|".join(map(re.escape, names)) or "(?!)"


def runner(wildcards, output):
    """It takes `output` so as not to be tracked: where the interpreter lies changes no result."""
    return [sys.executable, "-P", "-m", "plapeig.experiments", *(["--reduced"] if EXPERIMENTS.reduced else [])]


def places(wildcards, output):
    """The experiment's file and the folder of its results. Untracked too, so the study can move.

    The file is no input, or a new title would solve every case again.
    """
    return [str(EXPERIMENTS[wildcards.experiment].file), str(EXPERIMENTS.folder(wildcards.experiment))]


def case_of(wildcards):
    return EXPERIMENTS[wildcards.experiment].cases[wildcards.case]


def outcomes_of(wildcards):
    return EXPERIMENTS.outcomes(wildcards.experiment)


def tables_of(wildcards):
    names = EXPERIMENTS[wildcards.experiment].tables
    return [f"{EXPERIMENTS.folder(wildcards.experiment)}/{name}.tex" for name in names]


def figures_of(wildcards):
    names = EXPERIMENTS[wildcards.experiment].figures
    return [f"{EXPERIMENTS.folder(wildcards.experiment)}/{name}.png" for name in names]


def verdicts_of(wildcards):
    return (
        f"{EXPERIMENTS.folder(wildcards.experiment)}/verdicts.csv"
        if EXPERIMENTS[wildcards.experiment].reference
        else []
    )


def table_of(wildcards):
    return EXPERIMENTS[wildcards.experiment].tables[wildcards.table]


def figure_of(wildcards):
    return EXPERIMENTS[wildcards.experiment].figures[wildcards.figure]


def caption(wildcards):
    """As reStructuredText, for Snakemake's own report."""
    shown = table_of(wildcards) if "table" in wildcards.keys() else figure_of(wildcards)
    return text.restructured(shown.caption or EXPERIMENTS[wildcards.experiment].title)


def end_with_any_failure():
    """A case that fails still ends its job well, so that the others are shown. The run must not."""
    jobs = (job for job in workflow.dag.jobs if job.rule.name == "solve_case")
    if failures := experimenting.failures(job.output.outcome for job in jobs):
        listed = "\n".join(sorted(failures))
        raise WorkflowError(f"Cases that failed, as their experiment's report.html explains:\n{listed}")
