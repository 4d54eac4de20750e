"""From the keys of an experiment to its cases: every combination of the varied values, at every p."""

import math
from collections.abc import Iterator
from itertools import product
from pathlib import Path

from plapeig.errors import InputError
from plapeig.experiments.cases import Case, functions_in, option_value
from plapeig.experiments.commands import Command
from plapeig.experiments.document import Scalar, Tree, check_known, listed, mapping, plain, written
from plapeig.experiments.domains import Source

# More cases than this are a slip, and Snakemake would take hours to plan them.
MOST_CASES = 20_000


def cases_of(document: dict[str, Tree], command: Command, folder: Path) -> list[Case]:
    vary = mapping(document.get("vary", {}), "vary", "{NAME: [VALUE, VALUE]}")
    for key in vary.keys() & document.keys() & {"domain", "p", *command.options}:
        raise InputError(f"'{key}' is given both by itself and under vary. Keep one.")
    sources = _sources(document, vary, command, folder)
    axes = {key: _axis(key, values) for key, values in vary.items() if key not in ("domain", "p")}
    if math.prod(map(len, [sources, *axes.values()])) > MOST_CASES:
        raise InputError(f"vary has more than {MOST_CASES:,} combinations. Give fewer values.")
    shared = {key: value for key, value in document.items() if key in ("p", *command.options)}
    shared |= {"p": vary["p"]} if "p" in vary else {}
    cases: list[Case] = []
    for (name, source), values in product(sources.items(), product(*axes.values())):
        chosen = dict(zip(axes, values, strict=True))
        for key in source.options.keys() & vary.keys():
            raise InputError(f"'{key}' is given both for a domain and under vary. Keep one.")
        varied = {key: Scalar(name, name) if key == "domain" else _whole(chosen[key]) for key in vary if key != "p"}
        cases += _at_each_p(command, source, shared | source.options | chosen, varied, folder)
    _check_arguments([key for key in axes if key not in command.options], cases, command)
    for case in cases:
        try:
            case.check()
        except InputError as error:
            place = ", ".join(f"{key} = {value.text}" for key, value in case.varied.items())
            raise InputError(f"{error} (In the case {place}.)") from None
    return cases


def _whole(tree: Tree) -> Scalar:
    """A list or mapping that is one value."""
    return Scalar(written(tree) or "null", plain(tree))


def _sources(document: dict[str, Tree], vary: dict[str, Tree], command: Command, folder: Path) -> dict[str, Source]:
    """By name. A domain that is not varied has none."""
    if "domain" in vary:
        given = vary["domain"]
        if isinstance(given, list) and all(isinstance(each, Scalar) for each in given):
            given = {each.text: each for each in _axis("domain", given)}
        trees = mapping(given, "vary.domain", "a mapping from names to domains")
    else:
        trees = {"": document["domain"]} if "domain" in document else {}
    if not trees:
        raise InputError("it has no domain. Give one, such as 'domain: {builtin: disk}'.")
    sources = {}
    for name, tree in trees.items():
        try:
            sources[name] = Source.of(tree, folder, ["p", *command.options])
        except InputError as error:
            raise InputError(f"{f'vary.domain.{name}' if name else 'domain'}: {error}") from None
    return sources


def _axis(key: str, tree: Tree) -> list[Tree]:
    values = listed(tree)
    if not values or (isinstance(tree, Scalar) and tree.value is None):
        raise InputError(f"{key} has no values. Give a list, such as [2, 3].")
    if isinstance(tree, Scalar) and "," in tree.text and ":" not in tree.text:
        raise InputError(f"{key} is {tree.text}. Put brackets around a list: [{tree.text}].")
    for number, value in enumerate(values):
        if any(plain(other) == plain(value) or written(other) == written(value) for other in values[:number]):
            raise InputError(f"{key} has the value {written(value)} twice. Keep one.")
    return values


def _at_each_p(
    command: Command, source: Source, given: dict[str, Tree], varied: dict[str, Scalar], folder: Path
) -> Iterator[Case]:
    if "p" not in given:
        raise InputError("it has no p. Give one or several, such as 'p: [1.5, 3]'.")
    known = command.options
    options = {key: option_value(known[key], tree, folder) for key, tree in given.items() if key in known}
    arguments = {key: plain(tree) for key, tree in given.items() if key not in ("p", *known)}
    for p in _axis("p", given["p"]):
        if type(plain(p)) not in (int, float):
            raise InputError(f"p has the value {written(p)}. Give numbers, or .inf.")
        exponent = Scalar("inf", math.inf) if p.value == math.inf else p
        yield Case(command, varied | {"p": exponent}, source, options, arguments)


def _check_arguments(names: list[str], cases: list[Case], command: Command) -> None:
    """Each varied key must be an option, or else an argument of some function."""
    of_domains = {case.source.function for case in cases if case.source.function}
    functions = of_domains | {function for case in cases for function in functions_in(case.options)}
    parameters = sorted({name for function in functions for name in function.parameters})
    if not any(function.takes_any_keyword for function in of_domains):
        check_known(names, [*parameters, "domain", "p", *command.options], "vary")
    for key in cases[0].varied.keys() - {"domain", "p"}:
        if key in command.options and any(key in function.parameters for function in of_domains):
            raise InputError(f"vary: '{key}' is an option of {command.name} as well. Rename the function's argument.")
        if key in names and key in (*command.columns, "spacing"):
            raise InputError(f"vary: '{key}' is a column of the results as well. Rename the function's argument.")
