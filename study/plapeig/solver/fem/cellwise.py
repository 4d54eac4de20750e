"""Each cell's part of some integrals. One kernel assembles them all, since every kernel takes a second to compile."""

from collections.abc import Mapping
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.assemble import FormAssembler, get_assembler
from ufl import Form
from ufl.algorithms.map_integrands import map_integrands


class Cellwise:
    """The integrals have names, and are taken at the present values of their functions."""

    def __init__(self, mesh: fd.MeshGeometry, forms: Mapping[str, Form]) -> None:
        self._mesh = mesh
        self._forms = forms

    @cached_property
    def _space(self) -> fd.FunctionSpace:
        return fd.VectorFunctionSpace(self._mesh, "DG", 0, dim=len(self._forms))

    @cached_property
    def _assembler(self) -> FormAssembler:
        v = fd.TestFunction(self._space)
        parts = [map_integrands(v[number].__mul__, form) for number, form in enumerate(self._forms.values())]
        return get_assembler(sum(parts))

    @cached_property
    def _tensor(self) -> fd.Cofunction:
        return fd.Cofunction(self._space.dual())

    def _assembled(self) -> np.ndarray:
        """As [cell of this rank, integral], in the order of the space's nodes."""
        return self._assembler.assemble(tensor=self._tensor).dat.data_ro.reshape(-1, len(self._forms))

    def by_cell(self) -> dict[str, np.ndarray]:
        parts = self._assembled()[self._space.cell_node_map().values[:, 0]]
        return dict(zip(self._forms, parts.T, strict=True))

    def totals(self) -> dict[str, float]:
        with np.errstate(over="ignore", invalid="ignore"):
            own = np.array([column.sum() for column in self._assembled().T])
            totals = self._mesh.comm.allreduce(own)
        return dict(zip(self._forms, totals.tolist(), strict=True))


def by_cell(form: Form) -> np.ndarray:
    return Cellwise(form.ufl_domain(), {"only": form}).by_cell()["only"]
