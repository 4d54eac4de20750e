"""Random domains, judged by truths that need no reference: ./run python benchmarks/gauntlet.py [--domains N]

The exit status is 1 if any number is wrong, or under 99 % of the solves converge. See docs/robustness.md.
"""

import argparse
import logging
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from domains import domain
from scipy.spatial.transform import Rotation

import plapeig
from plapeig.geometry.mesh import Mesh
from plapeig.parallel import prepare_process

EXPONENTS: list[float] = [1.1, 1.5, 3, 10, 50, 100]
# In log λ. Each value is within 1e-6 of its exactly integrated one.
SAME = 1e-5


def log_eigenvalues(mesh: Mesh, exponents: list[float]) -> pd.Series:
    """NaN where a solve did not converge."""
    results = plapeig.solve((mesh.vertices, mesh.cells, mesh.shape), exponents, estimate=False)
    return pd.Series({pair.p: pair.p * np.log(pair.root or np.nan) for pair in results})


def disguised(mesh: Mesh, random: np.random.Generator, factor: float) -> Mesh:
    """Renumbered, turned, moved and scaled. A planar mesh stays in its plane."""
    turn = Rotation.random(rng=random) if len(mesh.axes) == 3 else Rotation.from_euler("z", random.uniform(0, 7))
    order = random.permutation(len(mesh.vertices))
    vertices = factor * (turn.apply(mesh.vertices[order]) + random.normal(0, 3, 3))
    return Mesh(vertices, random.permutation(np.argsort(order)[mesh.cells]), mesh.shape)


def halves(mesh: Mesh) -> list[Mesh]:
    """Two subdomains that overlap, so that one of them holds most of any lobe."""
    centres = mesh.vertices[mesh.cells].mean(axis=1)
    along = centres[:, np.ptp(centres, axis=0).argmax()]
    low, high = np.quantile(along, [0.35, 0.65])
    return [mesh.restricted(chosen)[0] for chosen in (along < high, along > low)]


def judge(seed: int) -> list[dict[str, Any]]:
    """One row for each p. Each of `moved`, `subdomain` and `order` is a violation in log λ, if it is positive."""
    logging.getLogger("plapeig").setLevel(logging.ERROR)
    (kind, mesh), random, started = domain(seed), np.random.default_rng([1, seed]), time.perf_counter()
    p, factor = np.array(EXPONENTS), 10 ** random.uniform(-4, 4)
    whole = log_eigenvalues(mesh, EXPONENTS)
    # The copy also gets there by other values of p.
    copy = log_eigenvalues(disguised(mesh, random, factor), [*EXPONENTS, round(random.uniform(3, 50), 1) + 0.01])[p]
    parts = [log_eigenvalues(half, EXPONENTS) for half in halves(mesh)]
    table = pd.DataFrame(
        {
            "seed": seed,
            "kind": kind,
            "p": p,
            "log_eigenvalue": whole,
            "failed": sum(each.isna().astype(int) for each in (whole, copy, *parts)),
            "moved": (copy + p * np.log(factor) - whole).abs(),
            "subdomain": whole - np.fmin(*parts),
            "order": -(np.log(p) + whole / p).diff(),
            "seconds": (time.perf_counter() - started) / len(p),
        }
    )
    table["wrong"] = (table[["moved", "subdomain", "order"]] > SAME).any(axis=1)
    return table.to_dict("records")


def summary(table: pd.DataFrame) -> pd.DataFrame:
    both = pd.concat([table, table.assign(kind="all")]).groupby("kind", sort=False)
    counts = both.agg(
        domains=("seed", "nunique"), solves=("p", "size"), failed=("failed", "sum"), wrong=("wrong", "sum")
    )
    return counts.assign(solves=4 * counts["solves"], seconds=both["seconds"].sum().round())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--domains", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="The first seed")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--csv", type=Path, help="Write every row here")
    options = parser.parse_args()
    prepare_process()
    rows = []
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        for judged in pool.map(judge, range(options.first, options.first + options.domains)):
            rows += judged
            faults = [row for row in judged if row["failed"] or row["wrong"]]
            print(
                judged[0]["seed"],
                judged[0]["kind"],
                f"{len(judged) * judged[0]['seconds']:.0f} s",
                *faults,
                file=sys.stderr,
            )
    table = pd.DataFrame(rows).sort_values(["seed", "p"])
    if options.csv:
        table.to_csv(options.csv, index=False)
    print((totals := summary(table)).to_string())
    return int(totals["wrong"]["all"] > 0 or totals["failed"]["all"] > totals["solves"]["all"] / 100)


if __name__ == "__main__":
    sys.exit(main())
