"""What the solver runs on: starting Firedrake, PETSc's options, meshes and linear solvers."""
