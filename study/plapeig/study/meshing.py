"""The step that makes a mesh. It has a module of its own, so that editing another step repeats no solve."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any


def mesh(name: str, options: dict[str, Any], output: dict[str, Path], index: int = 1, **source: Any) -> None:
    from plapeig.geometry.formats.outlines.outline import Polygon
    from plapeig.geometry.prepare import MeshOptions, Source, prepare
    from plapeig.study.surfaces.shapes import generate

    given: Source
    if "shape" in source:
        given = generate(source["shape"], source["triangles"])
    elif "polygon" in source:
        given = Polygon(source["polygon"], source.get("holes", ()))
    else:
        given = source.get("builtin") or Path(source["file"])
    domain = prepare(given, MeshOptions(**options), index=index)
    cells = len(domain.finest.mesh.cells)
    logging.getLogger("plapeig").info("%d cells; repaired: %s", cells, domain.repairs or "nothing")
    replace(domain, name=name).save(output["mesh"])
