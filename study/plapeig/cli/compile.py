"""Compile the usual kernels ahead of time, so that no first solve has to. ./run does this as it installs."""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from typing import TextIO

import psutil

from plapeig import parallel


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jobs", type=int, default=psutil.cpu_count(), metavar="N", help="Processes to run at once")


def _compile(number: int) -> None:
    parallel.prepare_process()
    from plapeig.kernels import KINDS

    KINDS[number]()


def run(output: TextIO, jobs: int) -> int:
    from plapeig.kernels import KINDS

    with ProcessPoolExecutor(max(1, min(jobs, len(KINDS))), multiprocessing.get_context("spawn")) as pool:
        for done, _ in enumerate(pool.map(_compile, range(len(KINDS))), 1):
            print(f"{done} of {len(KINDS)} kinds of mesh done", file=output, flush=True)
    return 0
