"""What the rules ask of the experiments in a folder: their files, and what makes each job run again."""

import re
import time
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from plapeig import provenance
from plapeig.errors import InputError
from plapeig.experiments import outcomes
from plapeig.experiments.document import check_known
from plapeig.experiments.experiment import Experiment
from plapeig.files import content_digest

# The sizes at which an experiment is whole. The second is the default of the paper's study.
WHOLE = ("full", "paper")
_FOR_SHOWING = ("curves", "sheets", "tables", "labels", "digits", "report", "pages", "reference", "displays", "text")


class Experiments(dict[str, Experiment]):
    """By name. Raises `InputError` for any fault in one of them. `results` is the folder of all their results."""

    def __init__(self, folder: Path, size: str = "full", sizes: Iterable[str] = ()) -> None:
        check_known([size], [*WHOLE, "reduced", *sizes], "--config", "size")
        self.reduced = size not in WHOLE
        self.results = f"results/{size}/experiments" if self.reduced else "results/experiments"
        for file in sorted([*folder.glob("[!.]*.yaml"), *folder.glob("[!.]*.yml")]):
            if file.stem in self or re.search(r"[{}]", file.stem):
                raise InputError(f"{file} has the name of another experiment, or braces in its name. Rename it.")
            self[file.stem] = Experiment.read(file, self.reduced)

    def folder(self, name: str) -> Path:
        return Path(self.results, name)

    def outcomes(self, name: str) -> list[str]:
        return [str(outcomes.outcome_path(self.folder(name), case)) for case in self[name].cases]

    def reports(self) -> list[str]:
        return [str(self.folder(name) / "report.html") for name in self]

    def interruptions(self, name: str, case: str) -> int:
        return outcomes.interruptions(outcomes.outcome_path(self.folder(name), case).parent).count("\n")

    def definition(self, name: str) -> str:
        """Changes with the file. While a case has failed it changes with every run, so that each ends by saying so."""
        return content_digest(self[name].file) + (f" {time.time()}" if failures(self.outcomes(name)) else "")


def failures(paths: Iterable[str]) -> list[str]:
    """A line for each of these outcomes that is there, and is a failure."""
    lines = []
    for path in filter(Path.is_file, map(Path, paths)):
        causes = [row["message"] for row in outcomes.Outcome.load(path).rows if not row["converged"]]
        lines += [f"{path.parents[2].name}, {path.parent.name}: {cause}" for cause in causes[:1]]
    return lines


@cache
def solving_code() -> str:
    """Of all that a case can run. Tables and figures are not among it."""
    unused = ("study", "cli", "pictures", *(f"experiments/{module}" for module in _FOR_SHOWING))
    versions = provenance.versions() | provenance.versions(("netgen-mesher",))
    return f"{provenance.code_digest(without=unused)} {' '.join(versions.values())}"


@cache
def showing_code() -> str:
    pages = sorted(Path(__file__).parent.glob("report.*"))
    return f"{provenance.code_digest('experiments', 'pictures')} {content_digest(*pages)}"
