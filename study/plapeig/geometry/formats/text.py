"""Text as people save it: any byte-order mark, line ending or legacy code page."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any
from xml.etree import ElementTree

import numpy as np
from charset_normalizer import from_bytes
from charset_normalizer.utils import identify_sig_or_bom

_UNICODE = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
# Windows' Western and Cyrillic code pages, and one that reads any bytes. A few names are too little text to tell more
# apart, and an East Asian one could take a digit or a line break for half of a character.
_CODE_PAGES = ["cp1252", "cp1251", "latin_1"]


def decode(data: bytes) -> str:
    # Columns of numbers look like no language, so no reading is turned down for that.
    text = str(from_bytes(data, threshold=np.inf, cp_isolation=_UNICODE + _CODE_PAGES).best())
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\u2212", "-").replace("\ufeff", "").rstrip("\x1a\0")


def narrow(data: bytes) -> bytes:
    """For a format that may be binary: in plain UTF-8 if the file has a byte-order mark, and otherwise as it is."""
    return decode(data).encode() if identify_sig_or_bom(data)[0] in _UNICODE else data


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
