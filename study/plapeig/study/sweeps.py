"""The experiments that the `extended` target reads, and the role that each of their cases has there."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

from plapeig.errors import InputError
from plapeig.experiments.cases import Case
from plapeig.experiments.workflow import Experiments


def _robin(case: Case) -> str:
    """Without a Robin condition the boundary is Dirichlet, which is the limit of a large β."""
    β = case.varied["robin"].value
    return f"robin:{case.source.given}:{'inf' if β is None else format(β, 'g')}"


def _by_name(part: str, case: Case) -> str:
    name = case.varied["domain"].text
    return f"{part}:{name.partition(',')[0]}:{name}"


def _drum(case: Case) -> str:
    return f"drum:{case.varied['domain'].text.removeprefix('drum ')}:{case.p:g}"


_ROLES: dict[str, Callable[[Case], str]] = {
    "robin": _robin,
    "second": lambda case: f"second:{case.varied['domain'].text}",
    "range": lambda case: f"range:{case.varied['domain'].text}",
    "calibration": partial(_by_name, "known"),
    "enclosures": partial(_by_name, "enclosed"),
    "drums-linear": _drum,
    "drums": _drum,
}


def outcomes_by_role(experiments: Experiments) -> dict[str, list[str]]:
    found = defaultdict(list)
    for name, role_of in _ROLES.items():
        if name not in experiments:
            raise InputError(f"the extended target needs experiments/{name}.yaml. Restore it with 'plapeig init'.")
        for case, outcome in zip(experiments[name].cases.values(), experiments.outcomes(name), strict=True):
            found[role_of(case)].append(outcome)
    return dict(found)
