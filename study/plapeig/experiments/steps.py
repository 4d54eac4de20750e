"""The steps that the rules run. Each takes the experiment and its folder of results, and imports only what it needs."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from plapeig.experiments import outcomes
from plapeig.experiments.experiment import Experiment


def solve(experiment: Experiment, folder: Path, case: str) -> None:
    outcomes.solve(experiment.cases[case], outcomes.outcome_path(folder, case), folder / "checkpoints" / case)


def interrupted(experiment: Experiment, folder: Path, case: str, status: str) -> None:
    outcomes.record_interruption(experiment.cases[case], outcomes.outcome_path(folder, case), int(status))


def collect(experiment: Experiment, folder: Path) -> None:
    from plapeig.experiments import collection, text
    from plapeig.files import write_text

    rows = collection.rows_of(experiment, folder)
    write_text(folder / "results.csv", text.to_csv(collection.as_frame(experiment, rows)))


def compare(experiment: Experiment, folder: Path) -> None:
    import pandas as pd

    from plapeig.experiments import collection, reference, text
    from plapeig.files import write_text

    findings = reference.verdicts(experiment.reference, collection.rows_of(experiment, folder))
    table = pd.DataFrame(map(asdict, findings), columns=["claim", "printed", "computed", "verdict", "note"])
    write_text(folder / "verdicts.csv", text.to_csv(table))


def table(experiment: Experiment, folder: Path, name: str) -> None:
    from plapeig.experiments.collection import rows_of
    from plapeig.experiments.tables import Typeset

    Typeset.of(experiment, name, rows_of(experiment, folder)).write(folder / name)


def figure(experiment: Experiment, folder: Path, name: str) -> None:
    from plapeig.experiments.collection import rows_of
    from plapeig.experiments.curves import draw_curves
    from plapeig.experiments.displays import Sheet
    from plapeig.experiments.rows import chosen
    from plapeig.experiments.sheets import draw_sheet
    from plapeig.pictures.style import save

    spec, keys = experiment.figures[name], experiment.columns.keys
    rows = chosen(rows_of(experiment, folder), spec.where)
    if isinstance(spec, Sheet):
        drawn = draw_sheet(spec, rows, keys, normalised=experiment.command.quantity == "eigenvalue")
    else:
        drawn = draw_curves(spec, rows, keys, experiment.refining)
    save(drawn, folder / f"{name}.pdf", folder / f"{name}.png")


def report(experiment: Experiment, folder: Path) -> None:
    from plapeig.experiments.report import write_report

    write_report(experiment, folder)


STEPS: dict[str, Callable[..., None]] = {
    step.__name__: step for step in (solve, interrupted, collect, compare, table, figure, report)
}
