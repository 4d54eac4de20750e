"""What the commands share: exit statuses, flags made from the options, and printing."""

import argparse
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO

from plapeig import parallel
from plapeig.options import PAPER
from plapeig.options.kinds import Option

FAILED, BAD_INPUT, NOT_CONVERGED = 1, 2, 3


def add_domain(parser: argparse.ArgumentParser, options: Iterable[Option]) -> dict[str, Any]:
    """Returns the groups of flags, by title."""
    names = "interval, disk, square, hemisphere, half-torus, ball"
    parser.add_argument("domain", metavar="DOMAIN", help=f"{names}, or a file")
    parser.add_argument("--json", action="store_true", help="Print one JSON object on standard output, and no more")
    groups: dict[str, Any] = {}
    options = sorted(options, key=lambda each: each.group == PAPER)
    for each in options:
        if each.group not in groups:
            groups[each.group] = parser.add_argument_group(each.group)
        groups[each.group].add_argument(each.flag, dest=each.name, help=each.help, **each.kind.argument)
    return groups


def add_running(group: Any) -> None:
    group.add_argument(
        "--no-checkpoint", dest="checkpoint", action="store_const", const=None, help="Keep no checkpoints"
    )
    group.add_argument("--quiet", action="store_true", help="Show no progress")


def default_checkpoints() -> Path:
    caches = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(os.environ.get("PLAPEIG_CACHE") or Path(caches, "plapeig"), "checkpoints")


def show(output: TextIO, content: str | dict[str, Any]) -> None:
    if parallel.is_first():
        print(content if isinstance(content, str) else json.dumps(content, allow_nan=False), file=output, flush=True)


def power_of_ten(exponent: float) -> str:
    """For a number that does not fit a double."""
    return f"{10 ** (exponent % 1):.6f}e{exponent // 1:+.0f}"


def errors_of(entry: Any) -> dict[str, object]:
    from plapeig.results.entry import BOUNDLESS

    estimate = "none" if entry.error_estimate is None else f"{entry.error_estimate:.1e}"
    row: dict[str, object] = {"unknowns": entry.dofs, "est. error": estimate} if entry.dofs else {}
    if entry.mesh_error is not None:
        row["mesh error"] = "unbounded" if entry.mesh_error >= BOUNDLESS else f"{entry.mesh_error:.1e}"
    if not entry.converged:
        row[""] = "(stopped early)" if entry.stopped_early else "(tolerance not met)"
    return row


def as_table(results: Any, rows: list[dict[str, object]], widths: dict[str, int]) -> str:
    """Under a line about the mesh. A column that no row has is left out."""
    widths = widths | {"unknowns": 9, "est. error": 11, "mesh error": 11, "body": 5, "": 0}
    shown = {name: width for name, width in widths.items() if any(name in row for row in rows)}
    heading: dict[str, object] = {name: name for name in shown}
    summary = results.summary()
    title = "{domain}: {cells:,} cells, {dofs:,} unknowns" + ", unit of length: {unit}" * bool(summary["unit"])
    lines = (
        "".join(f" {row.get(name, ''):>{width}}" for name, width in shown.items()).rstrip() for row in [heading, *rows]
    )
    return "\n".join([title.format(**summary), *lines])
