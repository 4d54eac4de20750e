"""Write the study's workflow into a folder."""

import argparse
import shlex
from pathlib import Path
from typing import TextIO

from plapeig.cli.common import show
from plapeig.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR")


def run(output: TextIO, folder: str) -> int:
    try:
        from plapeig.study.template import write_template
    except ModuleNotFoundError:
        raise InputError("this copy of plapeig has no study/ folder. Install it again, whole.") from None
    write_template(Path(folder))
    command = f"cd {shlex.quote(folder)} && snakemake --cores 2 --config size=reduced"
    show(output, f"Wrote the study. Run it with: {command}")
    return 0
