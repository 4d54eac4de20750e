"""The tables of the `extended` target: the estimate against the true error, new values, and the paper's errors."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from plapeig.exact.classical import true_eigenvalue
from plapeig.study.analysis.printed import read_printed
from plapeig.study.plan import TABLES
from plapeig.study.sources import Sources


def extrapolated(values: list[float]) -> tuple[float, float]:
    """The limit of three eigenvalues whose meshes halve h, and an estimate of its relative error.

    The limit uses the observed rate. The estimate is its distance from the limit at the rate 2, which lies between
    those of the smooth and the singular part of the error.
    """
    first, second, third = np.log(values)
    observed = third - (second - third) ** 2 / (first - 2 * second + third)
    return float(np.exp(observed)), float(abs(observed - (third - (second - third) / 3)))


def calibration(sources: Sources) -> pd.DataFrame:
    rows = []
    for role in (*sources.roles("limit:"), *sources.roles("known:"), *sources.roles("adaptive:")):
        domain, results = role.split(":")[1], sources[role]
        part = results.table[["p", "dofs", "eigenvalue", "error_estimate"]]
        true = [true_eigenvalue(domain, p) for p in part["p"]]
        rows.append(part.assign(domain=domain, tol=results.provenance["parameters"]["tol"], true_eigenvalue=true))
    table = pd.concat(rows).sort_values(["domain", "p", "tol"], ascending=[True, True, False], ignore_index=True)
    table["error"] = (table["eigenvalue"] / table["true_eigenvalue"] - 1).abs()
    table["ratio"] = table["error_estimate"] / table["error"]
    table["reliable"] = (table["error"] <= table["tol"]) & (table["ratio"] >= 0.5)
    return table[
        ["domain", "p", "tol", "dofs", "eigenvalue", "true_eigenvalue", "error", "error_estimate", "ratio", "reliable"]
    ]


def polygons(sources: Sources, confirmations: dict[str, str], printed_file: Path) -> pd.DataFrame:
    printed = read_printed(printed_file).sort_values("cells").groupby(["domain", "p"])["eigenvalue"].last()
    rows = []
    for role in sources.roles("polygon:"):
        domain, (pair,) = role.split(":")[1], sources[role]
        uniform = json.loads(Path(confirmations[role]).read_text())
        limit, estimate = extrapolated(uniform["eigenvalues"])
        rows.append({
            "domain": domain, "p": pair.p, "eigenvalue": pair.eigenvalue, "error_estimate": pair.error_estimate,
            "dofs": pair.dofs, "extrapolated": limit, "extrapolation_estimate": estimate,
            "finest_cells": uniform["cells"][-1], "printed_finest": float(printed.get((domain, pair.p), "nan")),
        })  # fmt: skip
    table = pd.DataFrame(rows)
    table["difference"] = (table["eigenvalue"] / table["extrapolated"] - 1).abs()
    table["agree"] = table["difference"] <= table["error_estimate"] + table["extrapolation_estimate"]
    table["printed_error"] = table["printed_finest"] / table["eigenvalue"] - 1
    return table


def finest(tables: Path, printed_file: Path, polygons: pd.DataFrame) -> pd.DataFrame:
    """The true error of the last row of Tables 2 to 4, as printed, and of the reference mesh, as computed here."""
    computed = pd.concat(pd.read_csv(tables / f"{name}.csv").assign(domain=domain) for name, domain in TABLES.items())
    printed, reference = (
        rows.sort_values("cells").groupby(["domain", "p"])[["cells", "eigenvalue"]].last().astype({"eigenvalue": float})
        for rows in (read_printed(printed_file).query("domain != 'interval'"), computed)
    )
    table = printed.add_prefix("printed_").join(reference.add_prefix("reference_"))
    limits = polygons.set_index(["domain", "p"])["extrapolated"]
    table["true_eigenvalue"] = [limits.get(key) if key[0] == "square" else true_eigenvalue(*key) for key in table.index]
    for kind in ("printed", "reference"):
        table[f"{kind}_error"] = table[f"{kind}_eigenvalue"] / table["true_eigenvalue"] - 1
    return table.dropna().reset_index()
