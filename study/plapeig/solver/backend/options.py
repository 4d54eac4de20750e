"""PETSc's database of options: ours, the user's, and which of the user's nothing ever read."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from firedrake.petsc import PETSc

# Firedrake puts these in the database itself.
_FIREDRAKES_OWN = ("firedrake_", "options_left")

_read: set[str] = set()


@contextmanager
def petsc_options(*layers: Mapping[str, Any]) -> Iterator[None]:
    """Put options in PETSc's database for a while. Later layers win, and PETSC_OPTIONS wins over the first."""
    database = PETSc.Options()
    before = database.getAll()
    merged = {**layers[0], **before} | {key.lstrip("-"): value for layer in layers[1:] for key, value in layer.items()}
    for key, value in merged.items():
        database[key] = value
    try:
        yield
    finally:
        _read.update(key.lower() for key in merged if database.used(key))
        for key in merged:
            del database[key]
        for key, value in before.items():
            database[key] = value


def prefixed(prefix: str, options: Mapping[str, Any]) -> dict[str, Any]:
    return {prefix + key: value for key, value in options.items()}


def chosen(user_options: Mapping[str, Any]) -> dict[str, Any]:
    """Every option that the user has set, in the call, in PETSC_OPTIONS or in a file."""
    outside = {key: value for key, value in PETSc.Options().getAll().items() if not key.startswith(_FIREDRAKES_OWN)}
    return {key.lstrip("-").lower(): value for key, value in (outside | dict(user_options)).items()}


def _in_environment() -> set[str]:
    words = os.environ.get("PETSC_OPTIONS", "").lower().split()
    return {word.lstrip("-") for word in words if word.startswith("-") and word.lstrip("-")[:1].isalpha()}


# PETSc reads some options once, as it starts, and one as it ends.
_READ_AT_START = {"options_left", *(key for key in _in_environment() if PETSc.Options().used(key))}


@contextmanager
def watching(user_options: Mapping[str, Any]) -> Iterator[list[str]]:
    """Yields a list, which ends up with the user's options that no solver read."""
    unused: list[str] = []
    _read.clear()
    yield unused
    given = {key.lstrip("-").lower() for key in user_options} | (_in_environment() - _READ_AT_START)
    unused += sorted(given - _read) if _read else []
