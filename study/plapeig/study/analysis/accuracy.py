"""The tables of the `extended` target: the estimate against the true error, new values, and the paper's errors."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plapeig.exact.classical import true_eigenvalue
from plapeig.results.certificate import written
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


def enclosures(sources: Sources) -> pd.DataFrame:
    """The intervals that were proved, by domain and p."""
    rows = []
    for role in sources.roles("enclosed:"):
        for pair in sources[role]:
            assert pair.eigenvalue_interval is not None
            low, high = pair.eigenvalue_interval
            rows.append((role.split(":")[1], pair.p, low, high, high / low - 1, written([low, high])))
    return pd.DataFrame(rows, columns=["domain", "p", "low", "high", "gap", "interval"]).set_index(["domain", "p"])


def calibration(sources: Sources) -> pd.DataFrame:
    """Where the true value is only enclosed, it is taken as the lower end, which overstates the error."""
    lower_ends = enclosures(sources)["low"].to_dict()
    rows = []
    for role in (*sources.roles("limit:"), *sources.roles("known:"), *sources.roles("adaptive:")):
        domain, results = role.split(":")[1], sources[role]
        part = results.table[["p", "dofs", "eigenvalue", "error_estimate"]]
        true = [lower_ends.get((domain, p)) or true_eigenvalue(domain, p) for p in part["p"]]
        rows.append(part.assign(domain=domain, tol=results.provenance["parameters"]["tol"], true_eigenvalue=true))
    table = pd.concat(rows).sort_values(["domain", "p", "tol"], ascending=[True, True, False], ignore_index=True)
    table["error"] = (table["eigenvalue"] / table["true_eigenvalue"] - 1).abs()
    table["ratio"] = table["error_estimate"] / table["error"]
    table["reliable"] = (table["error"] <= table["tol"]) & (table["ratio"] >= 0.5)
    return table[
        ["domain", "p", "tol", "dofs", "eigenvalue", "true_eigenvalue", "error", "error_estimate", "ratio", "reliable"]
    ]


def polygons(sources: Sources, confirmations: dict[str, str] | None, printed_file: Path) -> pd.DataFrame:
    """Each adaptive value beside its enclosure. The rules of earlier releases give `confirmations` instead."""
    printed = read_printed(printed_file).sort_values("cells").groupby(["domain", "p"])["eigenvalue"].last()
    rows = []
    for role in sources.roles("polygon:"):
        domain = role.split(":")[1]
        (pair,) = sources[role]
        row: dict[str, Any] = {"domain": domain}
        row |= {name: getattr(pair, name) for name in ("p", "eigenvalue", "error_estimate", "dofs")}
        row["printed_finest"] = float(printed.get((domain, pair.p), "nan"))
        row["printed_error"] = row["printed_finest"] / row["eigenvalue"] - 1
        rows.append(row | (_second_route(row, Path(confirmations[role])) if confirmations else {}))
    table = pd.DataFrame(rows)
    if confirmations:
        return table
    table = table.join(enclosures(sources), on=["domain", "p"])
    table["least_error"] = (table["eigenvalue"] / table["high"] - 1).clip(lower=0)
    table["agree"] = (table["eigenvalue"] >= table["low"]) & (table["least_error"] <= table["error_estimate"])
    return table


def _second_route(row: dict[str, Any], path: Path) -> dict[str, Any]:
    uniform = json.loads(path.read_text())
    limit, estimate = extrapolated(uniform["eigenvalues"])
    difference = abs(row["eigenvalue"] / limit - 1)
    return {
        "extrapolated": limit,
        "extrapolation_estimate": estimate,
        "finest_cells": uniform["cells"][-1],
        "difference": difference,
        "agree": difference <= row["error_estimate"] + estimate,
    }


def finest(tables: Path, printed_file: Path, polygons: pd.DataFrame) -> pd.DataFrame:
    """The true error of the last row of Tables 2 to 4, as printed, and of the reference mesh, as computed here."""
    computed = pd.concat(pd.read_csv(tables / f"{name}.csv").assign(domain=domain) for name, domain in TABLES.items())
    printed, reference = (
        rows.sort_values("cells").groupby(["domain", "p"])[["cells", "eigenvalue"]].last().astype({"eigenvalue": float})
        for rows in (read_printed(printed_file).query("domain != 'interval'"), computed)
    )
    table = printed.add_prefix("printed_").join(reference.add_prefix("reference_"))
    limits = polygons.set_index(["domain", "p"])["high" if "high" in polygons else "extrapolated"]
    table["true_eigenvalue"] = [limits.get(key) if key[0] == "square" else true_eigenvalue(*key) for key in table.index]
    for kind in ("printed", "reference"):
        table[f"{kind}_error"] = table[f"{kind}_eigenvalue"] / table["true_eigenvalue"] - 1
    return table.dropna().reset_index()
