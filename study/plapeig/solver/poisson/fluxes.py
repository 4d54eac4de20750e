"""The flux a|∇u|^(p−2) ∂u/∂n through each tag.

The residual at a Dirichlet node is the flux against its basis function. That converges as fast as the energy does,
which is twice as fast as ∇u. Elsewhere the flux is what the natural condition prescribes.
"""

from dataclasses import dataclass, replace

import firedrake as fd
import numpy as np

from plapeig.geometry.domain import Domain, Level
from plapeig.geometry.domain.parts import moved_inwards
from plapeig.geometry.mesh import FACETS, SIMPLEX
from plapeig.geometry.mesh.inverse import Inverse
from plapeig.geometry.mesh.lagrange import Piecewise, reference_corners
from plapeig.geometry.mesh.sizes import gauss_rule, stretches
from plapeig.geometry.mesh.topology import facets, find_rows
from plapeig.results.function import ElementFunction
from plapeig.solver.continuation.branch import Branch
from plapeig.solver.fem.coefficients import side_corners
from plapeig.solver.fem.energy import LARGEST_EXPONENT
from plapeig.solver.fem.load import LoadedEnergy
from plapeig.solver.state import Solution

# The keys for what no tag has: all of the boundary or the rest of it, and Dirichlet sets that are no part of it.
WHOLE = "boundary"
REST = "untagged"
INNER = "inner"
# A basis function belongs to a facet if its integral there is above this share of the facet's size.
ON_FACET = 1e-9


@dataclass(frozen=True, eq=False)
class Solved:
    """u, and where its mesh lies on the flat mesh of the domain.

    `vertices` are those of `function.mesh`, and `nodes` those of u. `corners` has the vertices of this rank's cells,
    in Firedrake's order. `is_held` marks the Dirichlet nodes.
    """

    function: ElementFunction
    vertices: np.ndarray
    nodes: np.ndarray
    corners: np.ndarray
    is_held: np.ndarray


def fluxes_by_tag(
    domain: Domain, branch: Branch, solution: Solution, solved: Solved, norm: float
) -> dict[str, float] | None:
    """`norm` is ‖∇u‖_p. None if the fluxes do not fit a double."""
    p = solution.p
    if abs(p * np.log(norm)) > LARGEST_EXPONENT:
        return None
    energy: LoadedEnergy = branch.integrals
    branch.space.assign(solution.u)
    energy.regularisation.assign(0.0)
    energy.p.assign(p)
    energy.unit.assign(norm)
    residual = _residual(energy, norm**p)
    probes, natural = _natural(energy, solved, norm**p)
    reactions = residual * solved.is_held
    # What Newton's method left at the free nodes goes where the flux goes.
    sizes = np.abs(reactions).sum() + np.abs(natural).sum()
    left = (residual.sum() - reactions.sum()) / (sizes or 1)
    reactions += left * np.abs(reactions)
    natural += left * np.abs(natural)
    held_probes, held, is_inner = _over_facets(domain.finest, solved, reactions, p)
    values = np.concatenate([natural, held])
    if not np.isfinite(values).all():
        return None
    return _summed(domain, np.vstack([probes, held_probes]), values, solved.nodes[is_inner], reactions[is_inner])


def _residual(energy: LoadedEnergy, factor: float) -> np.ndarray:
    space = energy.space
    whole = np.zeros(space.V.dim())
    whole[space.numbers[: space.owned]] = factor * energy.derivative() - energy.load_everywhere
    return space.comm.allreduce(whole)


def _natural(energy: LoadedEnergy, solved: Solved, factor: float) -> tuple[np.ndarray, np.ndarray]:
    """A probe for each facet with a flux or a Robin condition, and ∫H − β|u|^(p−2) u there."""
    forms = energy.forms
    space = energy.space
    robin = replace(forms, above=tuple(term for term in forms.above if term.over == "boundary"))
    loads = replace(forms, loads=tuple(term for term in forms.loads if term.over == "boundary"))
    if not robin.above and not loads.loads:
        return np.empty((0, 3)), np.empty(0)
    v = fd.TestFunction(fd.FunctionSpace(space.mesh, "HDiv Trace", 0))
    numbers = v.function_space().cell_node_map().values
    values = np.zeros(numbers.shape)
    terms = [
        (1.0, loads.load(energy.state, v)),
        (-energy.sink_strength, loads.load(energy.state, v, "sink")),
        (-factor, robin.energy_derivative(energy.state, v)),
    ]
    for weight, form in terms:
        if form:
            values += weight * fd.assemble(form).dat.data_ro_with_halos[numbers]
    cells, sides = np.nonzero(values)
    corners = solved.vertices[solved.corners[cells]]
    middles = np.take_along_axis(corners, side_corners(space.mesh)[sides, :, None], axis=1).mean(axis=1)
    probes = moved_inwards(middles, corners.mean(axis=1))
    return np.vstack(space.comm.allgather(probes)), np.concatenate(space.comm.allgather(values[cells, sides]))


def _over_facets(level: Level, solved: Solved, reactions: np.ndarray, p: float) -> tuple[np.ndarray, ...]:
    """A probe and the flux for each Dirichlet facet of the boundary, and the Dirichlet nodes that are on none.

    Facets that share a node each get what ∇u gives them, and divide the rest of its reaction by their sizes.
    """
    function = solved.function
    mesh = function.mesh
    rows, sharing = facets(mesh)
    chosen = sharing == 1
    if function.u.degree == 1:
        chosen &= find_rows(level.dirichlet.closure().entities.get(SIMPLEX[mesh.dimension - 1], rows[:0]), rows) >= 0
    cells, sides = np.divmod(np.flatnonzero(chosen), len(FACETS[mesh.shape]))
    centres = solved.vertices[mesh.cells[cells]].mean(axis=1)
    probes = moved_inwards(solved.vertices[rows[chosen]].mean(axis=1), centres)
    nodes = function.u.cell_nodes[cells]
    direct = np.zeros(nodes.shape)
    sizes = np.zeros(nodes.shape)
    for side in np.unique(sides):
        direct[sides == side], sizes[sides == side] = _moments(function, cells[sides == side], side, p)
    is_dirichlet = (solved.is_held[nodes] | (sizes == 0)).all(axis=1)
    direct *= (is_dirichlet * _stiffness(level, centres))[:, None]
    sizes *= is_dirichlet[:, None]
    shared, estimated = (np.bincount(nodes.ravel(), each.ravel(), len(reactions)) for each in (sizes, direct))
    shares = np.divide(sizes, shared[nodes], out=np.zeros(nodes.shape), where=sizes > 0)
    # At large p the estimate can be so far off that taking it away again would cost digits.
    is_useful = np.abs(estimated) < 1e3 * np.abs(reactions).max()
    values = (direct * is_useful[nodes] + shares * (reactions - estimated * is_useful)[nodes]).sum(axis=1)
    return probes[is_dirichlet], values[is_dirichlet], solved.is_held & (shared == 0)


def _moments(function: ElementFunction, cells: np.ndarray, side: int, p: float) -> tuple[np.ndarray, np.ndarray]:
    """Over that side of each cell, as [cell, node]: ∫|∇u|^(p−2) ∂u/∂n v, and the side's size where v is not 0 on it."""
    mesh = function.mesh
    reference = reference_corners(mesh.shape)
    ends = reference[list(FACETS[mesh.shape][side])]
    along, weights = gauss_rule(SIMPLEX[mesh.dimension - 1], function.u.degree + 1)
    directions = ends[1:] - ends[0]
    places = ends[0] + along @ directions
    outwards = ends[0] - reference.mean(axis=0)
    outwards -= outwards @ np.linalg.pinv(directions) @ directions
    tangents, slopes = function.derivatives(cells, places)
    inverses = np.linalg.pinv(tangents)
    gradients = (inverses @ slopes[..., None])[..., 0]
    normals = inverses @ outwards
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    sizes = stretches(directions @ tangents) * weights
    lengths = np.linalg.norm(gradients, axis=2) + 1e-300
    densities = (
        np.exp(np.minimum((p - 1) * np.log(lengths), LARGEST_EXPONENT)) * (gradients * normals).sum(axis=2) / lengths
    )
    basis = function.u.basis(places)[:, 0]
    is_on_side = weights @ np.abs(basis) > ON_FACET
    return (densities * sizes) @ basis * is_on_side, np.outer(sizes.sum(axis=1), is_on_side)


def _stiffness(level: Level, points: np.ndarray) -> np.ndarray:
    """Its mean in the cells of these points."""
    if "stiffness" not in level.weights:
        return np.ones(len(points))
    mesh = level.mesh
    cells = Inverse(Piecewise.linear(mesh, mesh.vertices)).locate(points, np.inf).cells
    return level.weights["stiffness"].values[cells].mean(axis=1)


def _summed(
    domain: Domain, probes: np.ndarray, values: np.ndarray, points: np.ndarray, reactions: np.ndarray
) -> dict[str, float]:
    """From the fluxes of boundary facets, and the reactions at inner Dirichlet points."""
    parts = domain.parts
    outer = parts.of_facets(probes) if parts else {}
    of_probes = parts.of_points(probes) if parts else {}
    inner = parts.of_points(points) if parts else {}
    found = {name: float(values[chosen].sum()) for name, chosen in outer.items()}
    for name, chosen in inner.items():
        if chosen.any():
            found[name] = float(reactions[chosen].sum() + values[of_probes[name]].sum())
            outer[name] = of_probes[name]
    is_left = ~np.any([np.zeros(len(values), dtype=bool), *outer.values()], axis=0)
    if is_left.any():
        found[REST if parts and parts.outer else WHOLE] = float(values[is_left].sum())
    is_left = ~np.any([np.zeros(len(points), dtype=bool), *inner.values()], axis=0)
    if is_left.any():
        found[INNER] = float(reactions[is_left].sum())
    return found


def added(each: list[dict[str, float] | None]) -> dict[str, float] | None:
    """Over several bodies."""
    total: dict[str, float] = {}
    for fluxes in each:
        if fluxes is None:
            return None
        total |= {tag: total.get(tag, 0.0) + value for tag, value in fluxes.items()}
    return total
