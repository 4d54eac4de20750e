"""Compute eigenpairs. Exit status: 0 all converged, 2 bad input, 3 some p did not converge."""

import argparse
import shlex
from typing import TYPE_CHECKING, Any, TextIO

from plapeig.cli.common import (
    NOT_CONVERGED,
    add_domain,
    add_running,
    as_table,
    default_checkpoints,
    errors_of,
    power_of_ten,
    show,
)
from plapeig.errors import InputError
from plapeig.options import OPTIONS, OUTPUT, PAPER

if TYPE_CHECKING:
    from plapeig.output import Results


class _PaperHelp(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        print("".join(argparse.ArgumentParser.format_help(parser).partition(f"{PAPER}:\n")[1:]), end="")
        parser.exit()


def configure(parser: argparse.ArgumentParser) -> None:
    groups = add_domain(parser, OPTIONS)
    add_running(groups[OUTPUT])
    parser.usage = "%(prog)s DOMAIN --p P [P ...] [OPTIONS]"
    groups[PAPER].add_argument("--help-paper", action=_PaperHelp, nargs=0, help="List the options of --method paper")


def run(output: TextIO, json: bool = False, quiet: bool = False, **options: Any) -> int:
    from plapeig.api import solve

    options.setdefault("checkpoint", default_checkpoints())
    options["petsc_options"] = petsc_options(options.get("petsc_options", []))
    results = solve(progress=not quiet, **options)
    show(output, results.summary() if json else _as_table(results))
    return 0 if all(pair.converged or pair.stopped_early for pair in results) else NOT_CONVERGED


def petsc_options(texts: list[str]) -> dict[str, str | None]:
    options: dict[str, str | None] = {}
    try:
        words = shlex.split(" ".join(texts))
    except ValueError as error:
        raise InputError(f"--petsc cannot be read: {error}. Check its quotes.") from None
    for word in words:
        if word.startswith("-") and word.lstrip("-")[:1].isalpha():
            name, _, value = word.lstrip("-").partition("=")
            options[name] = value or None
        elif options and options[name] is None:
            options[name] = word
        else:
            raise InputError(f"{word!r} is not a PETSc option. Write them as --petsc '-name value'.")
    return options


def _as_table(results: "Results") -> str:
    from plapeig.results.certificate import enclosed
    from plapeig.results.eigenpair import BOUNDLESS

    rows: list[dict[str, object]] = []
    indexed = any(pair.index > 2 for pair in results) or results.provenance["parameters"].get("count")
    for pair in results:
        row: dict[str, object] = {"p": f"{pair.p:g}", "eigenvalue": "not converged"}
        rows.append(row)
        row |= {"index": pair.index} if indexed else {}
        if pair.root is None:
            continue
        value = f"{pair.eigenvalue:.9g}" if pair.eigenvalue is not None else "none"
        if not pair.eigenvalue and (exponent := pair.log10_eigenvalue) is not None:
            value = power_of_ten(exponent)
        row |= {"eigenvalue": value, "root": f"{pair.root:.10g}", "steps": pair.newton_steps}
        row |= errors_of(pair) | ({"body": pair.body} if results.bodies > 1 else {})
    lines = [as_table(results, rows, {"p": 7, "index": 5, "eigenvalue": 16, "root": 16, "steps": 6})]
    proved = [(pair.p, pair.root_interval) for pair in results if pair.root_interval]
    lines += [f"At p = {p:g} it is proved that {enclosed(interval, p)}." for p, interval in proved]
    if all(pair.upper_bound for pair in results) and not proved:
        lines.append("Each value is an upper bound on the domain's eigenvalue, up to a quadrature error below 1e-6.")
    if lost := dict.fromkeys(f"{pair.p:g}" for pair in results if (pair.mesh_error or 0) >= BOUNDLESS):
        lines.append(
            f"At p = {', '.join(lost)} the mesh's error is unbounded, so the value says nothing of the domain's."
        )
    return "\n".join(lines)
