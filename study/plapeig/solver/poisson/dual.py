"""A lower bound on min J, from a flux that balances the load exactly.

For any σ with −div σ = f and the given flux on the natural boundary, J(u) − min J is at most the integral of the gap in
Young's inequality, |∇u|^p/p + |σ|^q/q − σ·∇u, where 1/p + 1/q = 1. σ is sought among Raviart–Thomas fields, by a few
linear mixed problems. Any of them gives a bound, however far it is from the best.
"""

from contextlib import suppress

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from plapeig.geometry.conditions.data import jump
from plapeig.geometry.domain import Domain
from plapeig.geometry.mesh.topology import boundary, find_rows
from plapeig.solver.adaptive.base import AdaptiveMesh
from plapeig.solver.backend.options import petsc_options, prefixed
from plapeig.solver.continuation.branch import Branch
from plapeig.solver.fem.coefficients import on_sides
from plapeig.solver.fem.energy import LARGEST_EXPONENT
from plapeig.solver.fem.forms import power
from plapeig.solver.fem.quadrature import doubled
from plapeig.solver.fem.space import NodalCondition
from plapeig.solver.state import Solution

# Each problem costs several Newton steps of the solve itself.
MOST_PROBLEMS = 4
# So each further one must lower the gap by this factor.
WORTHWHILE = 0.7
# The metric of each problem is that of a flux no smaller than this share of the mean.
LEAST_FLUX = 1e-3
# σ balances the load if only round-off is left: this share of the largest terms.
BALANCED = 1e-9
# Fluxes of a higher degree cost far more than the solve.
MOST_DEGREE = 4
_LU = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 200,
    "mat_mumps_icntl_10": -2,
}


def is_covered(domain: Domain, mesh: AdaptiveMesh) -> bool:
    """A polygon, with data that are constant on each cell or part, and a Dirichlet set that is part of its boundary."""
    level = mesh.level
    if level.mesh.shape != "triangle" or len(level.mesh.axes) != 2 or mesh.curved or not domain.conforming:
        return False
    rim = boundary(level.mesh).entities["interval"]
    held = level.dirichlet.entities.get("interval", level.mesh.cells[:0, :2])
    on_rim = (find_rows(rim, held) >= 0).all() and np.isin(np.flatnonzero(level.constrained), held).all()
    cellwise = [level.data["source"], *level.weights.values()]
    constant = not any(each.function or np.ptp(each.values, axis=1).any() for each in cellwise)
    return bool(
        on_rim
        and constant
        and level.dirichlet_or_robin.any()
        and all(level.data[name].is_constant for name in level.parts_of_data)
    )


def duality_gap(domain: Domain, mesh: AdaptiveMesh, branch: Branch, solution: Solution) -> tuple[float, float] | None:
    """Over the energy: the gap, and how far a finer Gauss rule moves it and J. None where no bound can be given."""
    if not is_covered(domain, mesh) or jump(domain.finest) or branch.integrals.is_floating:
        return None
    with suppress(PETSc.Error):
        return _Dual(mesh, branch, solution).gap()
    return None


class _Dual:
    """Gradients are in units of their mean, and so fluxes are of order 1."""

    def __init__(self, mesh: AdaptiveMesh, branch: Branch, solution: Solution) -> None:
        space = branch.space
        points = branch.state.points
        self.rules = points, doubled(points)
        roots = [branch.discretisation.root(solution, rule) for rule in self.rules]
        self.change = abs(np.expm1(solution.p * np.log(roots[1] / roots[0]))) / solution.p
        self.volume = fd.assemble(fd.Constant(1.0) * fd.dx(mesh.mesh))
        unit = roots[0] * self.volume ** (-1 / solution.p)
        self.is_singular = solution.p > 2
        self.p = fd.Constant(solution.p)
        self.q = fd.Constant(solution.p / (solution.p - 1))
        scale = fd.Constant(np.exp(min(LARGEST_EXPONENT, (1 - solution.p) * np.log(unit))))
        coefficients = space.coefficients
        self.mesh = mesh.mesh
        degree = min(space.V.ufl_element().degree(), MOST_DEGREE)
        self.W = fd.FunctionSpace(self.mesh, "RT", degree) * fd.FunctionSpace(self.mesh, "DG", degree - 1)
        self.source = scale * coefficients["source"].values
        self.flux = scale * coefficients["flux"].values if "flux" in coefficients else 0

        outer = np.isin(mesh.flat.cell_closure[:, 3:6], mesh.flat.exterior_facets.facets) & ~mesh.sides_in("value0")
        β = mesh.β_on_sides() * outer
        self.natural, self.robin = (on_sides(self.mesh, 1.0 * each).values for each in (outer & (β == 0), β > 0))
        self.a = coefficients["stiffness"].root(self.p) if "stiffness" in coefficients else 1
        self.b = on_sides(self.mesh, β + (β == 0)).root(self.p)
        self.has_robin = bool(β.any())
        self.u = space.u / fd.Constant(unit)

    def _terms(self, σ: Expr, points: int, flux: Expr) -> list[tuple[Expr, Expr, Expr, fd.Measure]]:
        """Inside and on the Robin part: the weighted gradient, its conjugate, an indicator and the measure."""
        dx, ds = (measure(self.mesh, degree=2 * points - 1) for measure in (fd.dx, fd.ds))
        outflow = (flux - fd.dot(σ, fd.FacetNormal(self.mesh))) / self.b
        terms = [(self.a * fd.grad(self.u), σ / self.a, 1, dx)]
        if self.has_robin:
            terms.append((self.b * self.u, outflow, self.robin, ds))
        return terms

    def _young(self, σ: Expr, points: int) -> float:
        p = self.p
        q = self.q
        form = 0
        for D, τ, inside, measure in self._terms(σ, points, self.flux):
            gap = power(fd.inner(D, D), p / 2) / p + power(fd.inner(τ, τ), q / 2) / q - fd.inner(τ, D)
            form += inside * gap * measure
        return fd.assemble(form)

    def _on_natural(self) -> fd.DirichletBC:
        """σ·n = H, for the unknowns of those sides."""
        V = self.W.sub(0).collapse()
        n = fd.FacetNormal(self.mesh)
        sides = V.finat_element.entity_dofs()[1]
        nodes = V.cell_node_map().values
        flags = self.natural.dat.data_ro[self.natural.cell_node_map().values] > 0
        fixed = np.concatenate([nodes[flags[:, side]][:, own].ravel() for side, own in sides.items()])
        given = fd.Function(V)
        σ = fd.TrialFunction(V)
        τ = fd.TestFunction(V)
        if self.flux != 0:
            others = NodalCondition(V, np.setdiff1d(np.arange(V.dim()), fixed))
            mass = fd.assemble(self.natural * fd.dot(σ, n) * fd.dot(τ, n) * fd.ds, bcs=others)
            self._solve(mass, given, fd.assemble(self.natural * self.flux * fd.dot(τ, n) * fd.ds, bcs=others))
        self.given = given
        return NodalCondition(self.W.sub(0), fixed)

    @staticmethod
    def _solve(matrix: fd.matrix.Matrix, into: fd.Function, right: fd.Cofunction) -> None:
        ksp = PETSc.KSP().create(fd.COMM_SELF)
        ksp.setOptionsPrefix("dual_")
        ksp.setOperators(matrix.petscmat)
        with petsc_options({}, prefixed("dual_", _LU)), right.dat.vec_ro as b, into.dat.vec_wo as x:
            ksp.setFromOptions()
            ksp.solve(b, x)
        ksp.destroy()

    def gap(self) -> tuple[float, float] | None:
        bc = self._on_natural()
        δσ, multiplier = fd.TrialFunctions(self.W)
        δτ, v = fd.TestFunctions(self.W)
        points = self.rules[0]
        σ = self.given
        step = fd.Function(self.W)
        first = fd.Constant(1.0)
        q = self.q
        # Where q < 2 Newton's metric is nearly singular, and one that lies above it takes its place.
        bend = fd.Constant(0.0 if self.is_singular else float(q) - 2)
        a = 0
        L = 0
        terms = self._terms(σ, points, self.flux)
        trials = [trial for _, trial, _, _ in self._terms(δσ, points, 0)]
        tests = [test for _, test, _, _ in self._terms(δτ, points, 0)]
        for (D, τ, inside, measure), trial, test in zip(terms, trials, tests, strict=True):
            # The first problem is linearised about the flux of u, which is not in balance.
            about = first * power(fd.inner(D, D) + 1e-200, self.p / 2 - 1) * D + (1 - first) * τ
            square = fd.inner(about, about) + 1e-200
            least = square + LEAST_FLUX ** (2 / fd.max_value(1, q - 2))

            def metric(one: Expr, other: Expr, about: Expr = about, least: Expr = least) -> Expr:
                along_flux = bend * fd.inner(about, one) * fd.inner(about, other) / least
                return power(least, q / 2 - 1) * (fd.inner(one, other) + along_flux)

            a += inside * metric(trial, test) * measure
            mismatch = D - power(square, q / 2 - 1) * about
            L += inside * (metric(about - τ, test) + fd.inner(mismatch, test)) * measure
        dx = fd.dx(self.mesh, degree=2 * points - 1)
        a = a + (multiplier * fd.div(δτ) + fd.div(δσ) * v) * dx
        L = L - (fd.div(σ) + self.source) * v * dx
        best = np.inf
        for _ in range(MOST_PROBLEMS if float(self.p) != 2 else 1):
            self._solve(fd.assemble(a, bcs=bc, mat_type="aij"), step, fd.assemble(L, bcs=bc))
            before = best
            start = σ.dat.data_ro.copy()
            for length in (1, 0.5, 0.2, 0.05, 0) if best < np.inf else (1,):
                σ.dat.data_wo[:] = start + length * step.subfunctions[0].dat.data_ro
                if (best := self._young(σ, points)) <= before:
                    break
            first.assign(0)
            if not best < WORTHWHILE * before:
                break
        left = fd.assemble(abs(fd.div(σ) + self.source) * dx)
        size = fd.assemble((abs(self.source) + fd.sqrt(fd.inner(σ, σ) / fd.CellVolume(self.mesh))) * dx)
        if not (best < np.inf and left <= BALANCED * size):
            return None
        finer = self._young(σ, self.rules[1])
        return max(finer, 0) / self.volume, 2 * (abs(finer - best) / self.volume + self.change)
