# The plan, and the functions that turn it into each rule's inputs, parameters and resources.

import json
import os
import sys
from pathlib import Path

from snakemake.exceptions import WorkflowError

from plapeig.errors import InputError
from plapeig.study import extended as extending
from plapeig.study import plan as planning
from plapeig.study import reruns, sweeps
from plapeig.study.config import load_config

ROOT = Path(workflow.basedir)
try:
    CONFIG = load_config(config, ROOT)
    PLAN = planning.Plan(CONFIG)
    EXTENDED = extending.add_extended(PLAN)
except InputError as error:
    raise WorkflowError(f"Bad configuration: {error}") from None

# Slurm's executor removes the variables that begin with SLURM_ from a job, so this one travels under another name.
if "SLURM_MPI_TYPE" in os.environ and not workflow.remote_exec:
    os.environ.update(PLAPEIG_MPI_TYPE=os.environ.get("SLURM_MPI_TYPE"))

SIZE = CONFIG["size"]
OTHER_SIZES = [SIZE]
RESULTS = f"results/{CONFIG['size']}"
MESH = f"meshes/generated/{CONFIG['size']}/{{mesh}}.npz"
SOLVE = f"{RESULTS}/solves/{{case}}.npz"
DISTANCE = f"{RESULTS}/distances/{{mesh}}.npz"
PRINTED = ROOT / "workflow" / "reference" / "printed_tables.csv"
STEP = "{params.python:q} plapeig.study {params.step:q} {params.outputs:q} 2> {log:q}"

TABLES = expand(f"{RESULTS}/tables/{{table}}.{{suffix}}", table=planning.TABLES, suffix=["csv", "tex", "md"])
FIGURES = [
    *expand(f"{RESULTS}/figures/{{figure}}.{{suffix}}", figure=PLAN.figures, suffix=["png", "pdf"]),
    *expand(f"{RESULTS}/eigenfunctions/{{case}}.vtu", case=PLAN.curves.values()),
]
EXTENDED_FIGURES = expand(f"{RESULTS}/extended/{{figure}}.png", figure=extending.FIGURES)
BEST_POLYGONS = extending.best_polygons(PLAN)
BEST_POLYGON = f"{RESULTS}/polygons/{{job}}.json"
OWN_TABLES = expand(f"{RESULTS}/domains/{{domain}}/table.csv", domain=PLAN.own)
OWN_DOMAINS = [*OWN_TABLES, *expand(f"{RESULTS}/domains/{{domain}}/contours.png", domain=PLAN.own)]


def one_of(names):
    return "|".join(names) or "(?!)"


def step(name, arguments):
    """A step of plapeig.study and its arguments, as JSON, so that all text stays text.

    Snakemake reruns a job when such a parameter changes, but only if its function takes the wildcards alone.
    """
    return lambda wildcards: [name, json.dumps(arguments(wildcards), default=str)]


def outputs(wildcards, output):
    return json.dumps({"output": {key: str(path) for key, path in output.items()}})


def python(wildcards, output):
    """It takes `output` so as not to be tracked: where the interpreter lies changes no result."""
    return [sys.executable, "-P", "-m"]


def launcher(wildcards, output):
    """Untracked, like `python`. In a job of Slurm's executor, srun starts the ranks on all of the job's nodes."""
    if workflow.remote_exec and "SLURM_JOB_ID" in os.environ:
        return f"srun --mpi={os.environ.get('PLAPEIG_MPI_TYPE', 'pmix')} --ntasks={CONFIG['ranks']}"
    # Jobs that each bind to the first cores would share them.
    return f"env -u SLURM_JOBID mpiexec --bind-to none --oversubscribe -n {CONFIG['ranks']}"


def solver_code(wildcards):
    return reruns.code("adaptive solve" if "tol" in PLAN.cases[wildcards.case].options else "solve")


def solves(cases):
    return [SOLVE.format(case=case) for case in cases]


def paths(sources):
    """Files for a mapping of roles to cases, or to ("distance", mesh)."""
    return {
        role: DISTANCE.format(mesh=source[1]) if isinstance(source, tuple) else SOLVE.format(case=source)
        for role, source in sources.items()
    }


def extended_paths():
    """The solves of the `extended` target by role. An experiment gives a role the outcomes of several cases."""
    try:
        return paths(EXTENDED) | sweeps.outcomes_by_role(EXPERIMENTS)
    except InputError as error:
        raise WorkflowError(str(error)) from None


def extended_files(wildcards):
    return flatten(list(extended_paths().values()))


def figure_paths(wildcards):
    return extended_paths() if wildcards.figure in extending.FIGURES else paths(PLAN.figures[wildcards.figure])


def mesh_of_case(wildcards):
    return MESH.format(mesh=PLAN.cases[wildcards.case].mesh)


def solve_memory(wildcards, input):
    return planning.memory_mb(Path(input[0]), PLAN.cases.get(wildcards.get("case")))


def published():
    """Each published file, and its source."""
    sources = [*TABLES, *FIGURES, *rules.audit_claims.output, *EXTENDED_FIGURES, *rules.tabulate_accuracy.output]
    sources += rules.tabulate_problems.output
    copies = {path.replace(RESULTS, "results/published"): path for path in sources if path[-3:] not in ("pdf", "vtu")}
    return copies | {"results/published/report.html": rules.write_extended_report.output.html}


def published_sources(wildcards):
    if CONFIG["size"] != "paper":
        raise WorkflowError("results/published/ holds full-size results. Run publish with size=paper.")
    return list(published().values())
