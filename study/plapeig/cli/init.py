"""Write a Snakemake workflow into a folder: the paper's study, or a blank one for your own experiments."""

import argparse
import shlex
from pathlib import Path
from typing import TextIO

from plapeig.cli.common import show
from plapeig.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR")
    parser.add_argument("--blank", action="store_true", help="Write one small experiment, and nothing of the paper")


def run(output: TextIO, folder: str, blank: bool = False) -> int:
    try:
        from plapeig.study.template import write_template
    except ModuleNotFoundError:
        raise InputError("this copy of plapeig has no study/ folder. Install it again, whole.") from None
    write_template(Path(folder), blank)
    command = f"cd {shlex.quote(folder)} && snakemake --cores 2" + ("" if blank else " --config size=reduced")
    show(output, f"Wrote the study. Run it with: {command}")
    return 0
