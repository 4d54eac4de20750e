"""A domain as W^(1,p) sees it: parts whose contact has no capacity at p are separate bodies."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from plapeig.geometry.domain import Domain, Level
from plapeig.geometry.mesh import Mesh
from plapeig.geometry.mesh.contacts import on_copies, separated


def as_seen_at(domain: Domain, p: float) -> Domain:
    """The domain itself if it has no such contact. The cells and their order stay as they are."""
    first = domain.levels[0].mesh
    if domain.builtin or separated(first, p)[0] is first:
        return domain
    levels: list[Level] = []
    for number, level in enumerate(domain.levels):
        mesh, origin = separated(level.mesh, p)
        prolongation = None
        if number and level.prolongation is not None:
            coarse = domain.levels[number - 1].mesh
            prolongation = _between_copies(level.prolongation[origin], coarse, levels[-1].mesh, mesh)
            mesh, prolongation = _old_vertices_first(mesh, prolongation)
        carried = level.carried(mesh, partial(on_copies, joined=level.mesh, apart=mesh), lambda weight: weight)
        levels.append(replace(carried, prolongation=prolongation))
    return replace(domain, levels=levels)


def _between_copies(rows: sparse.csr_array, joined: Mesh, coarse: Mesh, fine: Mesh) -> sparse.csr_array:
    """Each fine vertex takes its values from those copies that its own parent cell has."""
    entries = rows.tocoo()
    children = len(fine.cells) // len(coarse.cells)
    parent_of = np.empty(len(fine.vertices), dtype=int)
    parent_of[fine.cells] = np.arange(len(fine.cells))[:, None] // children
    parents = parent_of[entries.row]
    corners = (joined.cells[parents] == entries.col[:, None]).argmax(axis=1)
    shape = len(fine.vertices), len(coarse.vertices)
    return sparse.csr_array((entries.data, (entries.row, coarse.cells[parents, corners])), shape=shape)


def _old_vertices_first(mesh: Mesh, prolongation: sparse.csr_array) -> tuple[Mesh, sparse.csr_array]:
    """As after any refinement."""
    is_old = np.diff(prolongation.indptr) == 1
    old_number = prolongation.indices[prolongation.indptr[:-1]]
    order = np.argsort(np.where(is_old, old_number, prolongation.shape[1]), kind="stable")
    return Mesh(mesh.vertices[order], np.argsort(order)[mesh.cells], mesh.shape), prolongation[order]


def by_contacts(domain: Domain, exponents: list[float]) -> list[tuple[Domain, list[float]]]:
    """The increasing exponents in groups, each with the domain as they see it. The first has the most vertices."""
    groups: list[tuple[Domain, list[float]]] = []
    for codimension in sorted({_least_codimension(p) for p in exponents}):
        seen = as_seen_at(domain, codimension)
        chosen = [p for p in exponents if _least_codimension(p) == codimension]
        if groups and len(groups[-1][0].finest.mesh.vertices) == len(seen.finest.mesh.vertices):
            groups[-1][1].extend(chosen)
        else:
            groups.append((seen, chosen))
    return groups


def _least_codimension(p: float) -> int:
    """Of a set with no capacity at p. 4 stands for none."""
    return int(np.clip(np.ceil(p), 2, 4))
