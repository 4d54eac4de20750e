"""The domain of a case: built in, a file, a polygon, or what a function of the user's returns."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from plapeig.errors import InputError
from plapeig.experiments.document import Scalar, Tree, check_known, mapping, plain, written
from plapeig.experiments.functions import UserFunction, digests_of_files
from plapeig.files import content_digest
from plapeig.geometry.domain.builtin import BUILTINS
from plapeig.geometry.formats.disk import companions
from plapeig.geometry.formats.outlines.outline import Polygon

KINDS = ("python", "file", "polygon", "builtin")


@dataclass(frozen=True, eq=False)
class Source:
    """`given` is a `UserFunction`, a path, a `Polygon` or a name. `options` are for this domain alone."""

    given: Any
    arguments: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Tree] = field(default_factory=dict)

    @staticmethod
    def of(tree: Tree, folder: Path, options: Collection[str]) -> "Source":
        """A bare word is a built-in domain or a file."""
        if isinstance(tree, Scalar):
            kind = "python" if ".py:" in tree.text else "file" if Path(tree.text).suffix else "builtin"
            tree = {kind: tree}
        tree = mapping(tree, "it", "{builtin: disk}, {file: part.svg}, {polygon: [[0, 0], ...]} or {python: FILE:NAME}")
        check_known(tree, [*KINDS, "holes", "arguments", *options])
        if len(kinds := [kind for kind in KINDS if kind in tree]) != 1:
            raise InputError(f"give exactly one of {', '.join(KINDS)}.")
        for key, kind in (("holes", "polygon"), ("arguments", "python")):
            if key in tree and kinds != [kind]:
                raise InputError(f"'{key}' goes only with '{kind}'. Leave it out.")
        arguments = plain(mapping(tree.get("arguments", {}), "arguments", "{NAME: VALUE}"))
        own = {key: value for key, value in tree.items() if key in options and key not in KINDS}
        return Source(_given(kinds[0], tree, folder), arguments, own)

    @property
    def function(self) -> UserFunction | None:
        return self.given if isinstance(self.given, UserFunction) else None

    @cached_property
    def _content(self) -> list[str]:
        return [self.given.suffix, content_digest(self.given, *companions(self.given))]

    def taken(self, varied: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments of its function. Raises `InputError` if they do not fit it."""
        if not (function := self.function):
            return {}
        own = {key: value for key, value in varied.items() if function.takes_any_keyword or key in function.parameters}
        if not function.takes_any_keyword:
            check_known(self.arguments, function.parameters or ["none"], "arguments", f"argument of {function.name}")
        for name in function.required:
            if name not in own | self.arguments:
                raise InputError(f"{function.name} needs '{name}'. Give it under vary, or the domain's arguments.")
        return self.arguments | own

    def identity(self, arguments: Mapping[str, Any]) -> Any:
        """All that decides the domain."""
        if function := self.function:
            return [
                function.name,
                function.digest,
                arguments,
                digests_of_files(arguments.values(), function.file.parent),
            ]
        if isinstance(self.given, Path):
            return self._content
        return [self.given.outline, self.given.holes] if isinstance(self.given, Polygon) else self.given

    def made(self, arguments: Mapping[str, Any]) -> Any:
        """As `plapeig.solve` takes it."""
        if not (function := self.function):
            return self.given
        domain = function.load()(**arguments)
        if domain is None:
            raise InputError(f"{function.name} returned nothing. It must return a domain.")
        is_beside = isinstance(domain, str | Path) and (function.file.parent / domain).is_file()
        return function.file.parent / domain if is_beside else domain


def _given(kind: str, tree: dict[str, Tree], folder: Path) -> Any:
    text = written(tree[kind])
    if kind == "python":
        return UserFunction.named(text, folder)
    if kind == "file":
        return existing(text, folder)
    if kind == "builtin":
        check_known([text], BUILTINS, kind="built-in domain")
        return text
    polygon = Polygon(plain(tree["polygon"]), plain(tree.get("holes", [])) or ())
    polygon.rings()
    return polygon


def existing(name: str, folder: Path) -> Path:
    """Beside the experiment, or else from the working folder."""
    for path in (folder / Path(name).expanduser(), Path(name)):
        if path.is_file():
            return path
    check_known([name], [path.name for path in folder.iterdir()], kind="file")
    raise InputError(f"'{name}' is a folder. Name a file.")
