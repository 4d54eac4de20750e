"""The integrals of a boundary value problem: the energy, and the load ∫f v + ∫H v."""

from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.assemble import FormAssembler, get_assembler

from plapeig.solver.fem.coefficients import discontinuous
from plapeig.solver.fem.energy import Energy


class LoadedEnergy(Energy):
    """Vectors are at this rank's own nodes."""

    @cached_property
    def is_floating(self) -> bool:
        """Whether a constant can be added to u at no cost."""
        all_free = self.space.free_count == self.space.V.dim()
        return all_free and all(term.of == "gradient" for term in self.forms.above)

    @cached_property
    def sink(self) -> np.ndarray | None:
        """Its weight, if there is one."""
        form = self.forms.load(self.state, fd.TestFunction(self.space.V), "sink")
        return self._free(fd.assemble(form)) if form else None

    @cached_property
    def _given_load(self) -> np.ndarray:
        return self._free(fd.assemble(self.forms.load(self.state, fd.TestFunction(self.space.V))))

    def _total(self, vector: np.ndarray) -> float:
        return self.space.comm.allreduce(vector.sum())

    @cached_property
    def imbalance(self) -> float:
        """The share of the load that is spread evenly, beyond what the sampling of the source can explain."""
        if not self.is_floating or self.sink is not None:
            return 0.0
        net = abs(self._total(self._given_load))
        size = self._total(np.abs(self._given_load))
        miss = self.space.coefficients["source"].miss
        if np.any(miss):
            cells = discontinuous(self.space.mesh, 0)
            sizes = fd.assemble(fd.TestFunction(cells) * self.dx).dat.data_ro
            net = max(0, net - miss @ sizes[cells.cell_node_map().values[:, 0]])
        return float(net / (size or 1))

    @cached_property
    def load(self) -> np.ndarray:
        """If u is floating, the sink takes away its sum, or else that is spread evenly."""
        given = self._given_load
        if not self.is_floating:
            return given
        shares = self.node_sizes if self.sink is None else self.sink
        return given - shares * (self._total(given) / self._total(shares))

    @property
    def load_everywhere(self) -> np.ndarray:
        """At the Dirichlet nodes too."""
        if self.is_floating:
            return self.load
        return fd.assemble(self.forms.load(self.state, fd.TestFunction(self.space.V))).dat.data_ro

    @property
    def sink_strength(self) -> float:
        """The multiple of its weight that balances the load."""
        return 0.0 if self.sink is None else self._total(self._given_load) / self._total(self.sink)

    @cached_property
    def _gradient_energy(self) -> FormAssembler:
        return get_assembler(self.forms.without_robin().energy(self.state))

    def gradient_share(self, p: float, root: float) -> float:
        """The part of the energy that is not the Robin term's. `root` is a guess of ‖∇u‖_p."""
        if self.forms.without_robin().above == self.forms.above:
            return 1.0
        self.unit.assign(self.root(p, root))
        return float(self._gradient_energy.assemble())
