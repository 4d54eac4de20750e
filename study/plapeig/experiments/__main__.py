"""Run one step of an experiment, as the rules in workflow/rules/experiments.smk do."""

import argparse
import logging
import sys
from pathlib import Path

from plapeig import parallel
from plapeig.errors import InputError

parallel.prepare_process()

from plapeig.experiments.experiment import Experiment  # noqa: E402
from plapeig.experiments.steps import STEPS  # noqa: E402

parser = argparse.ArgumentParser(prog="python -m plapeig.experiments", description=__doc__)
parser.add_argument("--reduced", action="store_true", help="Take the experiment's reduced form")
parser.add_argument("step", choices=STEPS)
parser.add_argument("file", type=Path, help="The experiment")
parser.add_argument("folder", type=Path, help="The folder of its results")
parser.add_argument("arguments", nargs="*", help="The case, table or figure")
given = parser.parse_args()
logging.basicConfig(format="plapeig: %(message)s")
logging.getLogger("plapeig").setLevel(logging.INFO)
try:
    STEPS[given.step](Experiment.read(given.file, given.reduced), given.folder, *given.arguments)
except InputError as error:
    print(f"plapeig: error: {error}", file=sys.stderr)
    sys.exit(2)
