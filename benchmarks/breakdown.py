"""Where the time of one solve on the disk goes, as JSON. run.py calls this with the level."""

import json
import sys
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

started = time.perf_counter()
from plapeig import parallel  # noqa: E402

parallel.prepare_process()
from plapeig import api, running  # noqa: E402
from plapeig.solver import driver  # noqa: E402, F401
from plapeig.solver.backend import lean  # noqa: E402
from plapeig.solver.fem import quotient  # noqa: E402
from plapeig.solver.newton import linear, relaxation  # noqa: E402

costs: dict[str, Any] = Counter({"imports": time.perf_counter() - started})


def timed(owner: Any, name: str, part: str) -> None:
    function: Callable[..., Any] = getattr(owner, name)

    def wrapper(*args: Any, **kwargs: Any) -> Any:
        before = time.perf_counter()
        result = function(*args, **kwargs)
        costs[part] += time.perf_counter() - before
        return result

    setattr(owner, name, wrapper)


timed(running, "prepare", "refining the mesh")
timed(lean, "lean_mesh", "building Firedrake's meshes")
timed(linear, "negative_eigenvalues", "factorisations, on all levels")
timed(relaxation.Relaxation, "apply", "nonlinear Gauss–Seidel")
for method in ("energy", "mass", "residual", "assemble_matrix"):
    timed(quotient.Quotient, method, "assembly")
api.solve("disk", 100, refine=int(sys.argv[1]), quadrature="paper")
whole = time.perf_counter() - started
rest = {"triangular solves and the rest": whole - sum(costs.values()), "all": whole}
print(json.dumps(dict(costs) | rest))
