"""Text as people save it: any byte-order mark, line ending or legacy code page."""

import codecs
import re
from collections.abc import Iterator
from functools import cache
from typing import Any
from xml.etree import ElementTree

import numpy as np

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


def xml_root(data: bytes) -> ElementTree.Element:
    """Names lose their namespaces. Entities, which can name files or grow without bound, are refused."""
    text = re.sub(r"\A\s*<\?xml.*?\?>", "", decode(data)).strip()
    if "<!ENTITY" in text:
        raise ValueError("it defines XML entities, which are not expanded")
    root = ElementTree.fromstring(text)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def yaml_document(text: str) -> Any:
    """An alias repeats what it names, so nested ones can make a document of any size. That is refused."""
    import yaml

    @cache
    def entries(node: yaml.Node) -> int:
        children = [each for pair in node.value for each in pair] if isinstance(node, yaml.MappingNode) else node.value
        return 1 if isinstance(node, yaml.ScalarNode) else 1 + sum(map(entries, children))

    root = yaml.compose(text, yaml.SafeLoader)
    if root is not None and entries(root) > 10 * len(text):
        raise yaml.YAMLError("its aliases repeat each other too often")
    return yaml.safe_load(text)


def whole(numbers: np.ndarray) -> np.ndarray:
    if not (np.abs(numbers) < 2**53).all() or (numbers % 1).any():
        raise ValueError("a count or an index is not a whole number")
    return numbers.astype(np.int64)


class Words:
    """A text's words, read in order whatever the lines. Comments begin with #."""

    def __init__(self, text: str) -> None:
        self.words, self.position = re.sub(r"#.*", "", text).split(), 0

    def __len__(self) -> int:
        return len(self.words) - self.position

    def take(self, count: int, what: str = "entries") -> list[str]:
        if not 0 <= count <= len(self):
            raise ValueError(f"its header promises more {what} than it holds")
        self.position += count
        return self.words[self.position - count : self.position]

    def word(self) -> str:
        return self.take(1)[0]

    def integer(self) -> int:
        return int(self.word())

    def table(self, rows: int, columns: int, what: str = "entries") -> np.ndarray:
        # Fortran writes exponents with D.
        words = " ".join(self.take(rows * columns if rows >= 0 else -1, what)).replace("D", "E").split()
        try:
            return np.array(words, dtype=float).reshape(rows, columns)
        except ValueError as error:
            raise ValueError(f"its header promises {rows} {what}, but they are not all numbers ({error})") from None

    def finish(self) -> None:
        if len(self):
            raise ValueError(f"it holds more than its header promises, from {self.word()[:20]!r} on")
