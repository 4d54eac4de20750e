"""The peak of the flux against exact values: ./run python benchmarks/peaks.py

The exit status is 1 if `peak_error` is below the true error. See docs/quantities.md.
"""

import logging
import sys

import numpy as np
from measuring import table
from scale import ROOT

import plapeig

# The source is 2. The keyway's peak is Timoshenko's 2a − b, and the triangle's is half its height.
CASES = [
    ("A shaft with a keyway", ROOT / "examples/shaft.svg", 2, 36),
    ("An equilateral triangle", [(0, 0), (2, 0), (1, np.sqrt(3))], 2, np.sqrt(3) / 2),
    ("The disk", "disk", 1.5, 1),
    ("The disk", "disk", 10, 1),
]


def main() -> int:
    logging.getLogger("plapeig").setLevel(logging.ERROR)
    rows = []
    failed = False
    for name, domain, p, exact in CASES:
        cells = []
        for tol in (None, 1e-3, 1e-6):
            solution = plapeig.poisson(domain, p, source=2, tol=tol)[p]
            assert solution.peak_flux is not None and solution.peak_error is not None
            error = abs(solution.peak_flux / exact - 1)
            failed |= error > solution.peak_error + 1e-9
            cells.append(f"{error:.0e} ({solution.peak_error:.0e})")
        rows.append((name, p, *cells))
    table(("true error (estimate)", "p", "default mesh", "`--tol 1e-3`", "`--tol 1e-6`"), *rows)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
