"""How much of Newton's step is taken."""

from firedrake.petsc import PETSc

# Quadratic backtracking with the paper's sufficient decrease.
LINE_SEARCH = {"snes_linesearch_type": "bt", "snes_linesearch_order": 2, "snes_linesearch_alpha": 1e-3}
# A decrease of the objective below this is round-off, and the line search must not judge it.
OBJECTIVE_NOISE = 1e-12
# Relative to the peak of u. Where u is flat the weights all but vanish, and Newton's step can be 1e100 times u.
LONGEST_STEP = 0.5


def shorten(x: PETSc.Vec, step: PETSc.Vec) -> bool:
    """Bring a step within reach of the line search, which accepts its last trial however bad that is."""
    excess = step.norm(PETSc.NormType.INFINITY) / (LONGEST_STEP * x.norm(PETSc.NormType.INFINITY))
    if excess > 1:
        step.scale(1 / excess)
    return bool(excess > 1)
