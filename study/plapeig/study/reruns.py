"""What makes a job run again, apart from its arguments and inputs: the code it can run, and the files it reads."""

from functools import cache
from pathlib import Path

from plapeig.files import content_digest
from plapeig.provenance import code_digest, solver_digest


@cache
def code(job: str) -> str:
    """Each job names the folders that it cannot reach, so any new module counts until it is known not to matter."""
    beyond_meshes = (
        "cli",
        "solver",
        "pictures",
        "exact",
        "results",
        "study",
        "geometry/formats",
        "optimisation",
        "experiments",
    )
    return {
        "solve": lambda: solver_digest(adaptive=False),
        "adaptive solve": lambda: solver_digest(adaptive=True),
        "confirmation": lambda: code("adaptive solve") + code_digest("study/confirming"),
        "optimisation": lambda: code("adaptive solve") + code("mesh") + code_digest("study/optimising"),
        "built-in mesh": lambda: code_digest(without=beyond_meshes) + code_digest("study/meshing"),
        "mesh": lambda: code("built-in mesh") + code_digest("geometry/formats"),
        "generated mesh": lambda: code("mesh") + code_digest("study/surfaces"),
        "table": lambda: code_digest(without=("cli", "solver", "pictures", "study/figures")),
        "figure": lambda: code_digest(without=("cli", "solver", "study/analysis")),
        "export": lambda: code_digest(without=("cli", "solver", "pictures", "study/figures", "study/analysis")),
    }[job]()


@cache
def content(*paths: str | Path) -> str:
    """For a user's file. Snakemake reads braces in an input's name as wildcards, and misses an older replacement."""
    return content_digest(*paths)
