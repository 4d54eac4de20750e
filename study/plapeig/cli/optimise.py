"""Find the best shape of a planar domain. Exit status: 0 an optimum, 2 bad input, 3 none was reached."""

import argparse
from typing import Any, TextIO

from plapeig.cli.common import NOT_CONVERGED, add_domain, add_running, default_checkpoints, show
from plapeig.options import OPTIMISE_OPTIONS, OUTPUT, SHAPE


def configure(parser: argparse.ArgumentParser) -> None:
    groups = add_domain(parser, OPTIMISE_OPTIONS)
    groups[SHAPE].add_argument("--p", type=float, required=True, help="The exponent")
    add_running(groups[OUTPUT])


def run(output: TextIO, json: bool = False, quiet: bool = False, **options: Any) -> int:
    from plapeig.optimisation.api import optimise

    options.setdefault("checkpoint", default_checkpoints())
    optimum = optimise(progress=not quiet, **options)
    lines = [f"{'':8}{'eigenvalue':>16}{'est. error':>12}{'area':>16}"]
    for name in ("initial", "final"):
        end = getattr(optimum, name).summary()
        value, error = (
            format(end[key], form) if end[key] else "none"
            for key, form in (("eigenvalue", ".7g"), ("error_estimate", ".1e"))
        )
        lines.append(f"{name:8}{value:>16}{error:>12}{end['area']:>16.9g}")
    verdict = "a local optimum" if optimum.converged else "the best valid shape, and no optimum"
    lines.append(f"After {optimum.iterations} steps, the final shape is {verdict}.")
    show(output, optimum.summary() if json else "\n".join(lines))
    return 0 if optimum.converged else NOT_CONVERGED
