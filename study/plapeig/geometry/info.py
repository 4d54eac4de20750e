"""What `plapeig info` says about a mesh."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from plapeig.errors import InputError
from plapeig.geometry.domain import Domain
from plapeig.geometry.mesh import Region
from plapeig.geometry.mesh.contacts import separated
from plapeig.geometry.mesh.memory import memory_needed
from plapeig.geometry.mesh.raw import Tag, in_runs
from plapeig.geometry.mesh.sizes import size_and_centre
from plapeig.geometry.mesh.topology import boundary_loops, connected_cells, facets, orientable
from plapeig.geometry.prepare import MeshOptions, check_solvable, cut, is_prepared, prepare, refined
from plapeig.geometry.repair import CleanMesh

# Dimensions, in the order in which tags are listed.
FACES_FIRST = (2, 3, 1, 0)
MOST_LISTED = 200
# A coordinate below this share of the extent is round-off.
ZERO = 1e-9


@dataclass(frozen=True, eq=False)
class Reading:
    """A mesh that can be read but not yet solved on has an `obstacle`, and perhaps no `domain`."""

    name: str
    clean: CleanMesh
    domain: Domain | None = None
    obstacle: str | None = None

    @classmethod
    def of(cls, source: str, options: MeshOptions) -> "Reading":
        if is_prepared(source):
            domain = prepare(source, options)
            clean = CleanMesh(domain.finest.mesh, [], domain.repairs, domain.file_vertices, domain.vertex_of)
            reading = cls(source, clean, domain)
        else:
            try:
                reading = cls(source, cut(source, options))
            except InputError as error:
                raise InputError(f"{source}: {error}") from None
        try:
            reading = replace(reading, domain=(domain := reading.domain or refined(source, reading.clean, options)))
            check_solvable(domain)
        except InputError as error:
            return replace(reading, obstacle=str(error))
        return reading


def describe(source: str, options: MeshOptions) -> dict[str, Any]:
    return described(Reading.of(source, options))


def described(reading: Reading) -> dict[str, Any]:
    source, clean, domain = reading.name, reading.clean, reading.domain
    mesh = clean.mesh
    description = {
        "domain": source,
        "cell_shape": mesh.shape,
        "cells": len(mesh.cells),
        "vertices": len(mesh.vertices),
        "bounding_box": [mesh.vertices.min(axis=0).tolist(), mesh.vertices.max(axis=0).tolist()],
        "bodies": int(connected_cells(separated(mesh)[0].cells).max()) + 1,
        "boundary_loops": boundary_loops(mesh),
        "manifold": bool(facets(mesh)[1].max() <= 2),
        "orientable": orientable(mesh),
        "tags": [str(tag) for tag in clean.tags],
        "tag_details": _tag_details(clean),
        "arrays": [*clean.raw.point_arrays, *clean.raw.cell_arrays] if clean.raw else [],
        "repairs": clean.repairs,
        "unit": (domain or clean).unit,
        "remarks": list((domain or clean).remarks),
    }
    if reading.obstacle or domain is None:
        return description | {"obstacle": reading.obstacle}
    level = domain.finest
    measure, boundary_measure = domain.true_measures()
    return description | {
        "measure": measure,
        "boundary_measure": boundary_measure,
        "problem_cells": len(level.mesh.cells),
        "dofs": len(level.mesh.vertices),
        "held_dofs": int(level.constrained.sum()),
        "memory_mb": round(memory_needed(level.mesh.shape, len(level.mesh.cells)) / 1e6),
    }


def _tag_details(clean: CleanMesh) -> list[dict[str, Any]]:
    """Faces come first. A name that several numbers share is listed by itself too."""
    curving = clean.raw.true_shape() if clean.raw else None
    groups = defaultdict(list)
    for tag in clean.tags:
        groups[tag.name, tag.dimension].append(tag)
    shared = [
        Tag(None, name, Region.union(tag.region for tag in own))
        for (name, _), own in groups.items()
        if name and len(own) > 1
    ]
    tags = sorted([*shared, *clean.tags], key=lambda tag: (FACES_FIRST.index(tag.dimension), tag.number is not None))
    details = []
    for tag in tags:
        size, centre = tag.given or size_and_centre(clean.mesh, tag.region, curving)
        centre = np.where(np.abs(centre) < ZERO * clean.mesh.extent, 0.0, centre)
        details.append(
            {
                "number": tag.number,
                "name": tag.name,
                "dimension": tag.dimension,
                "size": size,
                "centre": centre.tolist(),
            }
        )
    return details


def _tag_table(details: list[dict[str, Any]]) -> list[str]:
    """The size of a set of points is their number."""
    rows = [("tag", "dimension", "size", "centre")]
    for each in details[:MOST_LISTED]:
        label = " ".join(
            str(part) for part in (each["number"], each["name"] and repr(each["name"])) if part is not None
        )
        centre = ", ".join(f"{x:.6g}" for x in each["centre"])
        rows.append((label, str(each["dimension"]), f"{each['size']:.6g}", f"({centre})"))
    width = max(len(row[0]) for row in rows)
    lines = [f"  {label:<{width}}  {dimension:>9}  {size:>12}  {centre}" for label, dimension, size, centre in rows]
    if len(details) > MOST_LISTED:
        lines.append(f"  and {len(details) - MOST_LISTED} more, which --json lists")
    return ["", *lines] if details else []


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
        "tags": in_runs(description["tags"]) or "none",
        "repairs": description["repairs"] or "none",
        **{
            name: text
            for name, text in (
                (
                    "measure",
                    "{measure:.6g}, with a boundary of {boundary_measure:.6g}".format(**description)
                    if "measure" in description
                    else "",
                ),
                ("arrays", ", ".join(description["arrays"])),
                ("unit", description["unit"]),
                ("remarks", "; ".join(description["remarks"])),
            )
            if text
        },
        "problem": f"not ready: {description['obstacle']}" if "obstacle" in description else size.format(**description),
    }
    lines = [f"  {name:<16}{value}" for name, value in rows.items()]
    return "\n".join([description["domain"], *lines, *_tag_table(description["tag_details"])])
