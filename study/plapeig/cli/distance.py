"""Compute d_m, the largest geodesic distance to the Dirichlet set."""

import argparse
from pathlib import Path
from typing import Any, TextIO

from plapeig import parallel
from plapeig.cli.common import add_domain, show
from plapeig.options import MeshOptions


def configure(parser: argparse.ArgumentParser) -> None:
    add_domain(parser, MeshOptions.table())
    parser.add_argument("--store", metavar="FILE.npz", type=Path, help="Write the distance at every vertex")


def run(output: TextIO, domain: str, json: bool = False, store: Path | None = None, **options: Any) -> int:
    from plapeig.api import distance
    from plapeig.files import check_writable

    if store:
        parallel.on_first(lambda: check_writable(store, is_folder=False))
    found = distance(domain, MeshOptions(**options))
    if store:
        parallel.on_first(lambda: found.save(store))
    summary = {"largest_distance": found.largest, "scale": 1 / found.largest, "iterations": found.iterations}
    text = "d_m = {largest_distance:.4g}, so α = {scale:.4g} ({iterations} iterations)".format(**summary)
    show(output, summary if json else text)
    return 0
