"""The plan of the `extended` target, but for its sweeps, which are experiments."""

import math
from typing import Any

from plapeig.study import released_sweeps
from plapeig.study.plan import Plan

POLYGONS = ("square", "triangle", "L-shape")
FIGURES = ("convergence", "meshes", "limit", "range", "problems", "drums")
LIMIT_DOMAINS = ("interval", "disk", "hemisphere", "half-torus")
RANGE_DOMAINS = ("disk", "square", "L-shape", "hemisphere")
SHAPES_P = [1.05, 1.3, 2, 5, 100]
# For a configuration that does not say.
BEST_POLYGONS = {"corners": [5], "p": [3], "starts": 1, "tol": 1e-4}
# For each domain: its perimeter over its area, and the largest radius of two disjoint balls in it.
PROBLEM_DOMAINS = {"disk": (2.0, 0.5), "square": (2.0, 2 - math.sqrt(2))}


def add_extended(plan: Plan) -> dict[str, str]:
    """Add its solves to the plan, and return them by role: `PART:DOMAIN`, or `PART:DOMAIN:NUMBER`."""
    parts, adaptive = settings(plan), plan.add_adaptive
    polygons, limit, race = parts["polygons"], parts["limit"], parts["race"]
    roles = {f"polygon:{name}:{p}": adaptive(name, [p], polygons["tol"]) for name in POLYGONS for p in polygons["p"]}
    roles |= {f"limit:{name}": adaptive(name, **limit) for name in LIMIT_DOMAINS}
    roles["shapes:square"] = plan.add_case("square-6-shapes", plan.builtin_mesh("square", 6), SHAPES_P, quadrature=3)
    roles |= {f"adaptive:disk:{number}": adaptive("disk", [race["p"]], tol) for number, tol in enumerate(race["tol"])}
    for level in race["levels"]:
        mesh = plan.builtin_mesh("disk", level)
        roles[f"uniform:disk:{level}"] = plan.add_case(f"{mesh}-p{race['p']}", mesh, [race["p"]], quadrature="paper")
    return roles | (released_sweeps.added(plan, parts) if "known" in parts else {})


def best_polygons(plan: Plan) -> dict[str, dict[str, Any]]:
    """The arguments of each job of `steps.best_polygon`, by name."""
    given = settings(plan).get("best_polygons", BEST_POLYGONS)
    return {
        f"{corners}-gon-p{p:g}".replace(".", "_"): given | {"corners": corners, "p": p}
        for corners in given["corners"]
        for p in given["p"]
    }


def settings(plan: Plan) -> dict[str, Any]:
    extended = plan.config["extended"]
    return extended.get(plan.config["size"], extended["reduced"])
