"""What `mesh_error` adds to a solve, and how near it is: ./run python benchmarks/estimate.py"""

import logging
import time
from typing import Any

import firedrake as fd
import numpy as np
import pandas as pd

import plapeig
from plapeig.exact import radial
from plapeig.solver.fem.mesh_error import MeshError

EXPONENTS = [1.1, 1.5, 2, 3, 10, 50, 100]
# The polygons' true values lie in the intervals of docs/certificates.md.
SQUARE = {2: np.pi**2 / 2, 3: 7.84470, 10: 34.9565, 50: 302.838, 100: 794.124}
L_SHAPE = {2: 9.6397238, 3: 23.9850, 10: 3788.88, 50: 5.74589e13, 100: 5.98922e25}


def measured(name: str, domain: Any, truths: dict[Any, float], refine: int) -> pd.DataFrame:
    # The first solve compiles the kernels.
    table = plapeig.solve(domain, list(truths), refine=refine).table
    started = time.perf_counter()
    results = plapeig.solve(domain, list(truths), refine=refine, estimate=False)
    solved = time.perf_counter()
    assert results.problem
    estimate = MeshError.on(results.problem.domain)
    for pair in results:
        estimate.of(pair.p, pair.root or np.nan, results.eigenfunction(pair.p))
    added = (time.perf_counter() - solved) / (solved - started)
    error = (table["eigenvalue"] / list(truths.values()) - 1).abs()
    return table[["p", "mesh_error"]].assign(domain=name, refine=refine, error=error, added_time=added)


def main() -> None:
    logging.getLogger("plapeig").setLevel(logging.ERROR)
    built_in = {"interval": (3, 6), "disk": (2, 4, 5), "hemisphere": (2, 4), "half-torus": (1, 3)}
    cases: list[tuple[str, Any, dict[Any, float], int]] = [
        (name, name, {p: radial.eigenvalue(name, p) for p in EXPONENTS if p >= 2 or name != "half-torus"}, refine)
        for name, levels in built_in.items()
        for refine in levels
    ]
    cases += [("square", "square", SQUARE, refine) for refine in (3, 6)]
    cases += [("triangles", fd.SquareMesh(7, 7, 2), SQUARE, refine) for refine in (0, 3)]
    cases += [("L-shape", [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)], L_SHAPE, refine) for refine in (0, 1)]
    cases += [("ball", fd.UnitBallMesh(2), {p: radial.eigenvalue("ball", p) for p in (2, 3, 10)}, 0)]
    cases += [("disk", "disk", {2: radial.eigenvalue("disk", 2)}, 7)]
    table = pd.concat(measured(*case) for case in cases)
    print(table.assign(ratio=table["mesh_error"] / table["error"]).to_string(index=False))
    middle = table[table["error"].between(1e-3, 0.5)]
    ratios, beyond = middle["mesh_error"] / middle["error"], table["mesh_error"][table["error"] > 0.5]
    print(f"{len(middle)} errors from 1e-3 to 0.5: the estimate is {ratios.min():.2f} to {ratios.max():.2f} times each")
    print(f"{len(beyond)} larger errors: the estimate is at least {beyond.min():.2f}")
    print(f"It adds at most {table['added_time'].max():.0%} to the time of a solve")


if __name__ == "__main__":
    main()
