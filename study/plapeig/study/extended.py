"""The plan of the `extended` target."""

import math
from typing import Any

from plapeig.geometry.builtin import BUILTINS
from plapeig.study.plan import Plan

POLYGONS = ("square", "triangle", "L-shape")
FIGURES = ("convergence", "meshes", "limit", "range")
LIMIT_DOMAINS = ("interval", "disk", "hemisphere", "half-torus")
RANGE_DOMAINS = ("disk", "square", "L-shape", "hemisphere")
SHAPES_P = [1.05, 1.3, 2, 5, 100]
# For a configuration that does not say.
RANGE = {"p": [1, 1.05, 1.5, 3, 10, math.inf], "tol": 3e-2}


def add_extended(plan: Plan) -> dict[str, str]:
    """Add its solves to the plan, and return them by role: `PART:DOMAIN`, or `PART:DOMAIN:NUMBER`."""
    shapes, parts = plan.config["extended"]["shapes"], settings(plan)

    def adaptive(domain: str, p: list[float], tol: float) -> str:
        if domain in BUILTINS:
            mesh = plan.builtin_mesh(domain, 2)
        else:
            source = {"name": domain, "polygon": shapes[domain]["polygon"]}
            mesh = plan.add_mesh(f"extended-{domain}", source, 1000, size=shapes[domain]["size"])
        name = f"{domain}-p{'-'.join(f'{value:g}' for value in p)}-tol{tol:.0e}".replace(".", "_")
        return plan.add_case(name, mesh, p, tol=tol)

    polygons, limit, race = parts["polygons"], parts["limit"], parts["race"]
    roles = {f"polygon:{name}:{p}": adaptive(name, [p], polygons["tol"]) for name in POLYGONS for p in polygons["p"]}
    roles |= {f"limit:{name}": adaptive(name, **limit) for name in LIMIT_DOMAINS}
    roles |= {f"range:{name}": adaptive(name, **parts.get("range", RANGE)) for name in RANGE_DOMAINS}
    roles["shapes:square"] = plan.add_case("square-6-shapes", plan.builtin_mesh("square", 6), SHAPES_P, quadrature=3)
    roles |= {f"known:{case['domain']}:{number}": adaptive(**case) for number, case in enumerate(parts["known"])}
    roles |= {f"adaptive:disk:{number}": adaptive("disk", [race["p"]], tol) for number, tol in enumerate(race["tol"])}
    for level in race["levels"]:
        mesh = plan.builtin_mesh("disk", level)
        roles[f"uniform:disk:{level}"] = plan.add_case(f"{mesh}-p{race['p']}", mesh, [race["p"]], quadrature="paper")
    return roles


def settings(plan: Plan) -> dict[str, Any]:
    extended = plan.config["extended"]
    return extended.get(plan.config["size"], extended["reduced"])
