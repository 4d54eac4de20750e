"""The source, Dirichlet values and fluxes of a boundary value problem, and whether it has a solution."""

from dataclasses import replace

import numpy as np

from plapeig.errors import InputError
from plapeig.geometry.domain import Domain, Level
from plapeig.geometry.domain.builtin import BUILTINS
from plapeig.geometry.domain.weight import corner_rule
from plapeig.geometry.mesh import Mesh, Region, simplex_measures
from plapeig.geometry.mesh.curving import Curving
from plapeig.geometry.mesh.refine import FLAT, refine
from plapeig.geometry.mesh.topology import without as without

# The net source of a body that nothing holds, over its total. The second allows for curves and sampled functions.
BALANCED, ROUGHLY_BALANCED = 1e-9, 2e-3
# On so many cells, a curved domain's measures are usually right to 1e-4.
CELLS_FOR_BALANCE = 5000
# Of the range of the Dirichlet values.
JUMP = 1e-6


def at_vertices(level: Level, name: str) -> np.ndarray:
    """A datum, as one of the cells there has it."""
    values = np.zeros(len(level.mesh.vertices))
    values[level.mesh.cells] = level.data[name].values
    return values


def dirichlet_values(level: Level) -> np.ndarray:
    """As [part, vertex], with NaN off the part."""
    masks = {name: region.mask(len(level.mesh.vertices)) for name, region in level.named("value")}
    rest = without(level.dirichlet, Region.union(region for name, region in level.named("value") if name != "value0"))
    masks["value0"] = rest.mask(len(level.mesh.vertices))
    return np.array([np.where(mask, at_vertices(level, name), np.nan) for name, mask in masks.items()])


def jump(level: Level) -> str | None:
    """Says where two Dirichlet parts meet with different values, if they do."""
    shown, later = {}, Region()
    for name, region in reversed(level.named("value")):
        shown[name], later = without(region, later), Region.union([later, region])
    values = dirichlet_values(replace(level, parts_of_data=shown))
    high, low = np.fmax.reduce(values), np.fmin.reduce(values)
    gaps = np.nan_to_num(high - low)
    if not gaps.max() > JUMP * (np.fmax.reduce(high) - np.fmin.reduce(low)) + 1e-13 * np.fmax.reduce(np.abs(high)):
        return None
    place = ", ".join(f"{x:.6g}" for x in level.mesh.vertices[gaps.argmax()])
    return f"the Dirichlet values jump from {low[gaps.argmax()]:g} to {high[gaps.argmax()]:g} at ({place})"


def cell_sizes(mesh: Mesh) -> np.ndarray:
    simplices = mesh.triangles() if mesh.dimension == 2 else mesh.cells
    return simplex_measures(mesh.vertices[simplices]).reshape(len(mesh.cells), -1).sum(axis=1)


def loads(level: Level) -> np.ndarray:
    """The integral of the source over each cell, and of each flux over each of its facets."""
    mesh, (basis, shares) = level.mesh, corner_rule(level.mesh.shape)
    parts = [level.data["source"].at(basis) @ shares * cell_sizes(mesh)]
    for name, region in level.named("flux"):
        for shape, rows in region:
            corners, function = mesh.vertices[rows], level.data[name].function
            basis, shares = corner_rule(shape) if mesh.dimension > 1 else (np.ones((1, 1)), np.ones(1))
            values = (
                function((basis @ corners).reshape(-1, 3)) if function else at_vertices(level, name)[rows] @ basis.T
            )
            parts.append(
                values.reshape(len(rows), -1) @ shares * (simplex_measures(corners) if mesh.dimension > 1 else 1)
            )
    return np.concatenate(parts)


def check_posed(domain: Domain, exponents: list[float], adaptive: bool) -> None:
    """Raises `InputError` if the problem has no solution."""
    whole, p = domain.finest, exponents[0]
    for name, region in whole.parts_of_data.items():
        places = whole.mesh.vertices[region.mask(len(whole.mesh.vertices))]
        if (
            (function := whole.data[name].function)
            and len(places)
            and not (finite := np.isfinite(function(places))).all()
        ):
            place = ", ".join(f"{x:.6g}" for x in places[finite.argmin()])
            raise InputError(f"the function for --{name.rstrip('0123456789')} is not finite at ({place}). Correct it.")
        if adaptive and name.startswith("value") and region and not replace(whole, dirichlet=region).with_capacity(p):
            raise InputError(
                f"at p = {p:g} a Dirichlet set this thin cannot constrain u, so refinement would only free it. Give a "
                "ball or a curve instead, or raise p."
            )
    if adaptive and exponents[-1] >= 2 and (where := jump(whole)):
        raise InputError(
            f"{where}, so from p = 2 on the energy is infinite and there is no solution. Give continuous values, or "
            "leave a natural part between them with --dirichlet none."
        )
    for number, body in enumerate(domain.each_body(), 1):
        level = body.levels[-1]
        if level.constrained.all() and not adaptive and loads(level).any() and _is_level(dirichlet_values(level)):
            raise InputError(f"every vertex of body {number} is in the Dirichlet set. Raise --refine, or give --tol.")
        if not level.dirichlet_or_robin.any():
            _check_balance(domain, level, number)


def _is_level(values: np.ndarray) -> bool:
    return bool(np.nanmin(values) == np.nanmax(values))


def _check_balance(domain: Domain, level: Level, body: int) -> None:
    parts, doubt = loads(level), 0.0
    if abs(parts.sum()) <= BALANCED * np.abs(parts).sum():
        return
    if is_curved := bool(domain.curving or (domain.builtin and BUILTINS[domain.builtin].radius)):
        coarser, finer = (loads(each) for each in _nearer_the_true_shape(domain, level))
        parts, doubt = finer, abs(finer.sum() - coarser.sum())
    exact = domain.conforming and not is_curved and not any(each.function for each in level.data.values())
    if abs(parts.sum()) > doubt + (BALANCED if exact else ROUGHLY_BALANCED) * np.abs(parts).sum():
        raise InputError(
            f"body {body} has no Dirichlet set or Robin condition, and its source and fluxes add up to "
            f"{parts.sum():.6g}, so there is no solution. Balance them, or hold a part with --dirichlet."
        )


def _nearer_the_true_shape(domain: Domain, level: Level) -> list[Level]:
    """Two successive refinements whose vertices are on the curved domain. A fine level is itself the first."""
    placement, levels = BUILTINS[domain.builtin].placement if domain.builtin else FLAT, [level]
    while len(levels) < 2 or len(levels[-1].mesh.cells) < CELLS_FOR_BALANCE:
        step = refine(levels[-1].mesh.scaled(1 / domain.scale), placement)
        levels.append(levels[-1].refined(replace(step, fine=step.fine.scaled(domain.scale))))
    return [_curved(each, domain.curving) for each in levels[-2:]] if domain.curving else levels[-2:]


def _curved(level: Level, curving: Curving) -> Level:
    mesh = replace(level.mesh, vertices=curving(level.mesh.vertices))
    return level.carried(
        mesh, lambda region: region, lambda each: each.transferred(level.mesh, mesh) if each.function else each
    )
