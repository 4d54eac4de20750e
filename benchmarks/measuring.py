"""The time and peak memory of whole processes, and tables of them."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

AGREEMENT = 1e-6


@dataclass(frozen=True)
class Measurement:
    """`megabytes` is the peak of the largest process."""

    seconds: float
    megabytes: float
    output: str

    @property
    def eigenvalue(self) -> float:
        """At the last p."""
        if self.output.startswith("{"):
            return json.loads(self.output)["eigenpairs"][-1]["eigenvalue"]
        return float(self.output.splitlines()[-1].split()[3])


def measure(command: list[str], folder: Path | None = None, **variables: str) -> Measurement:
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, cwd=folder, env=os.environ | variables)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if status:
            sys.exit(f"{' '.join(command)} failed")
        output.seek(0)
        print(f"{seconds:7.1f} s  {' '.join(command[-12:])}", file=sys.stderr)
        return Measurement(seconds, usage.ru_maxrss * 1024 / 1e6, output.read())


def solve(domain: object, *options: object) -> list[str]:
    words = ["-P", "-m", "plapeig", "solve", domain, "--quiet", "--json", *options]
    return [sys.executable, *map(str, words)]


def on_builtin(domain: str, level: int, *options: object) -> list[str]:
    return solve(domain, "--quadrature", "paper", "--refine", level, *options)


def difference(one: Measurement, other: Measurement) -> str:
    if (gap := abs(one.eigenvalue / other.eigenvalue - 1)) > AGREEMENT:
        sys.exit(f"the answers {one.eigenvalue} and {other.eigenvalue} differ by {gap:.1e}")
    return f"{gap:.0e}"


def table(*rows: tuple[object, ...]) -> None:
    lines = [rows[0], ("---",) * len(rows[0]), *rows[1:]]
    print("\n".join(f"| {' | '.join(map(str, line))} |" for line in lines), end="\n\n", flush=True)
