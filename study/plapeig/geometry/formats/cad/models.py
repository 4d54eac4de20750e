"""STEP, IGES and BREP, meshed by Netgen in the file's own unit. Solids that touch or overlap become their union."""

import re
import tempfile
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from plapeig import progress
from plapeig.errors import InputError
from plapeig.geometry.formats.cad.curved import curved
from plapeig.geometry.formats.cad.exchange import Step, Unit, iges_unit
from plapeig.geometry.formats.cad.measures import measures_of
from plapeig.geometry.formats.elements import MOST_TAGS
from plapeig.geometry.formats.from_netgen import CELLS_ACROSS, COARSER, MOST_BY_DEFAULT, require_netgen
from plapeig.geometry.formats.isolation import allow, isolated
from plapeig.geometry.formats.text import decode
from plapeig.geometry.mesh import Mesh, simplex_measures
from plapeig.geometry.mesh.memory import check_memory
from plapeig.geometry.mesh.polygons import GENERIC_DIRECTION
from plapeig.geometry.mesh.raw import RawMesh
from plapeig.geometry.mesh.topology import boundary

# Netgen's default for a radius of curvature. A coarse mesh gets more as its tolerance needs, up to so many vertices.
CELLS_IN_RADIUS, MOST_TO_FOLLOW = 2.0, 1500


@dataclass(frozen=True)
class Model:
    """OpenCascade reads it in millimetres. It must find at least so many `solids`.

    A `geometry` that is in memory already is taken as it is, with the names that its text does not have.
    """

    suffix: str
    text: str
    unit: Unit
    solids: int = 0
    coarse: float = 0
    geometry: Any = None


def mesh_step(data: bytes, size: float | None, coarse: float = 0) -> RawMesh:
    """Solids get tetrahedra, and a file with only faces gets triangles."""
    text = decode(data).strip()
    if not text.startswith("ISO-10303-21") or "END-ISO-10303-21" not in text:
        raise ValueError("it does not begin with ISO-10303-21 and end with END-ISO-10303-21")
    if others := re.findall(r"(?i)(?:DOCUMENT_FILE|EXTERNAL_IDENTIFICATION_ASSIGNMENT)\s*\(\s*'([^']+\.ste?p)'", text):
        raise InputError(
            f"its parts are in other files: {', '.join(list(dict.fromkeys(others))[:6])[:300]}. Give one of those, or "
            "export the assembly as one file."
        )
    # Netgen crashes on an entity whose name is unset, and not just empty.
    step = Step(re.sub(r"(#\d+\s*=\s*(?!SI_UNIT)\w+\s*\(\s*)\$", r"\1''", text))
    return _meshed(Model("step", step.with_one_root(), step.unit(), step.solids(), coarse), size)


def mesh_iges(data: bytes, size: float | None, coarse: float = 0) -> RawMesh:
    """IGES often holds a solid as loose faces, so faces that close up are filled."""
    text = decode(data).strip("\n")
    if text.rstrip().rpartition("\n")[2][72:73] != "T":
        raise ValueError("it does not end with a terminate line, so it is cut off or is not IGES")
    return _meshed(Model("iges", text, iges_unit(text), coarse=coarse), size)


def mesh_brep(data: bytes, size: float | None, coarse: float = 0) -> RawMesh:
    if "CASCADE Topology" not in (text := decode(data))[:200] or "TShapes" not in text:
        raise ValueError("it is cut off, or is not in OpenCascade's text format")
    return _meshed(Model("brep", text, Unit(None, 1.0), coarse=coarse), size)


def mesh_shape(shape: Any, size: float | None, coarse: float = 0) -> RawMesh:
    """A shape or a geometry of `netgen.occ`."""
    from netgen.occ import OCCGeometry

    shape = shape.shape if isinstance(shape, OCCGeometry) else shape
    with tempfile.TemporaryDirectory() as folder:
        shape.WriteBrep(str(path := Path(folder, "shape.brep")))
        return _meshed(Model("brep", path.read_text(), Unit(None, 1.0), 0, coarse, OCCGeometry(shape)), size)


def _meshed(model: Model, size: float | None) -> RawMesh:
    require_netgen()
    progress.say("meshing the model")
    causes: list[str] = []
    for attempt, remark in _ATTEMPTS.items():
        try:
            raw = isolated(_attempt, model, size, attempt, timeout=20 + len(model.text) / 5e4)
        except InputError:
            raise
        except ValueError as error:
            # Where the file does not even load, no other attempt will do better.
            if not causes:
                isolated(_load_only, model, timeout=20 + len(model.text) / 5e4)
            causes.append(str(error))
            continue
        raw.vertices /= model.unit.millimetres
        raw.curving = raw.curving and raw.curving.scaled(1 / model.unit.millimetres)
        mesh = raw.simplices()[0]
        raw.given = raw.given and raw.given.scaled(1 / model.unit.millimetres, mesh.dimension)
        # Netgen may mesh loose faces one by one, which only the repairs join.
        if raw.given and mesh.dimension == 3 and (difference := raw.given.missed_by(mesh)):
            causes.append(difference)
            continue
        return replace(raw, curved=True, generated=True, unit=model.unit.name, remarks=raw.remarks + remark)
    raise InputError(
        f"Netgen could not mesh it, even after healing: {causes[0]}. Try another --size, or mesh it elsewhere."
    )


def _loaded(model: Model) -> Any:
    from netgen.occ import OCCGeometry

    Path(name := f"shape.{model.suffix}").write_text(model.text + "\n", encoding="utf-8")
    geometry = OCCGeometry(name) if model.geometry is None else model.geometry
    if not len(geometry.shape.faces):
        raise InputError("it has no faces or solids. Export the part, not only its curves.")
    if (found := len(geometry.shape.solids)) < model.solids:
        raise InputError(f"only {found} of its {model.solids} solids could be read. Repair it, or export it again.")
    return geometry


def _load_only(model: Model) -> None:
    _loaded(model)


def _attempt(model: Model, size: float | None, attempt: Callable[[Any, float], Any]) -> RawMesh:
    geometry, remarks = _loaded(model), []
    shape = geometry.shape
    low, high = (np.array([corner.x, corner.y, corner.z]) for corner in shape.bounding_box)
    extent = float(np.linalg.norm(high - low))
    thinning = not size and not model.coarse
    coarse = model.coarse and not size and attempt is _glued
    # Smaller cells give Netgen a better chance after a failure.
    size = size * model.unit.millimetres if size else extent / CELLS_ACROSS / (1 if attempt is _glued else 1.5)
    if not len(shape.solids) and len(shape.faces) > 1:
        geometry = _sewn(shape, extent, fill=model.suffix == "iges")
        remarks += ["its faces close up, and are solved as the solid inside them"] * bool(len(geometry.shape.solids))
    area, volume = sum(face.mass for face in shape.faces), sum(abs(solid.mass) for solid in geometry.shape.solids)
    across = 1 / max(size, 1e-100)
    check_memory("triangle", triangles := 2.3 * area * across**2, "Use a larger --size.")
    check_memory("tetrahedron", tetrahedra := 5 * volume * across**3, "Use a larger --size.")
    allow(45 + len(shape.faces) + (triangles + tetrahedra) / 500)
    glued = _glued(geometry, extent)
    as_read = glued.shape if volume or len(shape.faces) == 1 else _sewn_faces(shape, extent)
    geometry = glued if attempt is _glued else attempt(geometry, extent)
    size, bending = size * (COARSER if coarse else 1), CELLS_IN_RADIUS
    raw = curved(geometry.GenerateMesh(maxh=size))
    # Bisecting many tetrahedra is slow, so a polyhedron starts from the fewest that its faces allow.
    if coarse and volume and raw.followed and not raw.curving:
        raw = curved(geometry.GenerateMesh(maxh=extent))
    while coarse and _missed_share(raw) > model.coarse and len(raw.vertices) < MOST_TO_FOLLOW:
        allow(45 + len(shape.faces) + MOST_BY_DEFAULT / 500)
        raw = curved(geometry.GenerateMesh(maxh=(size := size / 1.2), curvaturesafety=(bending := 1.5 * bending)))
    # A plate or a strip that is one cell thick has no vertex inside it, so its cells are halved while they are few.
    while (
        thinning
        and _is_one_cell_thick(mesh := raw.simplices()[0])
        and 2**mesh.dimension * len(mesh.cells) <= MOST_BY_DEFAULT
    ):
        allow(45 + len(shape.faces) + MOST_BY_DEFAULT / 500)
        raw = curved(geometry.GenerateMesh(maxh=(size := size / 2)))
    _check_filled(raw, len(geometry.shape.solids))
    given = measures_of(as_read, extent, raw)
    return replace(raw, remarks=remarks, coarse=bool(coarse), given=given)


def _is_one_cell_thick(mesh: Mesh) -> bool:
    return bool(boundary(mesh).mask(len(mesh.vertices))[mesh.cells].all(axis=1).mean() > 0.9)


def _missed_share(raw: RawMesh) -> float:
    mesh = raw.simplices()[0]
    missed = raw.curving.misses @ simplex_measures(raw.curving.corners) if raw.curving else 0.0
    return float(missed / simplex_measures(mesh.vertices[mesh.cells]).sum())


def _check_filled(raw: RawMesh, solids: int) -> None:
    """Netgen can give up on a solid or a face without raising."""
    if sum(tag.dimension == 3 for tag in raw.tags) < min(solids, MOST_TAGS) or not raw.cell_count:
        raise ValueError("it left a part of the shape empty")


def _sewn_faces(shape: Any, extent: float) -> Any:
    from netgen import occ

    return occ.Sew(list(shape.faces), tolerance=1e-6 * extent)


def _sewn(shape: Any, extent: float, fill: bool) -> Any:
    from netgen import occ

    sewn = _sewn_faces(shape, extent)
    sewn_in = {face for shell in sewn.shells for face in shell.faces}
    shells = [*sewn.shells, *(face for face in sewn.faces if face not in sewn_in)]
    # A closed shell has each edge twice, but for those of no length at its poles.
    counts = [count for shell in shells for edge, count in Counter(shell.edges).items() if edge.mass > 1e-6 * extent]
    if not fill or any(count != 2 for count in counts):
        return occ.OCCGeometry(sewn if fill else shape)
    solids = [occ.Solid(shell) for shell in shells]
    solids = sorted((each if each.mass > 0 else each.Reversed() for each in solids), key=lambda each: -each.mass)
    whole = solids[0]
    for solid in solids[1:]:
        is_cavity = (common := whole * solid).solids and np.isclose(common.mass, solid.mass)
        whole = whole - solid if is_cavity else occ.Glue([whole, solid])
    return occ.OCCGeometry(whole)


def _glued(geometry: Any, extent: float) -> Any:
    from netgen import occ

    solids = list(geometry.shape.solids)
    return occ.OCCGeometry(occ.Glue(solids)) if len(solids) > 1 else geometry


def _healed(geometry: Any, extent: float) -> Any:
    from netgen import occ

    if len(geometry.shape.solids) > 1:
        return occ.OCCGeometry(occ.Fuse(list(geometry.shape.solids)).UnifySameDomain())
    geometry.Heal(tolerance=1e-5 * extent, makesolids=bool(len(geometry.shape.solids)))
    return geometry


def _halved(geometry: Any, extent: float) -> Any:
    """Netgen often fails on a face that closes on itself, such as a cone, and manages its halves."""
    from netgen import occ

    shape = _glued(geometry, extent).shape
    side = occ.HalfSpace(shape.center, occ.Vec(*GENERIC_DIRECTION))
    return occ.OCCGeometry(occ.Glue([shape * side, shape - side]))


_ATTEMPTS: dict[Callable[[Any, float], Any], list[str]] = {
    _glued: [],
    _healed: ["it was healed before Netgen could mesh it, so its faces may be numbered anew"],
    _halved: ["it was cut in two and joined again before Netgen could mesh it, so its faces are numbered anew"],
}
