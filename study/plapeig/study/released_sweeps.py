"""The sweeps of `extended` for a folder of release 0.4.0 or before, which has them in extended.yaml."""

import math
from typing import Any

from plapeig.study.plan import Plan

# For a configuration that does not say.
RANGE = {"p": [1, 1.05, 1.5, 3, 10, math.inf], "tol": 3e-2}
PROBLEMS = {"robin": {"beta": [0.1, 10], "p": [3], "tol": 1e-3}, "second": {"p": [2, 3, 6], "tol": 1e-2}}
DRUMS = {"p": [2, 3], "count": 3, "tol": 1e-3}
# Gordon, Webb and Wolpert's, each of seven right isosceles triangles with legs 1.
DRUM_OUTLINES = {
    1: [[0, 0], [0, 1], [2, 3], [2, 2], [3, 2], [2, 1], [1, 1], [1, 0]],
    2: [[1, 0], [0, 1], [0, 2], [2, 2], [2, 3], [3, 2], [2, 1], [1, 1]],
}


def added(plan: Plan, parts: dict[str, Any]) -> dict[str, str]:
    """Their solves, by role."""
    whole_range = parts.get("range", RANGE)
    roles = {
        f"range:{name}": plan.add_adaptive(name, **whole_range) for name in ("disk", "square", "L-shape", "hemisphere")
    }
    roles |= {f"known:{case['domain']}:{n}": plan.add_adaptive(**case) for n, case in enumerate(parts["known"])}
    roles |= _add_problems(plan, **parts.get("problems", PROBLEMS))
    return roles | _add_drums(plan, **parts.get("drums", DRUMS))


def _add_drums(plan: Plan, p: list[float], count: int, tol: float) -> dict[str, str]:
    """At p = 2, where they must agree, a far tighter tolerance costs little."""
    roles = {}
    for number, outline in DRUM_OUTLINES.items():
        mesh = plan.add_mesh(f"drum-{number}", {"name": f"drum {number}", "polygon": outline}, 1000, size=0.3)
        for each in p:
            name, accuracy = f"{mesh}-p{each:g}".replace(".", "_"), tol * (1e-4 if each == 2 else 1)
            roles[f"drum:{number}:{each:g}"] = plan.add_case(name, mesh, [each], tol=accuracy, count=count)
    return roles


def _add_problems(plan: Plan, robin: dict[str, Any], second: dict[str, Any]) -> dict[str, str]:
    roles = {}
    for domain in ("disk", "square"):
        held = plan.builtin_mesh(domain, 2)
        for β in (*robin["beta"], math.inf):
            name, source = (
                f"{domain}-robin-{β:g}".replace(".", "_").replace("+", ""),
                {"builtin": domain, "name": domain},
            )
            mesh = held if β == math.inf else plan.add_mesh(name, source, plan.meshes[held].cells, refine=2, robin=β)
            roles[f"robin:{domain}:{β:g}"] = plan.add_case(name, mesh, robin["p"], tol=robin["tol"])
        roles[f"second:{domain}"] = plan.add_case(f"{domain}-second", held, second["p"], tol=second["tol"], index=2)
    return roles
