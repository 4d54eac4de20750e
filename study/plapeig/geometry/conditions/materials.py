"""From a weight as the user gives it to a `Weight` on a mesh."""

import inspect
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Never

import numpy as np

from plapeig.errors import InputError
from plapeig.geometry.conditions.selectors import Selector
from plapeig.geometry.domain.weight import BoundaryDatum, Function, Weight, checked
from plapeig.geometry.mesh import Mesh
from plapeig.geometry.mesh.topology import find_rows
from plapeig.geometry.repair import CleanMesh
from plapeig.options.terms import weight_parts


def weight_on(clean: CleanMesh, specs: Sequence[Any], flag: str, kind: type[Weight] = Weight) -> Weight:
    """The last that covers the whole domain, or 1, and over it those of the tags in turn."""
    mesh, parts = clean.mesh, [weight_parts(spec, flag) for spec in specs]
    whole = [1.0, *(value for value, tag in parts if tag is None)][-1]
    if callable(whole):
        return kind.sampled(_on_points(whole, mesh, flag, kind is not BoundaryDatum), mesh)
    if isinstance(whole, float):
        values = np.full(mesh.cells.shape, whole)
    else:
        values = (_named if isinstance(whole, str) else _given)(clean, whole, flag)
    of_cells = [tag for tag in clean.tags if tag.dimension == mesh.dimension]
    for value, label in parts:
        if label is not None:
            if not (region := Selector.parse(f"tag:{label}").select(mesh, of_cells)):
                listed = f"Those that do are {', '.join(map(str, of_cells))}." if of_cells else "No tag does."
                raise InputError(f"in {flag}, tag:{label} marks no cells. {listed}")
            values[find_rows(region.entities[mesh.shape], mesh.cells) >= 0] = value
    return kind(values)


def _named(clean: CleanMesh, name: str, flag: str) -> np.ndarray:
    at_vertices, in_cells = (clean.raw.point_arrays, clean.raw.cell_arrays) if clean.raw else ({}, {})
    if name not in at_vertices | in_cells:
        known = ", ".join(map(repr, at_vertices | in_cells))
        listed = f"It has {known}." if known else "Arrays are read from VTK, XDMF, Gmsh and PLY files."
        raise InputError(f"in {flag}, the file has no array {name!r} of one number for each vertex or cell. {listed}")
    if name in in_cells:
        return _from_cells(clean, in_cells[name], f"{flag} array:{name}")
    return _from_vertices(clean, at_vertices[name], f"{flag} array:{name}")


def _given(clean: CleanMesh, values: np.ndarray, flag: str) -> np.ndarray:
    """An array has an entry for each vertex or each cell, of the user's mesh or else of the repaired one."""
    mesh, raw = clean.mesh, clean.raw
    counts = [(len(raw.vertices), raw.cell_count)] if raw and not raw.generated else []
    for vertices, cells in [*counts, (len(mesh.vertices), len(mesh.cells))]:
        if len(values) == vertices == cells:
            raise InputError(f"{flag} could belong to the {cells} cells or to as many vertices. Give a function.")
        if (vertices, cells) in counts and len(values) in (vertices, cells):
            return (_from_vertices if len(values) == vertices else _from_cells)(clean, values, flag)
        if len(values) == vertices:
            return checked(values, mesh.vertices, flag, "vertex")[mesh.cells]
        if len(values) == cells and (not raw or raw.generated):
            centres = mesh.vertices[mesh.cells].mean(axis=1)
            return checked(values, centres, flag, "cell")[:, None].repeat(mesh.cells.shape[1], axis=1)
    vertices, cells = counts[0] if counts else (vertices, cells)
    raise InputError(
        f"{flag} has {len(values)} entries. Give one for each of the {vertices} vertices or {cells} cells."
    )


def _from_vertices(clean: CleanMesh, values: np.ndarray, name: str) -> np.ndarray:
    assert clean.raw is not None
    simplices = clean.raw.simplices()[0]
    checked(
        np.where(np.bincount(simplices.cells.ravel(), minlength=len(values)), values, 1),
        simplices.vertices,
        name,
        "vertex",
    )
    return Weight(values[simplices.cells]).transferred(simplices, clean.mesh).values


def _from_cells(clean: CleanMesh, values: np.ndarray, name: str) -> np.ndarray:
    assert clean.raw is not None
    simplices, numbers = clean.raw.simplices()
    used, centres = np.ones(len(values)), np.zeros((len(values), 3))
    used[numbers], centres[numbers] = values[numbers], simplices.vertices[simplices.cells].mean(axis=1)
    corners = checked(used, centres, name, "cell")[numbers, None].repeat(simplices.cells.shape[1], axis=1)
    return Weight(corners).transferred(simplices, clean.mesh).values


def _on_points(function: Callable[..., Any], mesh: Mesh, flag: str, everywhere: bool = True) -> Function:
    """The user's function takes the coordinates one by one, or all in one argument. It need not take arrays."""
    needed = 1
    with suppress(TypeError, ValueError):
        parameters = inspect.signature(function).parameters.values()
        needed = sum(each.default is each.empty and each.kind < each.VAR_POSITIONAL for each in parameters)
    widths = dict.fromkeys((3, int(np.flatnonzero(mesh.vertices.any(axis=0)).max()) + 1))
    whole: list[Callable[[np.ndarray], Any]] = [lambda points: function(*points.T[:needed])]
    single: list[Callable[[np.ndarray], Any]] = [lambda points: [function(*row) for row in points[:, :needed]]]
    if needed <= 1:
        whole = [lambda points, n=n: function(points[:, :n]) for n in widths]  # type: ignore[misc]
        whole += [lambda points, n=n: function(points[:, :n].T) for n in widths]
        single = [lambda points, n=n: [function(row) for row in points[:, :n]] for n in widths]  # type: ignore[misc]

    def evaluate(points: np.ndarray) -> np.ndarray:
        # With more points than coordinates, the shape of the answer shows which way the function read them.
        padded, errors = np.resize(points, (max(len(points), 4), 3)), []
        for call in (*whole, *single):
            try:
                with np.errstate(all="ignore"):
                    values = np.asarray(call(padded.copy()))
                if values.size == len(padded) and not np.iscomplexobj(values):
                    values = values.astype(float).ravel()[: len(points)]
                    break
            except Exception as error:  # The user's code may raise anything at a shape that it does not expect.
                errors.append(error)
        else:
            _explain(errors, flag)
        return checked(values, points, flag) if everywhere else values

    return evaluate


def _explain(errors: list[Exception], flag: str) -> Never:
    """The user's own error is the one that came latest in their code. The others come from a wrong shape."""
    shape = "It gets points as an array of shape (n, 3)."
    if not errors:
        raise InputError(f"the function for {flag} failed (it does not give one number for each point). {shape}")
    error = max(errors, key=_how_far)
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename != __file__]
    place = f", at line {frames[0].lineno} of {frames[0].filename}" if frames else ""
    raise InputError(f"the function for {flag} failed ({type(error).__name__}: {error}{place}). {shape}") from error


def _how_far(error: Exception) -> list[int]:
    """The last instruction of each call, from the user's function inwards."""
    instructions, link = [], error.__traceback__
    while link:
        if link.tb_frame.f_code.co_filename != __file__:
            instructions.append(link.tb_lasti)
        link = link.tb_next
    return [not isinstance(error, TypeError | ValueError | IndexError), *instructions]
