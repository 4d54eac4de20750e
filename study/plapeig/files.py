"""Atomic writing, and the versioned archive that every stored file uses."""

import hashlib
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from plapeig.errors import InputError

FORMAT_VERSION = 4


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only if the block finishes."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".partial-{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield temporary
        with temporary.open("rb") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_archive(path: Path, kind: str, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    """Write a NumPy .npz file whose `header` entry is JSON that names its kind and format version.

    An array that stands under several names is stored once, and the header's `aliases` gives its first name.
    """
    first = {id(array): name for name, array in reversed(list(arrays.items()))}
    aliases = {name: first[id(array)] for name, array in arrays.items() if first[id(array)] != name}
    arrays = {name: array for name, array in arrays.items() if name not in aliases}
    text = json.dumps({"kind": kind, "format_version": FORMAT_VERSION, **header, "aliases": aliases})
    with atomic(path) as temporary, temporary.open("wb") as file:
        np.savez(file, allow_pickle=False, header=np.array(text), **arrays)


def read_archive(path: Path, kind: str, only_header: bool = False) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and arrays that `write_archive` stored. The zip format's checksums reveal damage."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in (["header"] if only_header else archive.files)}
        header = json.loads(str(arrays.pop("header")))
        found, version = header["kind"], header["format_version"]
        aliases = header.pop("aliases", {})
        arrays |= {} if only_header else {name: arrays[first] for name, first in aliases.items()}
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except (OSError, ValueError, LookupError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as e:
        raise InputError(f"{path} is damaged or is not a plapeig {kind} file ({e}). Write it again.") from None
    if found != kind:
        raise InputError(f"{path} is a plapeig {found} file. Give a {kind} file here.")
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}, from a later release. Upgrade plapeig to open it.")
    return header, arrays


def check_writable(path: Path, is_folder: bool) -> None:
    """Find out before a long solve that its results could not be written."""
    existing = next(place for place in (path, *path.absolute().parents) if os.path.lexists(place))
    if existing == path and not is_folder:
        if path.is_dir() or path.suffix != ".npz":
            raise InputError(f"{path} exists, and is not a file of results. Choose a name that ends in .npz.")
        existing = path.parent
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, so {path} cannot be a folder or be in it. Choose another path.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing} cannot be written to. Choose another path, or change its permissions.")


def content_digest(*paths: str | Path) -> str:
    """Of those that are files."""
    return " ".join(hashlib.sha256(Path(path).read_bytes()).hexdigest()[:16] for path in filter(os.path.isfile, paths))
