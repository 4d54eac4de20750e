"""The outcomes of all cases, as the rows of results.csv."""

import json
import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from plapeig.errors import InputError
from plapeig.experiments.experiment import Experiment
from plapeig.experiments.outcomes import Outcome, outcome_path
from plapeig.experiments.rows import Row, with_fluxes


def outcomes_of(experiment: Experiment, folder: Path) -> dict[str, Outcome]:
    outcomes = {name: Outcome.load(outcome_path(folder, name)) for name in experiment.cases}
    for name, outcome in outcomes.items():
        # Snakemake cannot tell once its own records are lost, or if a file was edited during the run.
        if outcome.digest != experiment.cases[name].digest:
            raise InputError(
                f"{outcome_path(folder, name)} is from another version of {experiment.file}. Run Snakemake again, with "
                "--forcerun solve_case if this message stays."
            )
    return outcomes


def rows_of(experiment: Experiment, folder: Path) -> list[Row]:
    rows = [
        Row(experiment.cases[name].varied, dict(fields), outcome_path(folder, name).parent)
        for name, outcome in outcomes_of(experiment, folder).items()
        for fields in outcome.rows
    ]
    if key := experiment.refining:
        sequences = defaultdict(list)
        for row in rows:
            sequences[tuple(row.key(name).text for name in (*row.varied, "index") if name != key)].append(row)
        for sequence in sequences.values():
            sequence.sort(key=lambda row: _fineness(row, key))
            _add_errors(sequence, experiment.command.quantity)
    return rows


def _fineness(row: Row, key: str) -> float:
    value = row.result(key)
    if value is None:
        return -math.inf
    return value if key == "refine" else -value


def _add_errors(sequence: Sequence[Row], quantity: str) -> None:
    """Relative errors against the finest mesh, and their rates in the size of the cells."""
    *coarser, finest = sequence
    reference = finest.result(f"log10_{quantity}")
    for row in coarser:
        if reference is not None and (logarithm := row.result(f"log10_{quantity}")) is not None:
            row.fields[f"{quantity}_error"] = abs(10 ** min(logarithm - reference, 300) - 1)
    for before, row in pairwise(coarser):
        errors = before.result(f"{quantity}_error"), row.result(f"{quantity}_error")
        if all(errors) and before.fields["spacing"] != row.fields["spacing"]:
            shrinking = before.fields["spacing"] / row.fields["spacing"]
            row.fields[f"{quantity}_rate"] = math.log(errors[0] / errors[1]) / math.log(shrinking)


def as_frame(experiment: Experiment, rows: Sequence[Row]) -> pd.DataFrame:
    """The varied values as they were written, and each number in full."""
    names = with_fluxes(experiment.columns.all, (name for row in rows for name in row.fields))
    cells = [
        [row.varied[name].text if name in row.varied else in_full(row.fields.get(name)) for name in names]
        for row in rows
    ]
    return pd.DataFrame(cells, columns=list(names))


def in_full(value: Any) -> str:
    if isinstance(value, list):
        return json.dumps(value)
    return "" if value is None else str(value)
