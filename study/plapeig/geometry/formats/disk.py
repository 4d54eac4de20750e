"""Getting a file's bytes, and those of the local files that it names."""

import gzip
import io
import re
import zlib
from pathlib import Path
from urllib.parse import unquote

from plapeig.errors import InputError
from plapeig.geometry.formats.text import decode
from plapeig.geometry.mesh.memory import check_file_size

MOST_UNPACKED = 300
_GZIP = b"\x1f\x8b\x08"
_NAMING_OTHERS = (".xdmf", ".xmf", ".gltf", ".inp", ".pvtu")
_SHARING_A_STEM = (".node", ".ele", ".edge", ".face", ".poly")


def content(path: Path) -> bytes:
    """A file that gzip has packed is unpacked."""
    try:
        check_file_size(path.stat().st_size)
        if not path.is_file():
            raise InputError("it is a folder or a device. Give the path of a mesh file.")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"it cannot be opened ({error.strerror}). Check the path and its permissions.") from None
    # Netgen's .vol.gz is sometimes packed a second time on its way.
    most = MOST_UNPACKED * len(data) + 2**24
    for _ in range(2):
        data = _unpacked(data, most) if data.startswith(_GZIP) else data
    if data.startswith(_GZIP):
        raise InputError("it is packed with gzip more than twice. Unpack it first.")
    return data


def _unpacked(data: bytes, most: int) -> bytes:
    parts: list[bytes] = []
    try:
        with gzip.open(io.BytesIO(data)) as packed:
            while part := packed.read(2**24):
                parts.append(part)
                if sum(map(len, parts)) > most:
                    raise InputError(f"it unpacks to over {MOST_UNPACKED} times its size, as no mesh does. Check it.")
                check_file_size(sum(map(len, parts)))
    except (OSError, EOFError, zlib.error):
        raise InputError("its gzip stream is damaged or cut off. Copy the file again.") from None
    return b"".join(parts)


def beside(path: Path, name: str) -> Path:
    """The file that `path` names. It must be here already: nothing is ever fetched."""
    if re.match(r"[A-Za-z][\w+.-]+://|[/\\]{2}", name):
        raise InputError(f"it refers to {name[:80]!r}, and no address is ever fetched. Put that file beside it.")
    spellings = [name, unquote(name), name.replace("\\", "/"), re.split(r"[/\\]", name)[-1]]
    for spelling in spellings:
        if (path.parent / spelling).is_file():
            return path.parent / spelling
    raise InputError(f"it needs the file {name[:80]!r}, which is missing. Put that file beside it.")


def companions(path: Path) -> list[Path]:
    """The other files that the mesh may come from."""
    if path.suffix.lower() in _SHARING_A_STEM:
        return [path.with_suffix(suffix) for suffix in _SHARING_A_STEM if path.with_suffix(suffix).is_file()]
    if path.suffix.lower() not in _NAMING_OTHERS or not path.is_file():
        return []
    text = decode(path.read_bytes())
    names = re.findall(r'(?i)>\s*([^<>\n]+?):/|"uri"\s*:\s*"([^":]+)"|(?:input|source)\s*=\s*"?([^",\n]+)', text)
    named = {path.parent / unquote("".join(name).strip()) for name in names if len("".join(name)) < 250}
    return sorted(each for each in named if each.is_file())
