"""The stored solves that a figure or the audit reads, by the roles that the plan gives them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from plapeig.errors import InputError
from plapeig.experiments.workflow import failures
from plapeig.results.eigenpair import Distance
from plapeig.results.eigenpairs import Eigenpairs


def _loaded(path: str | list[str]) -> Eigenpairs:
    """A list has the outcomes of an experiment's cases on one mesh, each at its own p."""
    if isinstance(path, str):
        return Eigenpairs.load(path)
    if failed := failures(path):
        raise InputError(f"a case failed: {failed[0]}")
    cases = [Eigenpairs.load(Path(each).parent) for each in path]
    return replace(cases[0], eigenpairs=sorted((pair for case in cases for pair in case), key=lambda pair: pair.p))


@dataclass(frozen=True)
class Sources:
    """`looks` has each domain's title, and for a surface its credit and the direction to view it from."""

    paths: Mapping[str, str | list[str]]
    looks: dict[str, dict[str, Any]]
    _loaded: dict[str, Eigenpairs] = field(default_factory=dict)

    def __getitem__(self, role: str) -> Eigenpairs:
        if role not in self._loaded:
            self._loaded[role] = _loaded(self.paths[role])
        return self._loaded[role]

    def roles(self, prefix: str) -> list[str]:
        return [role for role in self.paths if role.startswith(prefix) and not role.endswith(":distance")]

    def distance(self, domain: str) -> Distance:
        return Distance.load(Path(str(self.paths[f"{domain}:distance"])))

    def curve(self, role: str) -> tuple[np.ndarray, np.ndarray]:
        """p and λ^(1/p)."""
        return np.array([pair.p for pair in self[role]]), np.array([pair.root for pair in self[role]])

    def cells(self, role: str) -> int:
        return len(self[role].mesh.cells)

    def title(self, domain: str) -> str:
        return self.looks[domain]["title"]
