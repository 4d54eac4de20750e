"""Damped Newton iteration under PETSc SNES, and the objectives, step rules and linear solvers that it is given."""

from plapeig.moved import forwarded

__getattr__ = forwarded(__name__)
