"""`--tol` against release 0.2.0 and an NGSolve script: ./run python benchmarks/tolerance.py [CASE ...]

Each time is the least of a few solves in one warm process. NGSolve is taken from NGSOLVE_PYTHON, if that is set. See
docs/performance.md.
"""

import argparse
import json
import os
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import measure, table
from scale import RELEASE, ROOT, exported

_ANGLES = np.pi * np.arange(128) / 64
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_STAR = np.array([((1, 0.5)[n % 2] * np.exp(1j * np.pi * n / 5)) for n in range(10)]).view(float).reshape(-1, 2)
POLYGONS = {
    "L-shape": [[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [0, -1]],
    "T-shape": [[0, 0], [1, 0], [1, 2], [2, 2], [2, 3], [-1, 3], [-1, 2], [0, 2]],
    "star": _STAR.tolist(),
}
RIDGED = {
    "comb": [
        [0, 0],
        [7, 0],
        [7, 4],
        *([x - a, y] for x in (6, 4, 2) for a, y in ((0, 4), (0, 1), (1, 1), (1, 4))),
        [0, 4],
    ],
    "ring": {"polygon": _CIRCLE.tolist(), "holes": [(0.8 * _CIRCLE).tolist()]},
    "frame": {"polygon": [[0, 0], [4, 0], [4, 4], [0, 4]], "holes": [[[1, 1], [3, 1], [3, 3], [1, 3]]]},
}
# For each p: the tolerance, and the arguments with which the script comes nearest to it.
GOALS = {2: (1e-8, "7 8 0.4"), 3: (1e-5, "8 8 0.2"), 10: (1e-3, "7 10 0.1")}
_WARM = """
import json, sys, time, plapeig
for path, p, tol, repeats in json.loads(sys.argv[1]):
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        pair = plapeig.solve(path, p, tol=tol)[p]
        times.append(time.perf_counter() - started)
    assert pair.converged, pair.message
    print(json.dumps([min(times), pair.eigenvalue, pair.dofs, pair.error_estimate]))
"""


def _warm(tree: Path, cases: list[tuple[Path, float, float, int]]) -> list[list[float]]:
    command = [sys.executable, "-P", "-c", _WARM, json.dumps(cases, default=str)]
    return list(map(json.loads, measure(command, PYTHONPATH=str(tree / "study")).output.splitlines()))


def _saved(shapes: dict, folder: Path) -> list[Path]:
    for name, shape in shapes.items():
        (folder / f"{name}.json").write_text(json.dumps(shape))
    return [folder / f"{name}.json" for name in shapes]


def polygons(folder: Path) -> None:
    paths, rows = _saved(POLYGONS, folder), []
    cases = [(path, p, tol) for p, (tol, _) in GOALS.items() for path in paths]
    old = _warm(exported(RELEASE, folder), [(paths[0], 3, 1e-3, 1), *((*case, 1) for case in cases)])[1:]
    for (path, p, tol), before, now in zip(cases, old, _warm(ROOT, [(*case, 3) for case in cases]), strict=True):
        if abs(now[1] / before[1] - 1) > tol:
            sys.exit(f"the answers {before[1]} and {now[1]} differ by more than {tol}")
        script = ""
        if path == paths[0] and (python := os.environ.get("NGSOLVE_PYTHON")):
            output = measure(
                [python, str(ROOT / "benchmarks/peer/ngsolve_l_shape.py"), str(p), *GOALS[p][1].split()]
            ).output
            script = f"{re.findall(r'in (.*) s', output)[0]} s"
        rows.append(
            (path.stem, p, f"{tol:.0e}", f"{before[0]:.1f} s", f"{now[0]:.2f} s", f"{before[0] / now[0]:.1f}", script)
        )
    table(("domain", "p", "T", "the release", "now", "ratio", "NGSolve"), *rows)


def _alone(cases: list[tuple[Path, float, float]]) -> None:
    found = _warm(ROOT, [(*case, 1) for case in cases])
    rows = [
        (path.name, p, f"{tol:.0e}", f"{dofs:,}", f"{seconds:.0f}")
        for (path, p, tol), (seconds, _, dofs, _) in zip(cases, found, strict=True)
    ]
    table(("domain", "p", "T", "unknowns", "seconds"), *rows)


def ridges(folder: Path) -> None:
    _alone([(path, 50, 1e-2) for path in _saved(RIDGED, folder)])


def _solids(folder: Path) -> list[Path]:
    from netgen import occ

    shapes = {
        "cube": occ.Box((0, 0, 0), (1, 1, 1)),
        "cylinder": occ.Cylinder((0, 0, 0), occ.Z, 1, 2),
        "sphere": occ.Sphere((0, 0, 0), 1),
    }
    for name, shape in shapes.items():
        shape.WriteStep(str(folder / f"{name}.step"))
    return [folder / f"{name}.step" for name in shapes]


def solids(folder: Path) -> None:
    _alone(list(zip(_solids(folder), (6, 2, 3), (1e-3, 1e-3, 1e-4), strict=True)))


CASES = {"polygons": polygons, "ridges": ridges, "solids": solids}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=list(CASES))
    for case in parser.parse_args().cases:
        with tempfile.TemporaryDirectory() as scratch:
            CASES[case](Path(scratch))
