"""Third-party models: fetched from a pinned address or taken from a folder, and checked either way."""

import shutil
import tempfile
from pathlib import Path, PurePosixPath
from urllib.parse import urlparse

from plapeig.errors import InputError
from plapeig.files import atomic

LARGEST_MODEL = 500_000_000


class _Meter:
    """In place of pooch's progress bar, it ends a download that would fill the disk."""

    received = 0

    def update(self, count: int) -> None:
        self.received += count
        if self.received > LARGEST_MODEL:
            raise ValueError

    def reset(self) -> None:
        self.received = 0

    close = reset


def file_name(url: str) -> str:
    return PurePosixPath(urlparse(url).path).name


def fetch(url: str, sha256: str, target: Path, folder: Path | None = None) -> None:
    """Write `target` only if its content has the given SHA-256. In a folder, a model is known by its content."""
    import pooch

    remedy = f"Try again, or put {file_name(url)} in a folder and name that folder with the config key 'models'."
    with tempfile.TemporaryDirectory() as scratch:
        try:
            if folder is None:
                downloader = pooch.HTTPDownloader(progressbar=_Meter(), timeout=60)
                source = pooch.retrieve(url, sha256.lower(), path=scratch, downloader=downloader)
            else:
                models = (path for path in sorted(folder.glob(f"*{target.suffix}")) if path.is_file())
                source = next(path for path in models if pooch.file_hash(path) == sha256.lower())
        except (ValueError, StopIteration):
            raise InputError(f"{folder or url} has no model with the pinned SHA-256, {sha256}. {remedy}") from None
        except OSError as error:
            raise InputError(f"cannot get {url}, which is missing or cut off: {error}. {remedy}") from None
        with atomic(target) as temporary:
            shutil.copyfile(source, temporary)
