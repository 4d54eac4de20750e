"""What `plapeig info` says about a mesh."""

from typing import Any

from plapeig.errors import InputError
from plapeig.geometry.mesh.memory import memory_needed
from plapeig.geometry.mesh.topology import boundary_loops, connected_cells, facets, orientable
from plapeig.geometry.prepare import MeshOptions, check_solvable, cut, is_prepared, prepare, refined
from plapeig.geometry.repair import CleanMesh


def describe(source: str, options: MeshOptions) -> dict[str, Any]:
    """A mesh that can be read but not yet solved on is described too, with the reason under `obstacle`."""
    if is_prepared(source):
        stored = prepare(source, options)
        clean = CleanMesh(stored.finest.mesh, [], stored.repairs, stored.file_vertices, stored.vertex_of)
    else:
        try:
            stored, clean = None, cut(source, options)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
    mesh = clean.mesh
    description = {
        "domain": source,
        "cell_shape": mesh.shape,
        "cells": len(mesh.cells),
        "vertices": len(mesh.vertices),
        "bounding_box": [mesh.vertices.min(axis=0).tolist(), mesh.vertices.max(axis=0).tolist()],
        "bodies": int(connected_cells(mesh.cells).max()) + 1,
        "boundary_loops": boundary_loops(mesh),
        "manifold": bool(facets(mesh)[1].max() <= 2),
        "orientable": orientable(mesh),
        "tags": [str(tag) for tag in clean.tags],
        "arrays": [*clean.raw.point_arrays, *clean.raw.cell_arrays] if clean.raw else [],
        "repairs": clean.repairs,
        "unit": stored.unit if stored else clean.unit,
        "remarks": list(stored.remarks if stored else clean.remarks),
    }
    try:
        domain = stored or refined(source, clean, options)
        check_solvable(domain)
    except InputError as error:
        return description | {"obstacle": str(error)}
    level = domain.finest
    return description | {
        "problem_cells": len(level.mesh.cells),
        "dofs": len(level.mesh.vertices),
        "held_dofs": int(level.constrained.sum()),
        "memory_mb": round(memory_needed(level.mesh.shape, len(level.mesh.cells)) / 1e6),
    }


def as_text(description: dict[str, Any]) -> str:
    low, high = (", ".join(f"{x:.6g}" for x in corner) for corner in description["bounding_box"])
    kind = "manifold" if description["manifold"] else "not a manifold"
    size = "{problem_cells:,} cells, {dofs:,} unknowns of which {held_dofs:,} are Dirichlet, about {memory_mb:,} MB"
    rows = {
        "cells": f"{description['cells']:,} ({description['cell_shape']})",
        "vertices": f"{description['vertices']:,}, from ({low}) to ({high})",
        "bodies": description["bodies"],
        "boundary loops": description["boundary_loops"],
        "topology": f"{kind}, {'orientable' if description['orientable'] else 'not orientable'}",
        "tags": ", ".join(description["tags"]) or "none",
        "repairs": description["repairs"] or "none",
        **{
            name: text
            for name, text in (
                ("arrays", ", ".join(description["arrays"])),
                ("unit", description["unit"]),
                ("remarks", "; ".join(description["remarks"])),
            )
            if text
        },
        "problem": f"not ready: {description['obstacle']}" if "obstacle" in description else size.format(**description),
    }
    return "\n".join([description["domain"], *(f"  {name:<16}{value}" for name, value in rows.items())])
