"""Errors and rates over a sequence of uniformly refined meshes."""

from itertools import product
from math import factorial

import numpy as np
import pandas as pd

from plapeig.exact import interval
from plapeig.geometry.mesh import Mesh, simplex_measures
from plapeig.geometry.mesh.refine import refine
from plapeig.results.eigenpairs import Eigenpairs
from plapeig.study.analysis import sampling

MEASURES = ("eigenvalue", "l2", "nodal_rms", "sampled_rms")
COLUMNS = ["p", "cells", "eigenvalue", *(f"{name}_{kind}" for name in MEASURES for kind in ("error", "rate"))]


def l2_norms(mesh: Mesh, values: np.ndarray) -> np.ndarray:
    """The L² norm of each column of vertex values."""
    corners, nodal = mesh.vertices[mesh.cells], values[mesh.cells]
    if mesh.shape != "quadrilateral":
        d = mesh.dimension
        squares = (nodal**2).sum(axis=1) + nodal.sum(axis=1) ** 2
        return np.sqrt(simplex_measures(corners) @ squares * factorial(d) / factorial(d + 2))
    total = np.zeros(values.shape[1])
    for s, t in product(0.5 + np.array([-1, 1]) / np.sqrt(12), repeat=2):
        basis = np.array([(1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t])
        tangents = np.array([[t - 1, 1 - t, t, -t], [s - 1, -s, s, 1 - s]]) @ corners
        total += np.linalg.norm(np.cross(tangents[:, 0], tangents[:, 1]), axis=1) / 4 @ (basis @ nodal) ** 2
    return np.sqrt(total)


def _against_reference(results: Eigenpairs, reference: Eigenpairs) -> dict[str, np.ndarray]:
    """After nested interpolation to the reference mesh, but for the paper's measure, which is for quadrilaterals."""
    mesh, coarse = results.mesh, np.column_stack([results.eigenfunction(pair.p) for pair in reference])
    u = coarse
    while len(mesh.cells) < len(reference.mesh.cells):
        step = refine(mesh)
        mesh, u = step.fine, step.prolongation() @ u
    finest = np.column_stack([reference.eigenfunction(pair.p) for pair in reference])
    # A second eigenfunction has either sign.
    signs = np.where((u * finest).sum(axis=0) < 0, -1, 1)
    difference, sampled = signs * u - finest, np.full(len(signs), np.nan)
    if mesh.shape == "quadrilateral":
        sampled = sampling.at_reference_nodes(results.mesh, signs * coarse, reference.mesh, finest)
    ratios = [pair.p * np.log(np.array([pair.root, reference[pair.p].root], dtype=float)) @ [1, -1] for pair in results]
    return {
        "eigenvalue_error": np.abs(np.expm1(ratios)),
        "l2_error": l2_norms(reference.mesh, difference),
        "nodal_rms_error": np.sqrt((difference**2).mean(axis=0)),
        "sampled_rms_error": sampled,
    }


def _against_exact(results: Eigenpairs) -> dict[str, list[float]]:
    points, weights = np.polynomial.legendre.leggauss(24)
    basis = np.array([1 - points, 1 + points]) / 2
    x, cells = results.mesh.vertices[:, 0], results.mesh.cells
    errors: dict[str, list[float]] = {f"{name}_error": [] for name in MEASURES}
    for pair in results:
        u = results.eigenfunction(pair.p)
        difference = u[cells] @ basis - interval.eigenfunction(x[cells] @ basis, pair.p)
        errors["eigenvalue_error"].append(abs((pair.eigenvalue or np.nan) / interval.eigenvalue(pair.p) - 1))
        errors["l2_error"].append(np.sqrt(np.ptp(x[cells], axis=1) / 2 @ difference**2 @ weights))
        errors["nodal_rms_error"].append(np.sqrt(np.mean((u - interval.eigenfunction(x, pair.p)) ** 2)))
        errors["sampled_rms_error"].append(sampling.on_interval(results.mesh, u, pair.p))
    return errors


def table(levels: list[Eigenpairs], exact: bool) -> pd.DataFrame:
    """Errors are against the interval's exact solution, or else against the last level, whose rows have none."""
    parts = []
    for results in levels:
        part = results.table[["p", "eigenvalue"]].astype(float).assign(cells=len(results.mesh.cells))
        if exact:
            part = part.assign(**_against_exact(results))
        elif results is not levels[-1]:
            part = part.assign(**_against_reference(results, levels[-1]))
        parts.append(part)
    rows = pd.concat(parts).sort_values(["p", "cells"], ignore_index=True)
    before = rows.groupby("p").shift()
    halvings = np.log2(rows["cells"] / before["cells"]) / levels[0].mesh.dimension
    for name in MEASURES:
        error = f"{name}_error"
        rows[f"{name}_rate"] = (
            np.log2(before[error].where(before[error] > 0) / rows[error].where(rows[error] > 0)) / halvings
        )
    return rows[COLUMNS]
