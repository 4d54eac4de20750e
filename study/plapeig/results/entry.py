"""What the result of any problem at one p has, and how it is stored."""

import math
from dataclasses import fields
from typing import Any, ClassVar, Self

import numpy as np

from plapeig.geometry.mesh import Mesh
from plapeig.results.function import ElementFunction, Field

# The `mesh_error` that stands for any larger one, and for that of a value which has no limit under refinement.
BOUNDLESS = 1e99
# The name of a table's column, before that of a tag.
FLUX_THROUGH = "fluxes."


def for_json(p: float) -> float | str:
    return "inf" if p == math.inf else p


def flattened(summary: dict[str, Any]) -> dict[str, Any]:
    """For a table, in which each flux has a column."""
    fluxes = {FLUX_THROUGH + tag: value for tag, value in (summary.get("fluxes") or {}).items()}
    return {name: value for name, value in summary.items() if name != "fluxes"} | fluxes


class Entry:
    """For a dataclass with these fields. `VALUES` names the one with u at the vertices of the domain's mesh.

    `--json` has the fields of `ALWAYS`, and any other that applies and shows in the `repr`.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    VALUES: ClassVar[str]
    ALWAYS: ClassVar[tuple[str, ...]]

    p: float
    converged: bool
    newton_steps: int
    message: str | None
    dofs: int | None
    error_estimate: float | None
    mesh_error: float | None
    adapted: Field | None
    whole: ElementFunction | None
    cycles: list[dict[str, float]] | None
    index: int

    @property
    def values(self) -> np.ndarray | None:
        """u at the vertices of the domain's mesh. None if the solve failed."""
        return getattr(self, self.VALUES)

    @property
    def stopped_early(self) -> bool:
        """Whether it has values that did not converge, and no tolerance that they missed. `--stop early` gives such."""
        return not self.converged and self.values is not None and self.dofs is None and self.error_estimate is None

    def in_words(self) -> str:
        """One line, for the moment when it is finished."""
        which = f"p = {self.p:g}" + (f", index {self.index}" if self.index > 1 else "")
        if self.values is None:
            return f"not converged at {which}"
        estimate = "" if self.error_estimate is None else f", estimated error {self.error_estimate:.1e}"
        if self.converged:
            return f"finished {which}: {self._value_in_words()}{estimate}"
        shortfall = "stopped early" if self.stopped_early else "tolerance not met"
        return f"{shortfall} at {which}: {self._value_in_words()}{estimate}"

    def _value_in_words(self) -> str:
        raise NotImplementedError

    def summary(self) -> dict[str, Any]:
        """The entry of `--json`. Fields that do not apply are left out."""
        always = [*self.ALWAYS, *(["dofs", "error_estimate"] if self.dofs is not None else [])]
        optional = [item.name for item in fields(self) if item.repr and getattr(self, item.name) is not None]
        return {name: getattr(self, name) for name in always + optional} | {"p": for_json(self.p)}

    def packed(self, prefix: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        header = {item.name: getattr(self, item.name) for item in fields(self) if item.repr}
        arrays = {} if self.values is None else {f"{prefix}u": self.values}
        if self.adapted is not None:
            arrays |= self.adapted.mesh.packed(prefix) | {f"{prefix}adapted": self.adapted.values}
        arrays |= self.whole.packed(f"{prefix}whole/") if self.whole else {}
        return header | {"cycles": self.cycles, "p": for_json(self.p)}, arrays

    @classmethod
    def unpacked(cls, header: dict[str, Any], arrays: dict[str, np.ndarray], prefix: str) -> Self:
        values = arrays.get(f"{prefix}adapted")
        given: dict[str, Any] = {
            "p": float(header["p"]),
            "adapted": None if values is None else Field(Mesh.unpacked(arrays, prefix), values),
            "whole": ElementFunction.unpacked(arrays, f"{prefix}whole/"),
            cls.VALUES: arrays.get(f"{prefix}u"),
        }
        return cls(**header | given)
