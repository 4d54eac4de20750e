"""Describe a mesh, without solving."""

import argparse
from typing import Any, TextIO

from plapeig.cli.common import add_domain, show
from plapeig.options import MeshOptions


def configure(parser: argparse.ArgumentParser) -> None:
    add_domain(parser, MeshOptions.table())


def run(output: TextIO, domain: str, json: bool = False, **options: Any) -> int:
    from plapeig.geometry.info import as_text, describe

    description = describe(domain, MeshOptions(**options))
    show(output, description if json else as_text(description))
    return 0
