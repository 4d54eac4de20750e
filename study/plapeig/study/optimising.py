"""The step that looks for the best polygon from seeded random starts, and compares it with the regular one."""

import json
import time
from pathlib import Path

import numpy as np


def polygon(corners: int, seed: int | None = None) -> np.ndarray:
    """Of unit area, and regular without a seed. A random one need not be convex."""
    random = np.random.default_rng([corners, seed or 0])
    turn, stretch = (seed is not None) * random.uniform(-0.4, 0.4, (2, corners))
    points = (1 + stretch) * np.exp(2j * np.pi * (np.arange(corners) + turn) / corners)
    points /= np.sqrt((points.conj() * np.roll(points, -1)).imag.sum() / 2)
    return np.column_stack([points.real, points.imag])


def irregularity(outline: np.ndarray) -> float:
    """The largest distance of a corner from that of the nearest regular polygon, over the circumradius."""
    points = (outline - outline.mean(axis=0)) @ [1, 1j]
    regular = np.exp(2j * np.pi * np.arange(len(points)) / len(points))
    fit = np.mean(points / regular)
    return float(np.abs(points / fit - regular).max())


def best_polygon(corners: int, p: float, starts: int, tol: float, output: dict[str, Path]) -> None:
    from plapeig import provenance
    from plapeig.api import solve
    from plapeig.errors import ConvergenceError
    from plapeig.files import FORMAT_VERSION, write_text
    from plapeig.geometry.formats.outlines.outline import Polygon
    from plapeig.optimisation.api import optimise

    started, runs = time.perf_counter(), []
    (regular,) = solve(Polygon(polygon(corners)), p, tol=tol, size=0.15)
    if not regular.converged:
        raise ConvergenceError(p, str(regular.message), "")
    for seed in range(starts):
        optimum = optimise(Polygon(start := polygon(corners, seed)), p, polygon=True, tol=tol)
        spread = {"irregularity_at_start": irregularity(start), "irregularity": irregularity(optimum.outline)}
        runs.append({"seed": seed} | optimum.summary() | spread)
    record = {
        "format_version": FORMAT_VERSION,
        "corners": corners,
        "regular": {"eigenvalue": regular.eigenvalue, "error_estimate": regular.error_estimate},
        "runs": runs,
        "provenance": provenance.record({"p": p, "tol": tol}, time.perf_counter() - started, ranks=1),
    }
    write_text(output["json"], json.dumps(record))
