"""Runs each script that gallery.md links on a line of its own, and puts its code and output there.

Its picture replaces the one in docs/gallery, which is committed so that it shows in the repository too.
"""

import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.errors import ExtensionError

_LINK = re.compile(r"(?m)^\[.*\]\((\.\./examples/\w+\.py)\)$")


def _run(script: Path, docs: Path) -> str:
    folder = docs / "_build/gallery" / script.stem
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    done = subprocess.run([sys.executable, script], cwd=folder, capture_output=True, text=True)
    if done.returncode or not (picture := folder / f"{script.stem}.png").exists():
        raise ExtensionError(f"{script.name} failed, or drew no {script.stem}.png:\n{done.stderr}")
    shutil.copy(picture, docs / "gallery")
    code = script.read_text().partition('"""\n\n')[2]
    return f"```python\n{code}```\n\n```text\n{done.stdout}```"


def _fill(app: Sphinx, page: str, source: list[str]) -> None:
    if page != "gallery":
        return
    docs, links = Path(app.srcdir), _LINK.findall(source[0])
    with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
        shown = dict(zip(links, pool.map(lambda link: _run((docs / link).resolve(), docs), links), strict=True))
    for link in links:
        app.env.note_dependency(docs / link)
    source[0] = _LINK.sub(lambda link: f"{link[0]}\n\n{shown[link[1]]}", source[0])


def setup(app: Sphinx) -> None:
    app.connect("source-read", _fill)
