"""Progress on standard error: a bar on a terminal, and now and then a line anywhere else."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from plapeig import parallel


@contextmanager
def progress_bar(shown: bool) -> Iterator[Callable[[float, str, str | None], None]]:
    """Yields a function of the fraction that is done, the bar's text, and a line for a log if one is due."""
    from tqdm import tqdm

    shown = shown and parallel.is_first()
    hidden = not (shown and sys.stderr.isatty())
    with tqdm(total=1.0, desc="starting", bar_format="{desc} |{bar}| {elapsed}", leave=False, disable=hidden) as bar:

        def show(fraction: float, text: str, line: str | None) -> None:
            bar.n = min(1.0, max(0.0, fraction))
            bar.set_description_str(text)
            if shown and hidden and line:
                logging.getLogger("plapeig").info("%s", line)

        yield show


def say(text): pass
