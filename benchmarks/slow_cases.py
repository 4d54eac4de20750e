"""Requests that were once slow, against release 0.4.0: ./run python benchmarks/slow_cases.py [CASE ...]

Each time is that of a whole process with its kernels compiled, but for the case `cold`. The exit status is 1 if two
answers differ by more than the tolerance, or a case is not twice as fast as the release. See docs/performance.md.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import meshio
import numpy as np
from measuring import table
from scale import ROOT, exported, no_kernels

RELEASE = "ac200f3"
# The release is stopped at this multiple of our time.
PATIENCE = 12
LEAST_RATIOS = {"cold": 1.2}
REQUESTS = {
    "plate": "solve plate.json --p 50 --tol 1e-2",
    "ring": "solve ring.json --p 50 --tol 1e-2",
    "lobes": "solve lobes.json --p 1 --tol 1e-3",
    "saddle": "solve disk --p 1.1 --index 2 --tol 1e-4",
    "disks": "solve disks.svg --p 2 --count 9 --tol 1e-7",
    "checkerboard": "poisson checkerboard.vtu --p 2 --source 0 --dirichlet plane:1,0,0,-1 --value 1:plane:1,0,0,1 "
    "--stiffness 1000:tag:2 --tol 1e-2",
    "cold": "solve L.json --p 3 --tol 1e-4",
}


def _circle(x: float, y: float, radius: float, sides: int) -> list[list[float]]:
    angles = 2 * np.pi * np.arange(sides) / sides
    return np.column_stack([x + radius * np.cos(angles), y + radius * np.sin(angles)]).tolist()


def write_inputs(folder: Path) -> None:
    upper = [(0, 0.55), (1.1, 0.55), (1.1, 0.05), (1.4, 0.05), (1.4, 0.33), (5.8, 0.33)]
    outlines = {
        "plate": {
            "polygon": [[0, 0], [5, 0], [5, 2], [0, 2]],
            "holes": [_circle(x, 1, 0.3, 20) for x in (1.1, 2.4, 3.9)],
        },
        "ring": {"polygon": _circle(0, 0, 1, 64), "holes": [_circle(0.1, 0.05, 0.35, 64)]},
        "lobes": [*upper, *((x, -y) for x, y in reversed(upper))],
    }
    for name, outline in outlines.items():
        (folder / f"{name}.json").write_text(json.dumps(outline))
    shutil.copy(ROOT / "examples/L.json", folder)
    circles = '<circle cx="-1.2" r="1"/><circle cx="1.2" r="1"/>'
    (folder / "disks.svg").write_text(f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="-3 -3 6 6">{circles}</svg>')
    x, y = np.meshgrid(*[np.linspace(-1, 1, 5)] * 2)
    at = np.arange(x.size).reshape(x.shape)
    squares = np.stack([at[:-1, :-1], at[:-1, 1:], at[1:, 1:], at[1:, :-1]], axis=-1).reshape(-1, 4)
    cells = squares[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
    points = np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()])
    tags = 1 + (points[cells].mean(axis=1)[:, :2].prod(axis=1) > 0)
    meshio.Mesh(points, [("triangle", cells)], cell_data={"tags": [tags]}).write(folder / "checkerboard.vtu")


def _kernels() -> int:
    return len(list(Path(os.environ["PYOP2_CACHE_DIR"]).rglob("*.so")))


def timed(tree: Path, case: str, folder: Path, limit: float | None = None) -> tuple[float, dict | None]:
    """The seconds, and the last entry unless it was stopped. A run that had to compile is repeated."""
    command = [sys.executable, "-P", "-m", "plapeig", *REQUESTS[case].split(), "--json", "--quiet", "--no-checkpoint"]
    variables = os.environ | {"PYTHONPATH": str(tree / "study")}
    if case == "cold":
        empty = Path(tempfile.mkdtemp(dir=folder))
        variables |= no_kernels(empty) | {"XDG_CACHE_HOME": str(empty)}
    while True:
        kernels = _kernels()
        started = time.perf_counter()
        try:
            done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, timeout=limit)
            summary = json.loads(done.stdout)
            entry = (summary.get("eigenpairs") or summary["solutions"])[-1]
        except subprocess.TimeoutExpired:
            entry = None
        if kernels == _kernels():
            return time.perf_counter() - started, entry


def main(cases: list[str]) -> int:
    rows = []
    failed = False
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_inputs(folder)
        release = exported(RELEASE, folder)
        for case in cases:
            now, ours = timed(ROOT, case, folder)
            before, theirs = timed(release, case, folder, PATIENCE * now)
            if ours and theirs and ours["converged"] and theirs["converged"]:
                tol = float(REQUESTS[case].rpartition(" ")[2])
                failed |= abs(ours["eigenvalue"] / theirs["eigenvalue"] - 1) > tol
            failed |= before / now < LEAST_RATIOS.get(case, 2)
            over = "" if theirs else "over "
            rows.append((case, f"{over}{before:.0f} s", f"{now:.1f} s", f"{over}{before / now:.1f}"))
            print(*rows[-1], file=sys.stderr, flush=True)
    table(("case", "the release", "now", "ratio"), *rows)
    return int(failed)


if __name__ == "__main__":
    if not set(sys.argv[1:]) <= REQUESTS.keys():
        sys.exit(f"The cases are {', '.join(REQUESTS)}.")
    sys.exit(main(sys.argv[1:] or list(REQUESTS)))
