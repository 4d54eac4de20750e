"""A certificate as it is stored: which problems can have one, and what it proves."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from functools import cached_property

import numpy as np

from plapeig import checker
from plapeig.checker import ENDS, Posed, Rejected, Witness
from plapeig.geometry.domain import Level
from plapeig.geometry.mesh import Mesh
from plapeig.geometry.mesh.refine import refine
from plapeig.geometry.mesh.topology import facets, find_rows

LEAST_P = 1.2
LARGEST_P = 100
# A stated interval is this much wider than the one that was proved, so that another processor's rounding proves it too.
WIDENING = 1e-10


def obstacle(level: Level) -> str | None:
    """What this mesh has that no certificate covers."""
    mesh = level.mesh
    if mesh.shape != "triangle":
        return {1: "an interval", 2: "quadrilaterals", 3: "a volume"}[mesh.dimension]
    for name, weight in level.weights.items():
        if weight.function or np.ptp(weight.values, axis=1).any():
            return f"a --{name} that is a function, or varies within a cell"
    posed = posed_by(level)
    on_lines = np.unique(posed.cells[:, ENDS][posed.dirichlet])
    if np.setdiff1d(np.intersect1d(np.flatnonzero(level.constrained), posed.cells), on_lines).size:
        return "a Dirichlet point"
    if facets(mesh)[1].max() > 2:
        return "an edge with more than two cells"
    return None


def posed_by(level: Level) -> Posed:
    """Cells that lie in the Dirichlet set are no part of the domain."""
    held = dict(level.dirichlet.closure())
    cells = level.mesh.cells
    free = find_rows(held.get("triangle", cells[:0]), cells) < 0
    sides = cells[free][:, ENDS].reshape(-1, 2)
    dirichlet = find_rows(held.get("interval", sides[:0]), sides) >= 0
    is_outer = facets(level.mesh)[1].reshape(-1, 3)[free][:, [1, 2, 0]].ravel() == 1
    β = level.β_at(sides) * is_outer
    a, ρ = (
        level.weights[name].values[free, 0].astype(float) if name in level.weights else np.ones(free.sum())
        for name in ("stiffness", "density")
    )
    return Posed(level.mesh.vertices, cells[free].astype(int), dirichlet.reshape(-1, 3), β.reshape(-1, 3), a, ρ)


def is_refinement(fine: Level, coarse: Level) -> bool:
    """Whether both pose one problem, as the uniform refinements of a mesh do. Vertices may differ by their rounding."""
    if obstacle(fine) or obstacle(coarse) or not len(coarse.mesh.cells):
        return False
    while len(coarse.mesh.cells) < len(fine.mesh.cells):
        coarse = coarse.refined(refine(coarse.mesh))
    one = posed_by(fine)
    other = posed_by(coarse)
    if one.vertices.shape != other.vertices.shape:
        return False
    moved = np.linalg.norm(one.vertices - other.vertices, axis=1).max()
    names = (item.name for item in fields(Posed) if item.name != "vertices")
    same = all(np.array_equal(getattr(one, name), getattr(other, name)) for name in names)
    return same and bool(moved <= checker.VERTEX_ERROR / 4 * np.abs(one.vertices).max())


@dataclass(frozen=True, eq=False)
class Certificate:
    """`level` is the mesh of the results, or one of which that is a uniform refinement."""

    level: Level
    witness: Witness

    @cached_property
    def _posed(self) -> Posed:
        if found := obstacle(self.level):
            raise Rejected(f"the problem has {found}")
        return posed_by(self.level)

    def lower_root(self, p: float, aim: float) -> float:
        """At most λ₁^(1/p). It is not refined beyond `aim`. Raises `Rejected`."""
        return checker.lower_root(self._posed, self.witness, p, aim)

    def upper_root(self, p: float) -> float:
        """At least λ₁^(1/p). Raises `Rejected`."""
        return checker.upper_root(self._posed, self.witness, p)

    def packed(self, prefix: str) -> dict[str, np.ndarray]:
        arrays = {prefix + _ASCII.get(name, name): np.asarray(value) for name, value in vars(self.witness).items()}
        return arrays | self.level.mesh.packed(prefix) | self.level.packed(prefix)

    @staticmethod
    def unpacked(arrays: Mapping[str, np.ndarray], prefix: str) -> "Certificate | None":
        if not any(name.startswith(prefix) for name in arrays):
            return None
        stored = {item.name: arrays[prefix + _ASCII.get(item.name, item.name)] for item in fields(Witness)}
        numbers = {name: float(stored.pop(name)) for name in ("scale", "accuracy")}
        level = Level.unpacked(Mesh.unpacked(arrays, prefix), arrays, prefix)
        return Certificate(level, Witness(**stored, **numbers))  # type: ignore[arg-type]


_ASCII = {"φ": "phi"}


def powers(interval: list[float], p: float) -> list[float] | None:
    """The interval of λ, rounded outwards, from that of its root. None if it does not fit a double."""
    low, high = interval
    if any(end and not -307 < p * math.log10(end) < 308.25 for end in interval):
        return None
    return [low**p * (1 - checker.ROUNDING), high**p * (1 + checker.ROUNDING)]


def written(interval: list[float]) -> str:
    """Rounded outwards, to two digits more than the ends share."""
    low, high = interval
    digits = 2 + math.ceil(-math.log10(max(1 - low / high, 1e-13)))
    ends = (Context(digits, way).create_decimal(end) for end, way in ((low, ROUND_FLOOR), (high, ROUND_CEILING)))
    return "[{:g}, {:g}]".format(*ends)


def enclosed(root_interval: list[float], p: float) -> str:
    if interval := powers(root_interval, p):
        return f"the eigenvalue lies in {written(interval)}"
    return f"the root lies in {written(root_interval)}"
