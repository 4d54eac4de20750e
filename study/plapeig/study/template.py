"""`plapeig init`: the workflow, copied into a folder of the user's."""

from pathlib import Path

from plapeig.errors import InputError
from plapeig.files import atomic, check_writable
from plapeig.provenance import PACKAGE

_PARTS = (
    "Snakefile",
    "meshes/*.yaml",
    *(f"workflow/{part}/**/*" for part in ("config", "profiles", "reference", "report", "rules")),
)


def write_template(folder: Path) -> None:
    """Nothing is written if a file that is there already would change."""
    # A wheel carries the workflow inside the package, and a checkout has it at its top.
    source = PACKAGE / "template" if (PACKAGE / "template").is_dir() else PACKAGE.parents[1]
    check_writable(folder, is_folder=True)
    files = {
        folder / path.relative_to(source): path.read_bytes()
        for part in _PARTS
        for path in source.glob(part)
        if path.is_file()
    }
    for target, content in files.items():
        if target.exists() and (target.is_dir() or target.read_bytes() != content):
            raise InputError(f"{target} exists and differs from the one that would be written. Choose a new folder.")
    for target, content in files.items():
        with atomic(target) as temporary:
            temporary.write_bytes(content)
            if content.startswith(b"#!"):
                temporary.chmod(0o755)
