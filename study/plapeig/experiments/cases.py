"""A case: one combination of the varied values at one p. It is one job."""

import hashlib
import json
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from plapeig.errors import InputError
from plapeig.experiments.commands import Command
from plapeig.experiments.document import Scalar, Tree, check_known, plain, written
from plapeig.experiments.domains import Source
from plapeig.experiments.functions import UserFunction
from plapeig.options.kinds import Option

# File systems allow 255 bytes.
LONGEST_NAME = 120


@dataclass(frozen=True, eq=False)
class Case:
    """`varied` has each varied value and p, as written. `options` are the command's keywords but for p.

    `arguments` are the varied values that are for the user's functions.
    """

    command: Command
    varied: dict[str, Scalar]
    source: Source
    options: dict[str, Any]
    arguments: dict[str, Any]

    @property
    def p(self) -> float:
        return float(self.varied["p"].value)

    @cached_property
    def name(self) -> str:
        """As Snakemake's Paramspace spells it. Text that no file name can hold gets a digest."""
        keys = [*sorted(self.varied.keys() - {"p"}), "p"]
        texts = [self.varied[key].text for key in keys]
        safe = [re.sub(r"[^\w.+-]+", "-", text) for text in texts]
        name = "_".join(f"{key}~{text}" for key, text in zip(keys, safe, strict=True))
        if safe == texts and len(name.encode()) <= LONGEST_NAME:
            return name
        shortened = name.encode()[:LONGEST_NAME].decode(errors="ignore")
        return f"{shortened}_{hashlib.sha256(repr(texts).encode()).hexdigest()[:6]}"

    @cached_property
    def digest(self) -> str:
        """Of all that the user has said of it."""
        options = self._with(lambda function: [function.name, function.digest, self._taken_by(function)])
        identity = [self.command.name, self.p, options, self.source.identity(self.source.taken(self.arguments))]
        return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]

    def check(self) -> None:
        """Raises `InputError` for whatever can be known to be wrong without a mesh."""
        self.source.taken(self.arguments)
        keywords = self._with(lambda function: math.fabs) | {"p": self.p, "misspelt": {}}
        try:
            self.command.check(keywords)
        except InputError as error:
            raise InputError(with_keys(str(error), self.command)) from None

    def posed(self) -> tuple[Any, dict[str, Any]]:
        """The domain and the keywords. This runs the user's code."""
        keywords = self._with(lambda function: partial(function.load(), **self._taken_by(function)))
        return self.source.made(self.source.taken(self.arguments)), keywords | {"p": self.p}

    def _taken_by(self, function: UserFunction) -> dict[str, Any]:
        return {key: value for key, value in self.arguments.items() if key in function.parameters}

    def _with(self, replacement: Callable[[UserFunction], Any]) -> dict[str, Any]:
        """The options, with something else for each function."""

        def replaced(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: replaced(item) for key, item in value.items()}
            if isinstance(value, list):
                return [replaced(item) for item in value]
            return replacement(value) if isinstance(value, UserFunction) else value

        return replaced(self.options)


def with_keys(message: str, command: Command) -> str:
    """A message about the command's flags, in terms of an experiment's keys."""
    keys = {option.flag: option.name for option in command.table} | {"--p": "p"}
    keys |= {option.flag: f"{option.name}: false" for option in command.table if option.flag.startswith("--no-")}
    return re.sub(r"--[a-z][a-z0-9-]*", lambda flag: keys.get(flag[0], flag[0]), message)


def option_value(option: Option, tree: Tree, folder: Path) -> Any:
    """With a `UserFunction` for each {python: ...}. Nothing, or null, is the default."""
    if isinstance(tree, Scalar) and tree.value is None:
        return option.default
    is_switch = option.kind.schema == {"type": "boolean"}
    if isinstance(tree, Scalar) and is_switch != isinstance(tree.value, bool):
        raise InputError(f"{option.name} is {tree.text}. " + ("Give true or false." if is_switch else option.summary))
    if option.name == "petsc_options" and not isinstance(tree, dict):
        raise InputError("petsc_options must map each name to its value, as in {snes_monitor: null}.")
    try:
        return _with_functions(tree, folder)
    except InputError as error:
        raise InputError(f"{option.name}: {error}") from None


def _with_functions(tree: Tree, folder: Path) -> Any:
    if isinstance(tree, dict) and "python" in tree:
        check_known(tree, ["python"])
        return UserFunction.named(written(tree["python"]), folder)
    if isinstance(tree, dict):
        return {key: _with_functions(item, folder) for key, item in tree.items()}
    return [_with_functions(item, folder) for item in tree] if isinstance(tree, list) else plain(tree)


def functions_in(value: Any) -> Iterator[UserFunction]:
    if isinstance(value, UserFunction):
        yield value
    elif isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from functions_in(item)
