"""Writes commands.md from the argument parser, and api.md from the docstrings. Building the site runs this.

They are Markdown, and are committed, so that they can be read in the repository too.
"""

import argparse
import dataclasses
import inspect
import re
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import plapeig
from plapeig.cli import parser
from plapeig.files import write_text
from plapeig.options import OPTIONS, PAPER

NOTICE = "<!-- Generated from the code by docs/extensions/reference.py. Edit the code, and build the site. -->"
FIRST = (
    "solve",
    "poisson",
    "optimise",
    "distance",
    "load",
    "Polygon",
    "Results",
    "Eigenpair",
    "Solutions",
    "PoissonSolution",
)
OF_THE_PAPER = {option.name for option in OPTIONS if option.group == PAPER}
EXACT = ("classical", "interval", "radial", "limits")


def _text(text: str) -> str:
    """As Markdown that is one line, and that a table can hold. Flags become code."""
    parts = " ".join(text.split()).split("`")
    for number in range(0, len(parts), 2):
        escaped = re.sub(r"([*<\\]|(?<!\w)_)", r"\\\1", parts[number])
        parts[number] = re.sub(r"(?<![\w-])(--[a-z][\w-]*)", r"`\1`", escaped)
    return "`".join(parts).replace("|", r"\|")


def _table(*rows: tuple[str, ...]) -> str:
    lines = [rows[0], ("---",) * len(rows[0]), *rows[1:]]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _usage(action: argparse.Action) -> str:
    value = "" if action.nargs == 0 else str(action.metavar or action.dest.upper())
    return " ".join(filter(None, [*action.option_strings[-1:], value, "..." * (action.nargs == "+")]))


def commands() -> Iterator[str]:
    yield from ("# The commands", NOTICE)
    yield "In a clone, put `./run` before each. [Input and output](reference.md) explains SPEC, the JSON and the files."
    (choice,) = (each for each in parser()._actions if isinstance(each, argparse._SubParsersAction))
    first: dict[tuple[str, str], str] = {}
    for name, command in choice.choices.items():
        needed = (_usage(each) for each in command._actions if each.required)
        yield from (f"## plapeig {name}", f"```text\nplapeig {' '.join([name, *needed, '[OPTIONS]'])}\n```")
        yield _text(command.description or "")
        shared: dict[str, list[str]] = {}
        for group in command._action_groups:
            rows = []
            for action in (each for each in group._group_actions if each.dest != "help" and each.help):
                row = _text(f"`{_usage(action)}`"), _text(str(action.help).replace("%%", "%"))
                if (home := first.setdefault(row, name)) == name:
                    rows.append(row)
                elif action.option_strings:
                    shared.setdefault(home, []).append(f"`{action.option_strings[-1]}`")
            if group.title == PAPER:
                of_the_paper = rows
            elif rows:
                yield _table((str(group.title).replace("positional arguments", "argument"), "meaning"), *rows)
        for home, flags in shared.items():
            yield f"It also takes these, as [`{home}`](#plapeig-{home}) does: {', '.join(flags)}."
    yield "## The paper's method"
    yield "These are for `plapeig solve --method paper` alone."
    yield _table(("option", "meaning"), *of_the_paper)


def _parts(documented: Any) -> tuple[list[str], dict[str, str], list[str]]:
    """The paragraphs of a docstring, its parameters, and what it raises."""
    body, *fields = re.split(r"(?m)^:(?=param |raises )", inspect.getdoc(documented) or "")
    entries = [re.split(r"[ :]", " ".join(each.split()), maxsplit=2) for each in fields]
    raised = [f"Raises `{name}`: {_text(text)}" for kind, name, text in entries if kind == "raises"]
    described = {name: _text(text) for kind, name, text in entries if kind == "param"}
    return [_text(each) for each in body.strip().split("\n\n")], described, raised


def _function(name: str, function: Callable[..., Any], level: str) -> Iterator[str]:
    text, described, raised = _parts(function)
    every = inspect.signature(function).parameters.values()
    taken = [each for each in every if each.name not in ("self", "cls") and each.kind != each.VAR_KEYWORD]
    if missing := [each.name for each in taken if each.name not in described]:
        raise ValueError(f"the docstring of {name} has no :param for {', '.join(missing)}")
    listed = [str(each.replace(annotation=each.empty)) for each in taken if each.kind != each.KEYWORD_ONLY]
    yield f"{level} {name}"
    yield f"`{name.rpartition('.')[2]}({', '.join(listed + ['*, ...'] * (len(listed) < len(taken)))})`: {text[0]}"
    yield from text[1:]
    if taken:
        taken.sort(key=lambda each: each.name in OF_THE_PAPER)
        rows = ((f"`{x.name}`", "" if x.default is x.empty else f"`{x.default!r}`", described[x.name]) for x in taken)
        yield _table(("parameter", "default", "meaning"), *rows)
    yield from raised


def _class(kind: type, shown: dict[Any, str]) -> Iterator[str]:
    """`shown` has the methods that an earlier class has too."""
    text, described, _ = _parts(kind)
    yield from (f"## plapeig.{kind.__name__}", *text)
    if not dataclasses.is_dataclass(kind):
        return
    members = {name: each for name, each in inspect.getmembers(kind) if name[0] != "_"}
    described |= {name: _text(each.__doc__) for name, each in members.items() if _is_property(each)}
    yield _table(("attribute", "meaning"), *((f"`{name}`", meaning) for name, meaning in described.items()))
    # A method that stores or builds results takes other arguments, and has no :param.
    methods = {name: each for name, each in members.items() if inspect.isfunction(each) and _is_public(each)}
    if shared := [f"`{name}`" for name, each in methods.items() if each in shown]:
        yield f"It has {', '.join(shared)} as `{next(shown[each] for each in methods.values() if each in shown)}` does."
    for name, method in methods.items():
        if shown.setdefault(method, kind.__name__) == kind.__name__:
            yield from _function(f"{kind.__name__}.{name}", method, "###")


def _is_property(member: Any) -> bool:
    return isinstance(member, property) and bool(member.__doc__)


def _is_public(method: Callable[..., Any]) -> bool:
    return bool(method.__doc__) and (":param" in str(method.__doc__) or len(inspect.signature(method).parameters) == 1)


def api() -> Iterator[str]:
    yield from ("# The Python API", NOTICE)
    shown: dict[Any, str] = {}
    for name in sorted(plapeig.__all__, key=lambda name: (name.endswith("Error"), (*FIRST, name).index(name))):
        member = getattr(plapeig, name)
        yield from _class(member, shown) if inspect.isclass(member) else _function(f"plapeig.{name}", member, "##")
    yield from ("## plapeig.exact", _text(import_module("plapeig.exact").__doc__ or ""))
    for name in EXACT:
        module = import_module(f"plapeig.exact.{name}")
        for title, member in vars(module).items():
            if title[0] != "_" and callable(member) and getattr(member, "__module__", None) == module.__name__:
                yield from _function(f"{name}.{title}", member, "###")


def pages() -> dict[str, str]:
    return {f"{page.__name__}.md": "\n\n".join(page()) + "\n" for page in (commands, api)}


def _write(app: Any) -> None:
    for name, text in pages().items():
        if not (path := Path(app.srcdir, name)).exists() or path.read_text() != text:
            write_text(path, text)


def setup(app: Any) -> None:
    app.connect("builder-inited", _write)
