"""The default method: damped Newton under PETSc SNES, and its steps in p."""

from plapeig.solver.newton.damping import shorten
from plapeig.solver.newton.iteration import Newton
from plapeig.solver.newton.marching import NewtonStage
from plapeig.solver.newton.prediction import extrapolate

__all__ = ["Newton", "NewtonStage", "extrapolate", "shorten"]
