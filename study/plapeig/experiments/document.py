"""A YAML file whose scalars keep the text that they were written in."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from plapeig.errors import InputError, nearest
from plapeig.geometry.formats.text import decode, yaml_document

_WHOLE = r"[-+]?\d+"
_REAL = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_INFINITE = r"(?i)\+?(\.?inf|infinity|∞)"


@dataclass(frozen=True)
class Scalar:
    text: str
    value: Any


# A scalar, or a list or dictionary of such trees.
Tree = Any


def number_in(text: str) -> float | None:
    """PyYAML would take 1e-4 for a word, and 010 for 8."""
    if re.fullmatch(_WHOLE, text):
        return int(text)
    if re.fullmatch(_REAL, text):
        return float(text)
    return math.inf if re.fullmatch(_INFINITE, text) else None


def read(path: Path) -> dict[str, Tree]:
    text = decode(path.read_bytes())
    try:
        document = yaml_document(text)
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"it is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(document, dict):
        raise InputError("it must hold keys and their values, such as 'domain: {builtin: disk}' and 'p: 3'.")
    return _tree(yaml.compose(text, yaml.SafeLoader))


def _tree(node: yaml.Node) -> Tree:
    if isinstance(node, yaml.SequenceNode):
        return [_tree(item) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        return _mapping(node)
    if node.style:
        return Scalar(node.value, node.value)
    if node.tag.endswith((":bool", ":null")):
        return Scalar(node.value, yaml.safe_load(node.value))
    number = number_in(node.value)
    return Scalar(node.value, node.value if number is None else number)


def _mapping(node: yaml.MappingNode) -> dict[str, Tree]:
    own, inherited = dict[str, Tree](), dict[str, Tree]()
    for key, value in node.value:
        if key.tag.endswith(":merge"):
            for other in listed(_tree(value)):
                inherited = other | inherited
        elif key.value in own:
            raise InputError(f"line {key.start_mark.line + 1}: '{key.value}' is given twice. Keep one.")
        else:
            own[key.value] = _tree(value)
    return inherited | own


def plain(tree: Tree) -> Any:
    """Its values."""
    if isinstance(tree, dict):
        return {key: plain(item) for key, item in tree.items()}
    return [plain(item) for item in tree] if isinstance(tree, list) else tree.value


def written(tree: Tree) -> str:
    """Its text, on one line."""
    if isinstance(tree, dict):
        return "{" + ", ".join(f"{key}: {written(item)}" for key, item in tree.items()) + "}"
    return "[" + ", ".join(map(written, tree)) + "]" if isinstance(tree, list) else tree.text


def listed(tree: Tree) -> list[Tree]:
    return tree if isinstance(tree, list) else [tree]


def mapping(tree: Tree, place: str, example: str) -> dict[str, Tree]:
    """A key with nothing after it has an empty one."""
    if isinstance(tree, Scalar) and tree.value is None:
        return {}
    if not isinstance(tree, dict):
        raise InputError(f"{place} is {written(tree)}. Write it as {example}.")
    return tree


def check_known(words: Iterable[str], valid: Iterable[str], place: str = "", kind: str = "key") -> None:
    choices = list(valid)
    for word in words:
        if word not in choices:
            where = f"{place}: " if place else ""
            raise InputError(f"{where}there is no {kind} '{word}'. Did you mean '{nearest(word, choices)}'?")
