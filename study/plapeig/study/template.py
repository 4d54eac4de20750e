"""`plapeig init`: the workflow, copied into a folder of the user's."""

from collections.abc import Iterable
from pathlib import Path

from plapeig.errors import InputError
from plapeig.files import atomic, check_writable
from plapeig.provenance import PACKAGE

_PAPER = (
    "Snakefile",
    "meshes/*.yaml",
    "experiments/*.*",
    *(f"workflow/{part}/**/*" for part in ("config", "profiles", "reference", "report", "rules")),
)
_FOR_EXPERIMENTS = (
    "workflow/rules/experiments*.smk",
    "workflow/rules/own.smk",
    "workflow/report/*.rst",
    "workflow/profiles/slurm/profile.yaml",
)


def _contents(source: Path, patterns: Iterable[str], folder: Path) -> dict[Path, bytes]:
    paths = (path for pattern in patterns for path in source.glob(pattern))
    chosen = (path for path in paths if path.is_file() and path.suffix != ".pyc")
    return {folder / path.relative_to(source): path.read_bytes() for path in chosen}


def write_template(folder: Path, blank: bool = False) -> None:
    """A `blank` one has nothing of the paper. Nothing is written if a file that is there already would change."""
    # A wheel carries the workflow inside the package, and a checkout has it at its top.
    source = PACKAGE / "template" if (PACKAGE / "template").is_dir() else PACKAGE.parents[1]
    check_writable(folder, is_folder=True)
    files = _contents(source, _FOR_EXPERIMENTS if blank else _PAPER, folder)
    if blank:
        files |= _contents(source / "workflow" / "blank", ["**/*"], folder)
    for target, content in files.items():
        if target.exists() and (target.is_dir() or target.read_bytes() != content):
            raise InputError(f"{target} exists and differs from the one that would be written. Choose a new folder.")
    for target, content in files.items():
        with atomic(target) as temporary:
            temporary.write_bytes(content)
            if content.startswith(b"#!"):
                temporary.chmod(0o755)
