"""Speed against deal.II, side by side in one run: ./run python benchmarks/run.py [--jobs N]

Every time is that of a whole process on one core, with its kernels already compiled. See docs/performance.md.
"""

import argparse
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from measuring import Measurement, difference, measure, on_builtin, table

from plapeig.study.analysis.report import hardware
from plapeig.study.plan import CURVE_P

HERE = Path(__file__).parent


def build_peer(folder: Path) -> str:
    for command in (["cmake", "-S", HERE / "peer", "-B", folder, "-DCMAKE_BUILD_TYPE=Release"], ["make", "-C", folder]):
        if subprocess.run(list(map(str, command)), stdout=subprocess.DEVNULL).returncode:
            sys.exit("The baseline needs deal.II: apt-get install --no-install-recommends libdeal.ii-dev cmake")
    return str(folder / "paper_method")


def report(found: dict[str, Measurement], level: int) -> None:
    titles = {
        "disk": f"λ_100, disk, {5 * 4**level:,} cells",
        "disk curve": f"{len(CURVE_P)} values of p, that disk",
        "disk paper": "λ_100, that disk, `--method paper`",
        "square": f"λ_100, square, {4**level:,} cells",
        "square paper": "λ_100, that square, `--method paper`",
    }
    pairs = [(title, found[f"{name.split()[0]} peer"], found[name]) for name, title in titles.items() if name in found]
    table(
        ("case", "deal.II", "plapeig", "ratio", "λ differs by"),
        *(
            (title, f"{a.seconds:.1f} s", f"{b.seconds:.1f} s", f"{a.seconds / b.seconds:.1f}", difference(a, b))
            for title, a, b in pairs
        ),
    )
    costs = json.loads(found["breakdown"].output)
    table(("part of the first case", "seconds"), *((name, f"{seconds:.2f}") for name, seconds in costs.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="meshes with 1/64 of the cells, to try the benchmark out")
    parser.add_argument("--short", action="store_true", help="skip the square, and our `paper` method")
    parser.add_argument("--jobs", type=int, default=1, help="serial measurements to run at once, each on its own core")
    parser.add_argument("--build", type=Path, default=Path("results/benchmark"), help="where to build the baseline")
    options = parser.parse_args()
    peer, level = build_peer(options.build), 4 if options.quick else 7
    measure(on_builtin("disk", 5, "--p", 3))
    # Longest first, so that the cores finish together.
    commands = {
        "disk paper": on_builtin("disk", level, "--p", 100, "--method", "paper"),
        "disk peer": [peer, "disk", str(level), "100", "1"],
        "square paper": on_builtin("square", level, "--p", 100, "--method", "paper", "--dp", 0.25),
        "square peer": [peer, "square", str(level), "100", "0.25"],
        "disk curve": on_builtin("disk", level, "--p", *CURVE_P),
        "disk": on_builtin("disk", level, "--p", 100),
        "square": on_builtin("square", level, "--p", 100),
        "breakdown": [sys.executable, str(HERE / "breakdown.py"), str(level)],
    }
    if options.short:
        commands = {name: each for name, each in commands.items() if "square" not in name and "paper" not in name}
    with ThreadPoolExecutor(options.jobs) as pool:
        found = dict(zip(commands, pool.map(measure, commands.values()), strict=True))
    print(f"{hardware()}; {options.jobs} at a time.\n")
    report(found, level)


if __name__ == "__main__":
    main()
