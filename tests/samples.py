"""Small meshes, and ways to save and compare them."""

import os
import random
import sys
import time
from pathlib import Path

import numpy as np

from plapeig.geometry.mesh import simplex_measures
from plapeig.geometry.prepare import MeshOptions, prepare

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
PLAPEIG = (sys.executable, "-m", "plapeig")
L_SHAPE = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]


def grid(columns, rows=None):
    """The unit square in quadrilaterals."""
    rows = rows or columns
    x, y = np.meshgrid(np.linspace(0, 1, columns + 1), np.linspace(0, 1, rows + 1))
    at = np.arange(x.size).reshape(x.shape)
    cells = np.stack([at[:-1, :-1], at[:-1, 1:], at[1:, 1:], at[1:, :-1]], axis=-1).reshape(-1, 4)
    return np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)]), cells


def triangles(columns, rows=None):
    vertices, cells = grid(columns, rows)
    return vertices, cells[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)


def moebius(across):
    flat, cells = grid(24, across)
    angle, offset = 2 * np.pi * flat[:, 0], flat[:, 1] - 0.5
    radius = 2 + offset * np.cos(angle / 2)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), offset * np.sin(angle / 2)]), cells


def obj(vertices, faces):
    lines = [f"v {x!r} {y!r} {z!r}" for x, y, z in np.asarray(vertices, dtype=float).tolist()]
    return "\n".join(lines + ["f " + " ".join(str(corner + 1) for corner in face) for face in faces]) + "\n"


def outline(source, **options):
    """What decides the eigenvalue of a small mesh: its shape, its counts and its size."""
    level = prepare(source, MeshOptions(**options)).finest
    mesh = level.mesh
    size = simplex_measures(mesh.vertices[mesh.triangles()]).sum()
    return mesh.shape, len(mesh.cells), len(mesh.vertices), int(level.held.sum()), round(float(size), 6)


def latex_document(*tables):
    inputs = "".join(rf"\input{{{table}}}" for table in tables)
    return rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{inputs}\end{{document}}"


def kill_after(process, folder, finished, how):
    while len(list(folder.glob("**/0-[0-9]*.npz"))) < finished:
        assert process.poll() is None, process.communicate()
        time.sleep(0.002)
    time.sleep(random.Random(finished).uniform(0, 0.03))
    os.killpg(process.pid, how)
    process.communicate(timeout=60)
    assert process.returncode != 0


def cubes(across):
    """The unit cube in hexahedra."""
    flat, faces = grid(across)
    vertices = np.vstack([flat + np.array([0, 0, layer / across]) for layer in range(across + 1)])
    layers = [np.hstack([faces, faces + len(flat)]) + layer * len(flat) for layer in range(across)]
    return vertices, np.vstack(layers)


def side_by_side(*meshes):
    starts = np.cumsum([0, *(len(vertices) for vertices, _ in meshes)])
    cells = [rows + start for (_, rows), start in zip(meshes, starts, strict=False)]
    return np.vstack([vertices for vertices, _ in meshes]), np.vstack(cells)


def moved(mesh, by, scale=1):
    return scale * mesh[0] + np.array(by), mesh[1]
