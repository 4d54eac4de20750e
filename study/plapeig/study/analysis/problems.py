"""The tables of Robin conditions, the second eigenvalue and the best polygons."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from plapeig.study.extended import PROBLEM_DOMAINS
from plapeig.study.sources import Sources


def problems(sources: Sources) -> pd.DataFrame:
    """`limit` is the root's: the held boundary's as β grows, and 1/r as p does for the second eigenvalue."""
    rows = []
    for role in (*sources.roles("robin:"), *sources.roles("second:")):
        kind, domain, *β = role.split(":")
        for pair in sources[role]:
            limit = sources[f"robin:{domain}:inf"][pair.p].root if β else 1 / PROBLEM_DOMAINS[domain][1]
            values = {name: getattr(pair, name) for name in ("p", "index", "eigenvalue", "root", "error_estimate")}
            rows.append({"problem": kind, "domain": domain, "beta": float(*β or ["inf"]), **values, "limit": limit})
    return pd.DataFrame(rows).sort_values(["problem", "domain", "p", "beta"])


def best_polygons(paths: Iterable[str]) -> pd.DataFrame:
    """A polygon beats the regular one only if it is below it by more than the two estimates together."""
    rows: list[dict[str, Any]] = []
    for record in (json.loads(Path(path).read_text()) for path in paths):
        regular = record["regular"]
        for run in record["runs"]:
            initial, final = (run[end]["eigenvalue"] / regular["eigenvalue"] - 1 for end in ("initial", "final"))
            accuracy = regular["error_estimate"] + run["final"]["error_estimate"]
            rows.append({
                "corners": record["corners"],
                **{key: run[key] for key in ("p", "seed", "converged", "iterations")},
                "regular_eigenvalue": regular["eigenvalue"], "eigenvalue": run["final"]["eigenvalue"],
                "excess_at_start": initial, "excess": final, "accuracy": accuracy, "beats_regular": final < -accuracy,
                **{key: run[key] for key in ("irregularity_at_start", "irregularity")},
            })  # fmt: skip
    return pd.DataFrame(rows)
