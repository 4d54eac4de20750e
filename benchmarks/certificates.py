"""What `--certify` costs, and how often it succeeds: ./run python benchmarks/certificates.py times | random [N [FIRST]]

The exit status is 1 if an interval misses a far tighter `--tol` solve, or under 95 % of the random polygons reach their
gap. See docs/certificates.md.
"""

import logging
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import shapely
from domains import dumbbell, holes, star, thin, tip
from measuring import table
from tolerance import POLYGONS

import plapeig
from plapeig.parallel import prepare_process

SQUARE = [(-1, -1), (1, -1), (1, 1), (-1, 1)]
TIMED = [("square", 1.5), ("square", 3), ("square", 10), ("L-shape", 1.5), ("L-shape", 3), ("L-shape", 10)]
KINDS = (star, dumbbell, holes, thin, tip)
GAP = 1e-3
# Of the solve that each interval is compared with.
TIGHTER = 3e-5


def _timed(domain: Any, p: float, **options: Any) -> tuple[plapeig.Eigenpair, float]:
    started = time.process_time()
    pair = plapeig.solve(domain, p, **options)[p]
    return pair, time.process_time() - started


def _gap(pair: plapeig.Eigenpair) -> float:
    low, high = pair.root_interval or (0, 1)
    return (high / low) ** pair.p - 1 if low else np.inf


def times() -> int:
    rows = []
    for name, p in TIMED:
        domain = (POLYGONS | {"square": SQUARE})[name]
        # The first solve compiles and loads the kernels.
        _timed(domain, p, tol=1e-4)
        _, plain = _timed(domain, p, tol=1e-4)
        pair, certified = _timed(domain, p, tol=1e-4, certify=True)
        rows.append((name, p, f"{_gap(pair):.1e}", f"{plain:.1f} s", f"{certified:.1f} s", f"{certified / plain:.1f}"))
    table(("domain", "p", "gap", "`--tol`", "`--certify`", "ratio"), *rows)
    return 0


def judge(seed: int) -> dict[str, Any]:
    prepare_process()
    logging.getLogger("plapeig").setLevel(logging.ERROR)
    random = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    mesh = kind(random)
    # The outline alone, so that the solve chooses its own first mesh.
    outline = shapely.union_all(shapely.polygons(mesh.vertices[mesh.cells][:, :, :2])).simplify(1e-10)
    p = round(float(1.5 * (10 / 1.5) ** random.random()), 2)
    pair, seconds = _timed(outline, p, tol=GAP, certify=True)
    tight, _ = _timed(outline, p, tol=TIGHTER)
    low, high = pair.eigenvalue_interval or (0, np.inf)
    assert tight.eigenvalue is not None and tight.error_estimate is not None
    wrong = not low <= tight.eigenvalue * (1 + 1e-6) <= high * (1 + tight.error_estimate + 2e-6)
    row = {"seed": seed, "kind": kind.__name__, "p": p, "gap": _gap(pair), "reached": pair.converged, "wrong": wrong}
    print(*row.values(), f"{seconds:.0f} s", pair.message or "", file=sys.stderr, flush=True)
    return row | {"seconds": seconds}


def random(count: int = 40, first: int = 0) -> int:
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        rows = pd.DataFrame(pool.map(judge, range(first, first + count)))
    print(f"{rows['reached'].sum()} of {len(rows)} reach the gap, and {rows['wrong'].sum()} are wrong.")
    print(f"The median takes {rows['seconds'].median():.0f} s, and the slowest {rows['seconds'].max():.0f} s.")
    return int(rows["wrong"].any() or rows["reached"].mean() < 0.95)


if __name__ == "__main__":
    if sys.argv[1:2] not in (["times"], ["random"]):
        sys.exit(__doc__)
    sys.exit(times() if sys.argv[1] == "times" else random(*map(int, sys.argv[2:])))
