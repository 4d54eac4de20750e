"""report.html: one page with everything inside it."""

from pathlib import Path
from typing import Any

import pandas as pd

from plapeig import provenance
from plapeig.experiments.pages import embedded, hardware, rendered
from plapeig.experiments.verdicts import DIFFERS, NOT_CHECKABLE, REMARK, REPRODUCED
from plapeig.files import read_archive, write_text
from plapeig.study.analysis import tables
from plapeig.study.analysis.printed import (
    COLUMN_NAMES,
    CONVERGED,
    EARLY_STOP,
    UNEXPLAINED,
    claim_for,
    read_printed,
    read_tables,
)

VERDICTS = (REPRODUCED, DIFFERS, NOT_CHECKABLE)
STATES = (CONVERGED, EARLY_STOP, UNEXPLAINED)
KINDS = (
    "Exact eigenvalues of Table 1",
    "Eigenvalues of Tables 2 to 4",
    "Eigenvalue errors and rates",
    "“L² error” entries",
    "Their rates",
)


def _figures(folder: Path, pattern: str) -> list[dict[str, str]]:
    return [
        {"image": embedded(path), "caption": path.with_suffix(".txt").read_text(encoding="utf-8")}
        for path in sorted(folder.glob(pattern))
    ]


def _kind(claim: str) -> str:
    if not claim.startswith("Table"):
        return "Claims of the text"
    if claim.endswith("eigenvalue"):
        return "Eigenvalues of Tables 2 to 4" if "cells" in claim else "Exact eigenvalues of Table 1"
    if ": L2" in claim:
        return "“L² error” entries" if claim.endswith("error") else "Their rates"
    return "Eigenvalue errors and rates"


def _comparisons(folder: Path, printed_file: Path, audit: pd.DataFrame) -> list[dict[str, Any]]:
    """Each printed table, with the audit's finding in each of its cells."""
    findings, computed = audit.set_index("claim").to_dict("index"), read_tables(folder / "tables")
    result = []
    for number, printed in read_printed(printed_file).groupby("table"):
        columns = [column for column in COLUMN_NAMES if printed[column].any()]
        rows = [
            {**row, "findings": [findings.get(claim_for(row, column)) for column in columns]}
            for row in printed.to_dict("records")
            if (row["p"], row["cells"]) in computed[number].index
        ]
        own = computed[number].reset_index()
        result.append({
            "number": number, "domain": printed["domain"].iloc[0],
            "columns": [COLUMN_NAMES[column] for column in columns],
            "rows": rows, "blocks": list(tables.blocks(own)), "reference": tables.reference_of(own, number == 1),
        })  # fmt: skip
    return result


def _own_domains(folder: Path, own: dict[str, str]) -> list[dict[str, Any]]:
    return [
        {
            "title": title,
            "blocks": list(tables.blocks(pd.read_csv(folder / "domains" / key / "table.csv"))),
            "images": [embedded(folder / "domains" / key / f"{name}.png") for name in ("contours", "eigenvalues")],
        }
        for key, title in own.items()
    ]


def _costs(folder: Path, cases: list[str]) -> list[dict[str, Any]]:
    costs = []
    for case in cases:
        header, _ = read_archive(folder / "solves" / f"{case}.npz", "results", only_header=True)
        benchmark = folder / "benchmarks" / "solve" / f"{case}.tsv"
        memory = (
            pd.to_numeric(pd.read_csv(benchmark, sep="\t")["max_rss"], errors="coerce").max()
            if benchmark.exists()
            else None
        )
        pairs = header["eigenpairs"]
        costs.append(
            {"case": case, "values": len(pairs), "steps": pairs[-1]["newton_steps"], "memory": memory}
            | header["provenance"]
        )
    return sorted(costs, key=lambda cost: -cost["seconds"])


def _extended(folder: Path) -> dict[str, Any]:
    read = {path.stem: pd.read_csv(path).to_dict("records") for path in folder.glob("*.csv")}
    return read | {"figures": _figures(folder, "*.png")}


def write_report(
    output: Path,
    folder: str,
    workflow: str,
    settings: dict[str, Any],
    own: dict[str, str],
    cases: list[str],
    extended: bool = False,
) -> None:
    results, templates = Path(folder), Path(workflow, "report")
    audit = pd.read_csv(results / "audit.csv", dtype=str, keep_default_na=False)
    audit["kind"] = audit["claim"].map(_kind)
    audit.loc[audit["category"] == REMARK, "kind"] = "Our remarks"
    claims = audit[audit["category"] != REMARK]
    counts = pd.crosstab(claims["kind"], claims["verdict"]).reindex(columns=list(VERDICTS), fill_value=0)
    entries = audit[audit["state"] != ""]
    states = pd.crosstab(entries["kind"], entries["state"]).reindex(columns=list(STATES), fill_value=0)
    costs = _costs(results, cases)
    page = rendered(
        templates / "report.html",
        settings=settings,
        verdicts=VERDICTS,
        counts=counts.to_dict("index"),
        states=states.reindex([kind for kind in KINDS if kind in states.index]).to_dict("index"),
        audit=audit.to_dict("records"),
        comparisons=_comparisons(results, Path(workflow, "reference", "printed_tables.csv"), audit),
        headings=tables.HEADINGS,
        figures=_figures(results / "figures", "fig??.png"),
        own=_own_domains(results, own),
        extended=_extended(results / "extended") if extended else None,
        costs=costs,
        commits=sorted({cost["commit"] or "unknown" for cost in costs}),
        versions=costs[0]["versions"] | provenance.versions(("snakemake", "netgen-mesher", "matplotlib", "pyvista")),
        hardware=hardware(),
    )
    write_text(output, page)
