"""A table of an experiment, as booktabs LaTeX, Markdown and CSV."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from plapeig.experiments import labels, text
from plapeig.experiments.collection import in_full
from plapeig.experiments.digits import Number, supported
from plapeig.experiments.experiment import Experiment
from plapeig.experiments.labels import Label
from plapeig.experiments.rows import Layout, Row, chosen
from plapeig.files import write_text
from plapeig.results.certificate import written
from plapeig.results.entry import BOUNDLESS

FAILED = Label.of_text("failed")
NONE = Label("–", "--", "–")


@dataclass(frozen=True)
class Typeset:
    """Under each heading of the layout's columns stand all the `values`."""

    layout: Layout
    values: Sequence[str]
    title: str

    @staticmethod
    def of(experiment: Experiment, name: str, rows: Sequence[Row]) -> "Typeset":
        table = experiment.tables[name]
        layout = Layout.of(chosen(rows, table.where), table.rows, table.columns, experiment.columns.keys)
        return Typeset(layout, table.value, table.caption or experiment.title)

    @property
    def groups(self) -> list[Label]:
        """The headings over several values each. A single value has them in `header` instead."""
        if not self.layout.across or len(self.values) == 1:
            return []
        return [labels.of_heading(self.layout.across, column) for column in self.layout.columns]

    @property
    def header(self) -> list[Label]:
        keys = list(map(labels.of_column, self.layout.down))
        if self.layout.across and not self.groups:
            return keys + [labels.of_heading(self.layout.across, column) for column in self.layout.columns]
        return keys + list(map(labels.of_column, self.values)) * len(self.layout.columns)

    @property
    def flat_header(self) -> list[str]:
        prefixes = [""] * len(self.layout.down) + [f"{group.plain}: " for group in self.groups for _ in self.values]
        return [(prefixes[number] if self.groups else "") + label.plain for number, label in enumerate(self.header)]

    @property
    def body(self) -> list[list[Label]]:
        return [
            [*map(labels.of_value, line), *(_cell(row, value) for row in cells for value in self.values)]
            for line, cells in zip(self.layout.lines, self.layout.cells(), strict=True)
        ]

    @property
    def caption(self) -> Label:
        caption = Label.of_text(self.title.rstrip("."))
        if self.layout.across and not self.groups:
            caption += Label.of_text(": ") + labels.of_column(self.values[0])
        caption += Label.of_text(".")
        if any(cell.plain.startswith("≈") for line in self.body for cell in line):
            caption += Label.of_text(" After ") + _ROUGHLY + Label.of_text(" the estimated error exceeds every digit.")
        return caption

    def latex(self, name: str) -> str:
        keys, width = len(self.layout.down), len(self.values)
        alignment = "l" * keys + "r" * (len(self.header) - keys)
        lines = [r"% Needs \usepackage{booktabs}.", r"\begin{table}", r"\centering"]
        lines += [rf"\caption{{{self.caption.latex}}}", rf"\label{{tab:{re.sub(r'[^A-Za-z0-9]+', '-', name)}}}"]
        lines += [rf"\begin{{tabular}}{{{alignment or 'l'}}}", r"\toprule"]
        if self.groups:
            lines.append(
                _line([""] * keys + [rf"\multicolumn{{{width}}}{{c}}{{{each.latex}}}" for each in self.groups])
            )
            starts = range(keys + 1, len(self.header) + 1, width)
            lines.append(" ".join(rf"\cmidrule(lr){{{start}-{start + width - 1}}}" for start in starts))
        lines += [_line([label.latex for label in self.header]), r"\midrule"]
        lines += [_line([cell.latex for cell in cells]) for cells in self.body]
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", r"\end{table}", ""])

    def markdown(self) -> str:
        keys = len(self.layout.down)
        rule = [":---"] * keys + ["---:"] * (len(self.header) - keys)
        body = [[text.markdown(cell.plain) for cell in cells] for cells in self.body]
        lines = [list(map(text.markdown, self.flat_header)), rule, *body]
        return "\n".join([text.markdown(self.caption.plain), "", *(f"| {' | '.join(line)} |" for line in lines), ""])

    def csv(self) -> str:
        """With the names of results.csv, and each number in full."""
        across = [
            ", ".join(f"{name}={key.text}" for name, key in zip(self.layout.across, column, strict=True))
            for column in self.layout.columns
        ]
        names = [f"{value} at {heading}" if heading else value for heading in across for value in self.values]
        cells = [
            [*(key.text for key in line), *(_whole_cell(row, value) for row in rows for value in self.values)]
            for line, rows in zip(self.layout.lines, self.layout.cells(), strict=True)
        ]
        return text.to_csv(pd.DataFrame(cells, columns=[*self.layout.down, *names]))

    def write(self, stem: Path) -> None:
        name = f"{stem.parent.name}-{stem.name}"
        for suffix, content in (("tex", self.latex(name)), ("md", self.markdown()), ("csv", self.csv())):
            write_text(stem.with_name(f"{stem.name}.{suffix}"), content)


_ROUGHLY = Label.of_symbol("≈", r"\approx")


def _line(cells: Sequence[str]) -> str:
    """The braces keep a star at the start from being read as part of the last line's end."""
    return "{}" * (bool(cells) and cells[0].startswith("*")) + " & ".join(cells) + r" \\"


def _mark(row: Row) -> Label:
    return Label.of_text("stopped early") if str(row.fields.get("message")).startswith("stopped early") else FAILED


def _cell(row: Row | None, column: str) -> Label:
    if row is None:
        return NONE
    if column in row.varied:
        return labels.of_value(row.varied[column])
    value = row.result(column)
    if value is None and not row.converged:
        return _mark(row)
    if column == "mesh_error" and value == BOUNDLESS:
        return Label.of_text("unbounded")
    if column in ("eigenvalue_interval", "root_interval") and value:
        return Label.of_text(written(value))
    if number := supported(row, column):
        return _written(number)
    return NONE if value is None else Label.of_text(in_full(value))


def _written(number: Number) -> Label:
    plain, mathematics = number.digits, number.digits
    if number.exponent is not None:
        plain, mathematics = f"{plain}e{number.exponent}", rf"{mathematics} \times 10^{{{number.exponent}}}"
    if number.rough:
        return Label.of_symbol(f"≈ {plain}", rf"\approx {mathematics}")
    return Label.of_symbol(plain, mathematics)


def _whole_cell(row: Row | None, column: str) -> str:
    if row is None:
        return ""
    value = row.result(column)
    return _mark(row).plain if value is None and not row.converged else in_full(value)
