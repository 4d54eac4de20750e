"""Check stored certificates again, without Firedrake. Exit status: 0 all intervals follow, 2 bad input, 3 not."""

import argparse
from typing import TextIO

from plapeig.cli.common import NOT_CONVERGED, show


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", metavar="FILE_OR_DIR", help="What --store or --out wrote, or a folder of experiments")
    parser.add_argument("--json", action="store_true", help="Print one JSON object on standard output, and no more")


def run(output: TextIO, path: str, json: bool = False) -> int:
    from plapeig.results.certificate import enclosed
    from plapeig.verification import verify

    found = verify(path)
    lines = []
    for each in found.certificates:
        place = each.file + ("" if each.p is None else f", p = {each.p:g}")
        if each.p and each.root_interval:
            lines.append(f"{place}: verified: {enclosed(each.root_interval, each.p)}")
        else:
            lines.append(f"{place}: NOT verified: {each.message}")
    show(output, found.summary() if json else "\n".join(lines))
    return 0 if found else NOT_CONVERGED
