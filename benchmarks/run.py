"""Speed and scale, side by side in one run: ./run python benchmarks/run.py [--jobs N]

Every time is that of a whole process on one core, with its kernels already compiled. See docs/performance.md.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from plapeig.study.analysis.report import hardware
from plapeig.study.plan import CURVE_P

HERE = Path(__file__).parent
AGREEMENT = 1e-6


@dataclass(frozen=True)
class Measurement:
    seconds: float
    megabytes: float
    output: str

    @property
    def eigenvalue(self) -> float:
        """At the last p."""
        if self.output.startswith("{"):
            return json.loads(self.output)["eigenpairs"][-1]["eigenvalue"]
        return float(self.output.splitlines()[-1].split()[3])


def measure(command: list[str]) -> Measurement:
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=output)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if status:
            sys.exit(f"{' '.join(command)} failed")
        output.seek(0)
        print(f"{seconds:7.1f} s  {' '.join(command[-12:])}", file=sys.stderr)
        return Measurement(seconds, usage.ru_maxrss * 1024 / 1e6, output.read())


def solve(domain: str, level: int, *options: object) -> list[str]:
    words = [
        "-m",
        "plapeig",
        "solve",
        domain,
        "--quiet",
        "--json",
        "--quadrature",
        "paper",
        "--refine",
        level,
        *options,
    ]
    return [sys.executable, *map(str, words)]


def build_peer(folder: Path) -> str:
    for command in (["cmake", "-S", HERE / "peer", "-B", folder, "-DCMAKE_BUILD_TYPE=Release"], ["make", "-C", folder]):
        if subprocess.run(list(map(str, command)), stdout=subprocess.DEVNULL).returncode:
            sys.exit("The baseline needs deal.II: apt-get install --no-install-recommends libdeal.ii-dev cmake")
    return str(folder / "paper_method")


def table(*rows: tuple[object, ...]) -> None:
    lines = [rows[0], ("---",) * len(rows[0]), *rows[1:]]
    print("\n".join(f"| {' | '.join(map(str, line))} |" for line in lines), end="\n\n", flush=True)


def report(found: dict[str, Measurement], level: int) -> None:
    rows = []
    for name, title, baseline in (
        ("disk", f"λ_100, disk, {5 * 4**level:,} cells", "disk"),
        ("square", f"λ_100, square, {4**level:,} cells", "square"),
        ("curve", f"{len(CURVE_P)} values of p, that disk", "disk"),
    ):
        peer, paper, newton = found[f"{baseline} peer"], found.get(f"{baseline} paper"), found[name]
        if (gap := max(abs(run.eigenvalue / peer.eigenvalue - 1) for run in (paper, newton) if run)) > AGREEMENT:
            sys.exit(f"{title}: the answers differ by {gap:.1e}")
        times = (f"{run.seconds:.1f} s" if run else "not run" for run in (peer, paper, newton))
        rows.append((title, *times, f"{peer.seconds / newton.seconds:.1f}", f"{gap:.0e}"))
    table(("case", "deal.II", "`paper`", "`newton`", "deal.II / `newton`", "λ differs by"), *rows)
    first, sizes = found["disk"], [found[name] for name in ("disk", "finer", "finest")]
    table(
        ("cells", "seconds", "growth", "peak MB", "growth"),
        *(
            (
                f"{5 * 4 ** (level + n):,}",
                f"{run.seconds:.1f}",
                f"{run.seconds / first.seconds:.1f}",
                f"{run.megabytes:.0f}",
                f"{run.megabytes / first.megabytes:.1f}",
            )
            for n, run in enumerate(sizes)
        ),
    )
    one, two = found["finer"], found["ranks"]
    print(
        f"Two ranks on {5 * 4 ** (level + 1):,} cells: {two.seconds:.1f} s, {one.seconds / two.seconds:.2f} times as "
        f"fast as one, and λ differs by {abs(two.eigenvalue / one.eigenvalue - 1):.0e}.\n"
    )
    costs = json.loads(found["breakdown"].output)
    unit = costs.pop("one factorisation")
    parts = ((name, f"{seconds:.2f}", f"{seconds / unit:.1f}") for name, seconds in costs.items())
    table(("part of the first case", "seconds", "in factorisations of its mesh"), *parts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="meshes with 1/64 of the cells, to try the benchmark out")
    parser.add_argument("--short", action="store_true", help="skip the longest run, our `paper` method on the disk")
    parser.add_argument("--jobs", type=int, default=1, help="serial measurements to run at once, each on its own core")
    parser.add_argument("--build", type=Path, default=Path("results/benchmark"), help="where to build the baseline")
    options = parser.parse_args()
    peer, level = build_peer(options.build), 4 if options.quick else 7
    measure(solve("disk", 3, "--p", 3))
    # Longest first, so that the cores finish together.
    commands = {
        "disk paper": solve("disk", level, "--p", 100, "--method", "paper"),
        "disk peer": [peer, "disk", str(level), "100", "1"],
        "square paper": solve("square", level, "--p", 100, "--method", "paper", "--dp", 0.25),
        "square peer": [peer, "square", str(level), "100", "0.25"],
        "finest": solve("disk", level + 2, "--p", 100),
        "curve": solve("disk", level, "--p", *CURVE_P),
        "finer": solve("disk", level + 1, "--p", 100),
        "disk": solve("disk", level, "--p", 100),
        "square": solve("square", level, "--p", 100),
        "breakdown": [sys.executable, str(HERE / "breakdown.py"), str(level)],
    }
    if options.short:
        del commands["disk paper"]
    with ThreadPoolExecutor(options.jobs) as pool:
        found = dict(zip(commands, pool.map(measure, commands.values()), strict=True))
    found["ranks"] = measure(["mpiexec", "--oversubscribe", "-n", "2", *commands["finer"]])
    print(f"{hardware()}; {options.jobs} at a time.\n")
    report(found, level)


if __name__ == "__main__":
    main()
