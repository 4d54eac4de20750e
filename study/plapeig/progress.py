"""Progress on standard error: a bar on a terminal, and a line for each stage anywhere else."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from plapeig import parallel

log = logging.getLogger("plapeig")


@dataclass
class _Display:
    """`bar` is tqdm's, while one is on the terminal."""

    bar: Any = None
    said: set[str] = field(default_factory=set)


_display: ContextVar[_Display | None] = ContextVar("display", default=None)


@contextmanager
def shown(wanted: bool) -> Iterator[None]:
    """Outside such a block, nothing is said."""
    token = _display.set(_Display() if wanted and parallel.is_first() else None)
    try:
        yield
    finally:
        _display.reset(token)


def say(stage: str) -> None:
    """What is being done now. On a terminal, the next stage takes its place."""
    display = _display.get()
    if display and display.bar:
        display.bar.set_description_str(stage)
    elif display:
        log.info("%s", stage)


def keep(line: str) -> None:
    """A line that stays on the screen. It is said only once."""
    display = _display.get()
    if not display or line in display.said:
        return
    display.said.add(line)
    if display.bar:
        display.bar.write(f"plapeig: {line}", file=sys.stderr)
    else:
        log.info("%s", line)


@contextmanager
def progress_bar(wanted: bool) -> Iterator[Callable[[float, str, str | None], None]]:
    """Yields a function of the fraction that is done, the bar's text or else "", and a line for a log if one is due."""
    from tqdm import tqdm

    hidden = not (wanted and parallel.is_first() and sys.stderr.isatty())
    layout = "{desc} |{bar}| {elapsed}"
    with shown(wanted), tqdm(total=1.0, desc="starting", bar_format=layout, leave=False, disable=hidden) as bar:
        if not hidden and (display := _display.get()):
            display.bar = bar

        def show(fraction: float, text: str, line: str | None) -> None:
            if not hidden:
                bar.n = min(1.0, max(0.0, fraction))
                bar.set_description_str(text or bar.desc)
            elif line:
                say(line)

        yield show
