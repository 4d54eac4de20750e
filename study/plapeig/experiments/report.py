"""report.html of an experiment: one page with everything inside it."""

from collections import Counter, defaultdict
from pathlib import Path

from plapeig.experiments import pages
from plapeig.experiments.collection import outcomes_of, rows_of
from plapeig.experiments.experiment import Experiment
from plapeig.experiments.reference import verdicts
from plapeig.experiments.tables import Typeset
from plapeig.files import write_text
from plapeig.geometry.formats.text import decode

TEMPLATE = Path(__file__).with_name("report.html")


def write_report(experiment: Experiment, folder: Path) -> None:
    outcomes, rows = outcomes_of(experiment, folder), rows_of(experiment, folder)
    findings = list(verdicts(experiment.reference, rows))
    failures = [row for row in rows if not row.converged]
    explained = {row.fields.get("message") for row in failures}
    warned = defaultdict(list)
    for name, outcome in outcomes.items():
        for warning in dict.fromkeys(outcome.warnings).keys() - explained:
            warned[warning].append(name)
    records = {name: outcome.provenance for name, outcome in outcomes.items() if outcome.provenance}
    page = pages.rendered(
        TEMPLATE,
        experiment=experiment,
        failed=sum(outcome.failed for outcome in outcomes.values()),
        failures=failures,
        warned=warned,
        tables={name: Typeset.of(experiment, name, rows) for name in experiment.tables},
        images={name: pages.embedded(folder / f"{name}.png") for name in experiment.figures},
        findings=findings,
        counts=Counter(finding.verdict for finding in findings),
        records=records,
        commits=sorted({record["commit"] or "unknown" for record in records.values()}),
        versions=next((record["versions"] for record in records.values()), {}),
        hardware=pages.hardware(),
        definition=decode(experiment.file.read_bytes()),
    )
    write_text(folder / "report.html", page)
