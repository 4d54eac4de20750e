"""Third-party models: fetched from a pinned address or taken from a folder, and checked either way."""

import hashlib
import http.client
import urllib.request
from pathlib import Path, PurePosixPath
from urllib.parse import urlparse

from plapeig.errors import InputError
from plapeig.files import atomic

LARGEST_MODEL = 500_000_000


def file_name(url: str) -> str:
    return PurePosixPath(urlparse(url).path).name


def _in_folder(folder: Path, name: str, sha256: str) -> Path:
    """A model that was renamed is known by its content."""
    for path in sorted(folder.glob(f"*{PurePosixPath(name).suffix}")):
        if path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == sha256.lower():
            return path
    return folder / name


def fetch(url: str, sha256: str, target: Path, folder: Path | None = None) -> None:
    """Write `target` only if its content has the given SHA-256."""
    origin = url if folder is None else str(_in_folder(folder, file_name(url), sha256))
    remedy = f"Try again, or put {file_name(url)} in a folder and name that folder with the config key 'models'."
    try:
        if folder is None:
            with urllib.request.urlopen(url, timeout=60) as reply:
                data = reply.read(LARGEST_MODEL)
                if reply.length:
                    raise InputError(f"the download of {url} was cut off after {len(data):,} bytes. {remedy}")
        else:
            data = Path(origin).read_bytes()
    except (OSError, http.client.HTTPException) as error:
        raise InputError(f"cannot get {origin}: {error}. {remedy}") from None
    if (found := hashlib.sha256(data).hexdigest()) != sha256.lower():
        raise InputError(f"{origin} has the SHA-256 {found}, not {sha256}, so it is not the pinned model. {remedy}")
    with atomic(target) as temporary:
        temporary.write_bytes(data)
