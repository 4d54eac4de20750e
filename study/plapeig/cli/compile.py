"""Compile the usual kernels ahead of time, so that no first solve has to."""

import argparse
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import TextIO

import psutil

from plapeig import parallel
from plapeig.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jobs", type=int, default=psutil.cpu_count(), metavar="N", help="Processes to run at once")


def _compile(number: int) -> None:
    parallel.prepare_process()
    from plapeig.kernels import KINDS

    try:
        KINDS[number]()
    except InputError as error:
        # Without Netgen there is no polygon to solve on, which is no reason to leave out the other kinds.
        print(f"plapeig: skipped {error}", file=sys.stderr)


def run(output: TextIO, jobs: int) -> int:
    from plapeig.kernels import KINDS

    with ProcessPoolExecutor(max(1, min(jobs, len(KINDS))), multiprocessing.get_context("spawn")) as pool:
        for done, _ in enumerate(pool.map(_compile, range(len(KINDS))), 1):
            print(f"{done} of {len(KINDS)} kinds of mesh done", file=output, flush=True)
    return 0
