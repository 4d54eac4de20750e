"""The `plapeig` command."""

from plapeig.cli.common import BAD_INPUT, FAILED, NOT_CONVERGED
from plapeig.cli.dispatch import main, parser, run
from plapeig.cli.solve import petsc_options

__all__ = ["BAD_INPUT", "FAILED", "NOT_CONVERGED", "main", "parser", "petsc_options", "run"]
