"""The only code that imports Firedrake. Importing this package starts MPI and PETSc."""

from plapeig.solver.backend.start import start

start()
