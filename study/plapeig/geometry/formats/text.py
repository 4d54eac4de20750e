"""Text as people save it: any byte-order mark, line ending or legacy code page."""

import codecs
from collections.abc import Iterator

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:64]
    for encoding, letters, zeros in (("utf-16-le", start[::2], start[1::2]), ("utf-16-be", start[1::2], start[::2])):
        if len(start) >= 16 and all(letters) and not any(zeros):
            return encoding
    return None


def narrow(data: bytes) -> bytes:
    """The same file without a byte-order mark, and in UTF-8 if it was in UTF-16 or UTF-32."""
    if encoding := _wide_encoding(data):
        data = data.decode(encoding, errors="replace").encode()
    while data.startswith(codecs.BOM_UTF8):
        data = data.removeprefix(codecs.BOM_UTF8)
    return data


def decode(data: bytes) -> str:
    data = narrow(data)
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\u2212", "-").replace("\ufeff", "").rstrip("\x1a\0")


def records(text: str) -> Iterator[tuple[int, list[str]]]:
    """The line number and words of each line that holds more than a comment."""
    for number, line in enumerate(text.split("\n"), start=1):
        if words := line.partition("#")[0].split():
            yield number, words
