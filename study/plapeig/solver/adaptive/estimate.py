"""The error estimate of an adaptive solve. Eigenpairs, the modes at p = 2 and boundary value problems share it.

It is hierarchical: the problem is solved in two degrees on one mesh, and the error is a multiple of the *drop* between
them, plus the errors that both degrees share. All errors are relative, in λ or in the energy.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plapeig.geometry.domain.level import Level

# The error is at least so many drops, since some remains in the higher degree.
LEAST_FACTOR = 2.0
# The margin on a factor that was measured from earlier meshes, or predicted for a corner.
FACTOR_MARGIN = 1.4
# The factor is measured against a mesh whose drop was so many times this one's. A lesser fall is mostly noise.
TELLING_FALL = 3.0
# The first mesh is the last that can be compared with, so almost any fall will do.
TELLING_FALL_FROM_FIRST = 1.05
# On a first mesh, the error may be so many drops. That is enough even beside a Dirichlet point.
UNCALIBRATED = 50.0
# The same where the corners are the only strong singularities, since those are counted by themselves.
CORNERS_ONLY = 3.0
# The solves do not resolve a smaller drop.
LEAST_DROP = 2e-12
# An error in log λ beyond this says only that λ is unknown, and its exponential could overflow.
LARGEST_LOGARITHM = 5
# Where the geometry and round-off take more of the tolerance than this, refinement cannot meet the rest.
MOST_IRREDUCIBLE = 0.9

ByCell = np.ndarray | float


@dataclass(frozen=True, eq=False)
class Evidence:
    """What one mesh shows. `drop` is in the natural logarithm of the value. The rest are as in `Estimate`."""

    dofs: int
    log10_value: float
    drop: float
    corners: ByCell = 0.0
    ridge: ByCell = 0.0
    geometry: float = 0.0
    sampling: ByCell = 0.0
    regularisation: float = 0.0
    round_off: float = 0.0

    @property
    def missed_by_drop(self) -> np.ndarray:
        """Each cell's part of the errors that the drop misses, and that refining the cell would lessen."""
        return np.asarray(self.corners + self.ridge + self.sampling)


@dataclass(frozen=True)
class Estimate:
    """The parts of the error, which add up to `total`.

    :param discretisation: A multiple of the drop.
    :param corners: What the drop misses at singular corners, where a higher degree gains little.
    :param ridge: The cost of a sharp ridge or peak of u that has snapped to the mesh.
    :param geometry: That of the curved cells and of gaps that were closed, or of loads that do not balance.
    :param sampling: That of taking weights, data and the metric of a built-in domain as polynomials on each cell.
    :param regularisation: That of the source term or the smoothing, and of a losing lobe that might yet win.
    :param round_off: That of a matrix that is nearly singular.
    """

    discretisation: float
    corners: float
    ridge: float
    geometry: float
    sampling: float
    regularisation: float
    round_off: float

    @property
    def of_mesh(self) -> float:
        """The parts that fall with the size of the cells."""
        return self.discretisation + self.corners + self.ridge + self.sampling

    @property
    def reducible(self) -> float:
        return self.of_mesh + self.regularisation

    @property
    def irreducible(self) -> float:
        return self.geometry + self.round_off

    @property
    def total(self) -> float:
        return self.reducible + self.irreducible


@dataclass(frozen=True)
class Cycle:
    """One mesh of an adaptive sequence."""

    dofs: int
    log10_value: float
    drop: float
    estimate: Estimate
    seconds: float

    @staticmethod
    def of(evidence: Evidence, estimate: Estimate, seconds: float) -> "Cycle":
        return Cycle(evidence.dofs, evidence.log10_value, evidence.drop, estimate, seconds)

    def stored(self, quantity: str) -> dict[str, float]:
        """As an entry of a result's `cycles`. The quantity is "eigenvalue" or "energy"."""
        parts = self.estimate
        return {
            "dofs": int(self.dofs),
            f"log10_{quantity}": float(self.log10_value),
            "drop": float(self.drop),
            "doubt": parts.regularisation + parts.irreducible,
            "geometric": parts.geometry,
            "round_off": parts.round_off,
            "error_estimate": parts.total,
            "seconds": self.seconds,
        }


def estimate_error(evidence: Evidence, earlier: Sequence[Cycle], kept: float, first_factor: float = 0.0) -> Estimate:
    """The error on one mesh, given the `earlier` ones of its sequence.

    The discretisation error is the drop times a factor, which the earlier meshes calibrate. A first mesh has none, and
    can only be accepted with a `first_factor` added. An estimate that falls faster than the refinement can explain is
    an accident of the mesh, so the share `kept` of the last one stays in any case.
    """
    logarithm = _calibrated_factor(evidence, earlier) * evidence.drop
    discretisation = np.expm1(min(logarithm, LARGEST_LOGARITHM))
    if earlier:
        discretisation = max(discretisation, kept * earlier[-1].estimate.of_mesh)
    return Estimate(
        discretisation=float(discretisation + first_factor * evidence.drop),
        corners=float(np.sum(evidence.corners)),
        ridge=float(np.sum(evidence.ridge)),
        geometry=float(evidence.geometry),
        sampling=float(np.sum(evidence.sampling)),
        regularisation=float(evidence.regularisation),
        round_off=float(evidence.round_off),
    )


def _calibrated_factor(evidence: Evidence, earlier: Sequence[Cycle]) -> float:
    """The error over the drop. Between two meshes, the error has fallen by as much as the value has."""
    for number, cycle in reversed(list(enumerate(earlier))):
        telling = TELLING_FALL if number else TELLING_FALL_FROM_FIRST
        if cycle.drop >= telling * evidence.drop:
            # A drop that refinement has raised is larger than usual for its error, so the mesh before counts too.
            before = earlier[max(number - 1, 0)]
            has_risen = TELLING_FALL / 2 * evidence.drop <= before.drop < cycle.drop
            gauges = [before, cycle] if has_risen else [cycle]
            return max(LEAST_FACTOR, *(FACTOR_MARGIN * _error_over_drop(each, evidence) for each in gauges))
    return LEAST_FACTOR


def _error_over_drop(cycle: Cycle, evidence: Evidence) -> float:
    fall_of_error = np.log(10) * abs(cycle.log10_value - evidence.log10_value)
    return float(fall_of_error / (cycle.drop - evidence.drop))


def first_factor(level: Level, p: float, has_layers: bool = False) -> float:
    """What multiple of the drop is added on a first mesh, which cannot show how much of the error the drop sees."""
    if level.mesh.dimension != 2 or level.weights or "point" in dict(level.dirichlet):
        return UNCALIBRATED
    is_linear_and_planar = p == 2 and len(level.mesh.axes) == 2
    return CORNERS_ONLY if has_layers or is_linear_and_planar else UNCALIBRATED


def goal_for(tol: float, irreducible: float) -> float:
    """What the reducible error is to reach. Where the rest spoils the tolerance, the goal is only to match that."""
    return tol - irreducible if irreducible < MOST_IRREDUCIBLE * tol else irreducible
