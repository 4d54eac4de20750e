"""The stored solves that a figure or the audit reads, by the roles that the plan gives them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from plapeig.results.eigenpair import Distance
from plapeig.results.eigenpairs import Eigenpairs


@dataclass(frozen=True)
class Sources:
    """`looks` has each domain's title, and for a surface its credit and the direction to view it from."""

    paths: dict[str, str]
    looks: dict[str, dict[str, Any]]
    _loaded: dict[str, Eigenpairs] = field(default_factory=dict)

    def __getitem__(self, role: str) -> Eigenpairs:
        if role not in self._loaded:
            self._loaded[role] = Eigenpairs.load(self.paths[role])
        return self._loaded[role]

    def roles(self, prefix: str) -> list[str]:
        return [role for role in self.paths if role.startswith(prefix) and not role.endswith(":distance")]

    def distance(self, domain: str) -> Distance:
        return Distance.load(Path(self.paths[f"{domain}:distance"]))

    def curve(self, role: str) -> tuple[np.ndarray, np.ndarray]:
        """p and λ^(1/p)."""
        return np.array([pair.p for pair in self[role]]), np.array([pair.root for pair in self[role]])

    def cells(self, role: str) -> int:
        return len(self[role].mesh.cells)

    def title(self, domain: str) -> str:
        return self.looks[domain]["title"]
