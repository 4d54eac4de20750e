"""A convergence table as CSV, booktabs LaTeX and Markdown."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from plapeig.exact import interval
from plapeig.experiments import text
from plapeig.files import write_text

# The order and precision of the paper's columns, with the true L² error and the nodal one added.
FORMATS = {
    "cells": "{:.0f}",
    "l2_error": "{:.4e}",
    "l2_rate": "{:.2f}",
    "nodal_rms_error": "{:.4e}",
    "nodal_rms_rate": "{:.2f}",
    "sampled_rms_error": "{:.4e}",
    "sampled_rms_rate": "{:.2f}",
    "eigenvalue_error": "{:.4e}",
    "eigenvalue_rate": "{:.2f}",
    "eigenvalue": "{:.4e}",
}
HEADINGS = (
    "Cells",
    "L² error",
    "Rate",
    "Nodal RMS error",
    "Rate",
    "Sampled RMS error",
    "Rate",
    "λ relative error",
    "Rate",
    "λ",
)
_LATEX_HEADINGS = (
    r"Cells & $L^2$ error & Rate & Nodal RMS & Rate & Sampled RMS & Rate & $\lambda$ rel.\ error & Rate"
    r" & $\lambda_{p,h}$ \\"
)


def formatted(column: str, value: float) -> str:
    return "" if pd.isna(value) else FORMATS[column].format(value)


def blocks(rows: pd.DataFrame) -> Iterator[tuple[float, list[list[str]]]]:
    for p, block in rows.groupby("p"):
        yield p, [[formatted(column, row[column]) for column in FORMATS] for row in block.to_dict("records")]


def reference_of(rows: pd.DataFrame, exact: bool) -> str:
    return "the exact solution" if exact else f"the mesh of {rows['cells'].max():,} cells"


def write(rows: pd.DataFrame, title: str, exact: bool, output: dict[str, Path]) -> None:
    caption = f"errors and rates against {reference_of(rows, exact)}."
    latex = [r"% Needs \usepackage{booktabs}.", r"\begin{table}", r"\centering\scriptsize\setlength{\tabcolsep}{3pt}"]
    latex += [r"\begin{tabular}{rccccccccc}"]
    latex += [r"\toprule", _LATEX_HEADINGS]
    markdown = [f"**{text.markdown(title)}**: {caption}"]
    for p, lines in blocks(rows):
        value = f"{interval.eigenvalue(p):.9g}" if exact else ""
        heading = f"$p = {p:g}$" + (rf", $\lambda_p = {value}$" if exact else "")
        latex += [
            r"\midrule",
            rf"\multicolumn{{10}}{{l}}{{{heading}}} \\",
            *(" & ".join(line) + r" \\" for line in lines),
        ]
        markdown += ["", f"p = {p:g}" + (f", λ = {value}" if exact else ""), ""]
        markdown += [f"| {' | '.join(line)} |" for line in (HEADINGS, ["---:"] * len(HEADINGS), *lines)]
    latex += [r"\bottomrule", r"\end{tabular}", rf"\caption{{{text.latex(title)}: {caption}}}", r"\end{table}"]
    write_text(output["csv"], text.to_csv(rows))
    write_text(output["tex"], "\n".join(latex) + "\n")
    write_text(output["md"], "\n".join(markdown) + "\n")
