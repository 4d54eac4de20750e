"""Describe a mesh, without solving."""

import argparse
from pathlib import Path
from typing import Any, TextIO

from plapeig import parallel
from plapeig.cli.common import add_domain, show
from plapeig.errors import InputError
from plapeig.options import MeshOptions


def configure(parser: argparse.ArgumentParser) -> None:
    add_domain(parser, MeshOptions.table())
    parser.add_argument("--picture", metavar="FILE.png", help="Draw the domain as read, with its conditions and tags")


def run(output: TextIO, domain: str, json: bool = False, picture: str | None = None, **options: Any) -> int:
    from plapeig.files import check_writable
    from plapeig.geometry.info import Reading, as_text, described

    if picture is not None:
        if (
            Path(picture).suffix.lower() not in (".png", ".pdf", ".svg")
            or Path(picture).resolve() == Path(domain).resolve()
        ):
            raise InputError(f"--picture is {picture!r}. Give a new file that ends in .png, .pdf or .svg.")
        check_writable(Path(picture).absolute().parent, is_folder=True)
    description = described(reading := Reading.of(domain, MeshOptions(**options)))
    if picture is not None:
        from plapeig.pictures.domain import as_read
        from plapeig.pictures.style import save

        parallel.on_first(lambda: save(as_read(reading), Path(picture)))
    show(output, description if json else as_text(description))
    return 0
