"""A user's own Python function. Planning only reads its file, and each job runs it."""

import ast
import hashlib
import runpy
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from plapeig.errors import InputError, nearest
from plapeig.files import content_digest

_DEFINITIONS = (ast.FunctionDef, ast.ClassDef)
# With these, code can reach a definition without naming it.
_INDIRECT = {"globals", "eval", "exec", "vars", "locals"}


@dataclass(frozen=True)
class UserFunction:
    file: Path
    name: str

    @staticmethod
    def named(spec: str, folder: Path) -> "UserFunction":
        file, colon, name = spec.rpartition(":")
        if not colon or not name.strip().isidentifier():
            raise InputError(f"python is '{spec}'. Write FILE.py:FUNCTION.")
        function = UserFunction(folder / file.strip(), name.strip())
        if not function.file.is_file():
            files = [path.name for path in folder.glob("*.py")]
            hint = f"Did you mean '{nearest(file, files)}'?" if files else f"Put it in {folder}."
            raise InputError(f"there is no file '{file}'. {hint}")
        if function.name not in (names := _bound_in(function._module)) and "*" not in names:
            hint = f" Did you mean '{nearest(function.name, names)}'?" if names else ""
            raise InputError(f"{file} has no function '{function.name}'.{hint}")
        return function

    @cached_property
    def _module(self) -> ast.Module:
        return _parsed(self.file)

    @cached_property
    def _signature(self) -> ast.arguments | None:
        """None where the text alone does not tell."""
        found = [each for each in self._module.body if isinstance(each, ast.FunctionDef) and each.name == self.name]
        return found[-1].args if found else None

    @property
    def parameters(self) -> list[str]:
        return [each.arg for each in (*self._signature.args, *self._signature.kwonlyargs)] if self._signature else []

    @property
    def required(self) -> list[str]:
        if not (signature := self._signature):
            return []
        positional = signature.args[: len(signature.args) - len(signature.defaults)]
        by_name = zip(signature.kwonlyargs, signature.kw_defaults, strict=True)
        return [each.arg for each in positional] + [each.arg for each, default in by_name if default is None]

    @property
    def takes_any_keyword(self) -> bool:
        return self._signature is None or self._signature.kwarg is not None

    @cached_property
    def digest(self) -> str:
        """Of the code that it can run, the modules beside it that this imports, and the files that it names.

        Comments, and other functions of the same file, do not count.
        """
        statements = _reachable(self._module, self.name)
        seen = {self.file}
        parts = list(_dependencies(statements, self.file.parent, seen))
        return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]

    def load(self) -> Callable[..., Any]:
        sys.path.insert(0, str(self.file.parent.absolute()))
        return runpy.run_path(str(self.file.absolute()), run_name=self.file.stem)[self.name]


def digests_of_files(texts: Iterable[Any], folder: Path) -> list[str]:
    """Of the files that any of these name, beside the experiment or from the working folder."""
    names = [text for text in texts if isinstance(text, str) and 0 < len(text) < 250 and text.isprintable()]
    return [digest for name in names if (digest := content_digest(folder / name, Path(name)))]


def _parsed(file: Path) -> ast.Module:
    try:
        return ast.parse(file.read_bytes(), str(file))
    except SyntaxError as error:
        raise InputError(f"line {error.lineno} of {file} is not valid Python: {error.msg}.") from None


def _bound_in(module: ast.Module) -> list[str]:
    names = []
    for node in ast.walk(module):
        if isinstance(node, _DEFINITIONS):
            names.append(node.name)
        elif isinstance(node, ast.alias):
            names.append(node.asname or node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.append(node.id)
    return names


def _reachable(module: ast.Module, name: str) -> list[ast.stmt]:
    """All but the plain definitions that neither the function nor any other statement leads to."""

    def is_needed(statement: ast.stmt) -> bool:
        return not isinstance(statement, _DEFINITIONS) or bool(statement.decorator_list) or statement.name in used

    used = {name}
    while True:
        needed = list(filter(is_needed, module.body))
        named = {node.id for each in needed for node in ast.walk(each) if isinstance(node, ast.Name)}
        if named & _INDIRECT:
            return module.body
        if named <= used:
            return needed
        used |= named


def _dependencies(statements: list[ast.stmt], folder: Path, seen: set[Path]) -> Iterator[str]:
    yield from map(ast.dump, statements)
    nodes = [node for statement in statements for node in ast.walk(statement)]
    yield from digests_of_files((node.value for node in nodes if isinstance(node, ast.Constant)), folder)
    imported = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    imported += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module]
    for package in (name.partition(".")[0] for name in imported):
        for file in (folder / f"{package}.py", *sorted((folder / package).rglob("*.py"))):
            if file.is_file() and file not in seen:
                seen.add(file)
                yield from _dependencies(_parsed(file).body, folder, seen)
