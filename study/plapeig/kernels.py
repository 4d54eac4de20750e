"""Tiny solves that between them need the usual kernels. A kernel depends on the kind of cell, degree and rule alone."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from plapeig.api import distance, solve
from plapeig.options import MeshOptions

_L_SHAPE = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
_TENT = [(0, 0, 0), (2, 0, 0), (2, 2, 0), (0, 2, 0), (1, 1, 1)], [(0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)]
_CUBE = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]), [range(8)], "hexahedron"


def _adaptive(domain: Any, p: list[float], **options: Any) -> None:
    logging.getLogger("plapeig").setLevel(logging.ERROR)
    solve(domain, p, tol=0.03, max_dofs=4000, **options)


def _fixed(domain: Any, **options: Any) -> None:
    logging.getLogger("plapeig").setLevel(logging.ERROR)
    solve(domain, [3, 10, 100], **options)
    solve(domain, 3, quadrature="paper", **options)
    distance(domain, MeshOptions(**options))


# The slowest first.
KINDS: list[Callable[[], None]] = [
    partial(_adaptive, _L_SHAPE, [1.5, 2, 3, 50], size=0.5),
    partial(_adaptive, "disk", [1.5, 3, 50]),
    partial(_adaptive, _TENT, [3, 50]),
    partial(_adaptive, "hemisphere", [3, 50]),
    partial(_adaptive, _CUBE, [3]),
    partial(_adaptive, "interval", [3, 50]),
    partial(_fixed, "disk", refine=5),
    partial(_fixed, "hemisphere", refine=3),
    partial(_fixed, _L_SHAPE, size=0.2),
    partial(_fixed, _TENT, refine=3),
    partial(_fixed, "interval"),
]
