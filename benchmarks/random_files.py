"""Random hard files, judged by exact values and invariances: ./run python benchmarks/random_files.py [--seeds N]

The exit status is 1 if any number is wrong, or any request ends in a traceback. See docs/robustness.md.
"""

import argparse
import io
import json
import multiprocessing
import shlex
import sys
import tempfile
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from hard_domains import KINDS, Request

from plapeig import cli
from plapeig.parallel import prepare_process

# `mesh_error` may be too low by the first factor, and a mesh's eigenvalue is promised to the second.
ROUGHNESS, ON_FIXED_MESH = 4, 1e-6


def answered(request: Request) -> dict[str, Any]:
    """The status, and the last eigenvalue with the error that it is allowed."""
    words = ["solve", str(request.file), "--p", str(request.p), *shlex.split(request.options)]
    output, errors, started = io.StringIO(), io.StringIO(), time.perf_counter()
    row: dict[str, Any] = {"file": request.file.name, "options": request.options, "traceback": False}
    try:
        with redirect_stderr(errors):
            row["status"] = cli.main([*words, "--json", "--quiet", "--no-checkpoint"], output)
    except Exception:
        row |= {"status": 1, "traceback": True}
        errors.write(traceback.format_exc())
    if row["status"] == 0:
        pair = json.loads(output.getvalue())["eigenpairs"][-1]
        rough = ROUGHNESS * (pair["mesh_error"] or 0) + ON_FIXED_MESH
        allowed = pair["error_estimate"] if "--tol" in words else rough
        row |= {"value": pair["eigenvalue"], "allowed": allowed, "bound": pair["upper_bound"]}
    return row | {"seconds": time.perf_counter() - started, "said": errors.getvalue()[-600:] * bool(row["status"])}


def judge(seed: int) -> list[dict[str, Any]]:
    """A number is wrong if it is off by more than its stated error, or is called a bound and lies below the truth."""
    kind, rows = KINDS[seed % len(KINDS)], list[dict[str, Any]]()
    with tempfile.TemporaryDirectory() as folder:
        for request in kind(np.random.default_rng([5, seed]), Path(folder)):
            row: dict[str, Any] = {"seed": seed, "kind": kind.__name__, "wrong": False} | answered(request)
            first = next((each for each in rows if "value" in each), None)
            if "value" in row and request.truth is not None:
                row["error"] = row["value"] / request.truth - 1 if request.truth else row["value"]
                below = row["bound"] and row["error"] < -request.doubt - ON_FIXED_MESH
                row["wrong"] = bool(below or abs(row["error"]) > row["allowed"] + request.doubt)
            elif "value" in row and first:
                row["error"] = row["value"] / first["value"] - 1
                row["wrong"] = abs(row["error"]) > max(row["allowed"], first["allowed"])
            rows.append(row)
    return rows


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=252)
    parser.add_argument("--first", type=int, default=0, help="The first seed")
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    prepare_process()
    rows = []
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        for judged in pool.map(judge, range(options.first, options.first + options.seeds)):
            rows += judged
            for row in judged:
                if row["status"] or row["wrong"] or row["seconds"] > 30:
                    print(row, file=sys.stderr, flush=True)
    table = pd.DataFrame(rows)
    table = table.assign(requests=1, refused=table["status"] == 2, unconverged=table["status"] == 3)
    columns = ["requests", "refused", "unconverged", "traceback", "wrong", "seconds"]
    totals = pd.concat([table, table.assign(kind="all")]).groupby("kind", sort=False)[columns].sum()
    print(totals.round().to_string())
    return int(table["wrong"].any() or table["traceback"].any())


if __name__ == "__main__":
    sys.exit(main())
