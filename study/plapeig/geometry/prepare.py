"""From what the user names to a `Domain`: read, repair, cut, split, refine, and attach the conditions."""

import math
import os
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from plapeig.errors import InputError, nearest
from plapeig.geometry import formats
from plapeig.geometry.conditions import Conditions, selectors
from plapeig.geometry.domain import Domain, Level
from plapeig.geometry.domain.builtin import BUILTINS
from plapeig.geometry.domain.parts import Parts
from plapeig.geometry.formats.objects import Unmeshed
from plapeig.geometry.formats.outlines.closing import Closing
from plapeig.geometry.formats.outlines.meshing import mesh_polygon
from plapeig.geometry.formats.outlines.outline import Polygon
from plapeig.geometry.formats.wanted import Wanted
from plapeig.geometry.mesh import SIMPLEX, Mesh, Region
from plapeig.geometry.mesh.curving import Curving
from plapeig.geometry.mesh.memory import check_memory
from plapeig.geometry.mesh.polygons import warped
from plapeig.geometry.mesh.raw import RawMesh
from plapeig.geometry.mesh.refine import FLAT, refine, split_into_quadrilaterals
from plapeig.geometry.mesh.slicing import as_simplices, crosses, sliced
from plapeig.geometry.mesh.topology import boundary, has_twisted_strip
from plapeig.geometry.repair import CleanMesh, check_no_slit_closed, repair
from plapeig.geometry.units import after_scaling
from plapeig.options import MeshOptions
from plapeig.options.selectors import plane
from plapeig.options.terms import robin_parts, weight_parts

# A coarse first mesh is refined, for the results, while it has at most so many cells.
USUAL_CELLS = 2500

Source = str | os.PathLike[str] | Polygon | RawMesh | Unmeshed | Domain


def name_of(source: Source) -> str:
    if isinstance(source, Domain):
        return source.name
    return {Polygon: "polygon", RawMesh: "mesh", Unmeshed: "shape"}.get(type(source)) or str(source)


def prepare(
    source: Source, options: MeshOptions, adaptive: float = 0, index: int = 1, zero_allowed: bool = False
) -> Domain:
    """Raises `InputError` if eigenpair `index` could not be solved for.

    An `adaptive` solve will refine it further, and allows its geometry that relative error.
    """
    if (prepared := isinstance(source, Domain) or is_prepared(source)) and options != type(options)():
        raise InputError(f"{name_of(source)} is prepared already. Leave out the options that shape the mesh.")
    stored = source if isinstance(source, Domain) else Domain.load(Path(str(source))) if prepared else None
    try:
        if stored:
            domain = stored
        elif _is_builtin(source) and _treats_all_alike(options):
            domain = _builtin(str(source), options)
        else:
            domain = refined(source, cut(source, options, adaptive), options, index + zero_allowed)
        if adaptive and is_curved(source) and not domain.builtin:
            raise InputError(
                "--tol follows this curved domain only as a whole. Leave out --keep, arrays of weights, and any "
                "--dirichlet or --robin on a part of it."
            )
        if not stored or index > 1 or not stored.finest.dirichlet_or_robin.any():
            check_solvable(domain, bool(adaptive), index, zero_allowed)
    except InputError as error:
        raise InputError(f"{name_of(source)}: {error}") from error.__cause__
    sampled = any(weight.function for weight in domain.finest.weights.values())
    return scaled(replace(domain, conforming=False) if sampled else domain, options.scale)


def scaled(domain: Domain, factor: float) -> Domain:
    if factor == 1:
        return domain
    levels = [level.scaled(factor) for level in domain.levels]
    curving, places = domain.curving and domain.curving.scaled(factor), factor * domain.file_vertices
    unit = domain.unit and after_scaling(domain.unit, factor)
    domain = replace(domain, levels=levels, file_vertices=places, scale=float(factor), curving=curving, unit=unit)
    dimension = domain.finest.mesh.dimension
    measures = domain.measures and [size * factor ** (dimension - n) for n, size in enumerate(domain.measures)]
    return replace(domain, parts=domain.parts and domain.parts.scaled(factor), measures=measures)


def _treats_all_alike(options: MeshOptions) -> bool:
    """Whether the options pose the same problem on any mesh of a built-in domain."""
    parts = {*options.dirichlet, *(robin_parts(spec)[1] for spec in options.robin)}
    parts |= {where for _, where in options.data.values() if where}
    weights = [weight_parts(spec) for spec in (*options.stiffness, *options.density)]
    weights += [weight_parts(spec, "--source") for specs, _ in options.data.values() for spec in specs]
    everywhere = all(tag is None and (callable(value) or isinstance(value, float)) for value, tag in weights)
    return options.keep is None and parts <= {"boundary", "none"} and everywhere


def _builtin(name: str, options: MeshOptions) -> Domain:
    levels, conditions = _builtin_levels(name, options), Conditions(options)
    nothing = levels[0].mesh.vertices[:0], np.arange(0)
    if options.dirichlet != ("boundary",) or options.robin or options.stiffness or options.density or options.data:
        posed = (conditions.first(CleanMesh(level.mesh, [], "", *nothing)) for level in levels)
        levels = [replace(new, prolongation=old.prolongation) for new, old in zip(posed, levels, strict=True)]
        levels = conditions.checked(levels, [])
    # Only a Dirichlet boundary makes a smaller domain's eigenvalue a bound.
    conforming = BUILTINS[name].conforming and (bool(levels[-1].dirichlet) or not is_curved(name))
    return Domain(name, levels, *nothing, builtin=name, conforming=conforming)


def is_prepared(source: Source) -> bool:
    return isinstance(source, str | os.PathLike) and str(source).lower().endswith(".npz")


def _is_builtin(source: Source) -> bool:
    return isinstance(source, str) and source in BUILTINS


def is_curved(source: Source) -> bool:
    return _is_builtin(source) and BUILTINS[str(source)].placement is not FLAT


def final_cells(mesh: Mesh, refinements: int, quads: bool) -> tuple[str, float]:
    """The shape and number of the cells after splitting and refining."""
    if quads and mesh.dimension != 2:
        raise InputError("--quads splits triangles, and this mesh has none. Leave it out.")
    split = quads and mesh.shape == "triangle"
    cells = len(mesh.cells) * (3 if split else 1) * math.pow(2, min(mesh.dimension * refinements, 900))
    return "quadrilateral" if split else mesh.shape, cells


def _builtin_levels(name: str, options: MeshOptions) -> list[Level]:
    builtin = BUILTINS[name]
    if options.size is not None:
        raise InputError("--size is for outlines and CAD files. Use --refine on a built-in domain.")
    if options.pick:
        raise InputError("--pick is for drawings and maps. Use --keep on a built-in domain.")
    Wanted(options.fill).check_no_fill()
    count = builtin.default_refinement if options.refine is None else options.refine
    mesh = builtin.coarse()
    check_memory(*final_cells(mesh, count, options.quads), "Use a smaller --refine.")
    levels = [Level(mesh, boundary(mesh))]
    for _ in range(count):
        step = refine(levels[-1].mesh, builtin.placement)
        levels.append(levels[-1].refined(step))
    return levels


def cut(source: Source, options: MeshOptions, adaptive: float = 0) -> CleanMesh:
    """The repaired mesh, after `keep`. A built-in domain is cut after refinement, so that it stays curved."""
    if _is_builtin(source):
        mesh = _builtin_levels(str(source), options)[-1].mesh
        clean = CleanMesh(mesh, [], "", mesh.vertices[:0], np.arange(0))
    else:
        chosen, data = Conditions(options).selectors, [spec for specs, _ in options.data.values() for spec in specs]
        # Points, balls, --keep and arrays are only as exact as the first mesh is fine.
        exact = options.keep is None and not any(each.kind in ("point", "ball") for each in chosen)
        exact &= not any(isinstance(spec, np.ndarray) for spec in (*options.stiffness, *options.density, *data))
        exact &= not (options.refine or options.quads)
        raw = _read(source, options, adaptive if exact else 0, Closing.of(options.weld, bool(adaptive)))
        clean = repair(raw, options.weld)
        if adaptive:
            check_no_slit_closed(clean)
    if options.keep is None:
        return clean
    *normal, offset = plane(options.keep, "--keep A,B,C,D")
    chosen = clean.mesh.vertices[clean.mesh.cells].mean(axis=1) @ normal > offset
    if not chosen.any():
        raise InputError("--keep leaves no cell. Change the sign of all four numbers, or move the plane.")
    mesh, new_number = clean.mesh.restricted(chosen)
    regions = [tag.region.renumbered(new_number) for tag in clean.tags]
    tags = [replace(tag, region=kept, given=None) for tag, kept in zip(clean.tags, regions, strict=True) if kept]
    gaps = None if clean.gaps is None else clean.gaps[new_number >= 0]
    return replace(clean, mesh=mesh, tags=tags, vertex_of=np.append(new_number, -1)[clean.vertex_of], gaps=gaps)


def _read(source: Source, options: MeshOptions, coarse: float, closing: Closing) -> RawMesh:
    wanted = Conditions(options).wanted
    if isinstance(source, Unmeshed):
        return source.mesh(options.size, coarse, options.pick, closing, wanted)
    if options.pick and isinstance(source, RawMesh | Polygon):
        raise InputError("pick is for drawings and maps. Use keep instead.")
    if isinstance(source, RawMesh):
        wanted.check_no_fill()
        return source
    if isinstance(source, Polygon):
        return mesh_polygon(source, options.size, coarse, wanted)
    path = Path(str(source)).expanduser()
    if not os.path.exists(path):
        hint = "Check the path." if path.suffix else f"Did you mean the built-in domain {nearest(path.name, BUILTINS)}?"
        raise InputError(f"there is no such file. {hint} The built-in domains are {', '.join(BUILTINS)}.")
    return formats.read(path, options.size, coarse, options.pick, closing, wanted)


def refined(source: Source, clean: CleanMesh, options: MeshOptions, index: int = 1) -> Domain:
    mesh, count = clean.mesh, 0 if _is_builtin(source) else options.refine or 0
    if coarse := bool(clean.raw and clean.raw.coarse and (mesh.dimension == 2 or not clean.raw.curving)):
        count = int(np.clip(np.log2(USUAL_CELLS / len(mesh.cells)) / mesh.dimension, 0, 2))
    check_memory(*final_cells(mesh, count, options.quads), "Use a smaller --refine or a coarser mesh.")
    if mesh.shape == "quadrilateral" and not count and has_twisted_strip(mesh):
        raise InputError("a strip of its quadrilaterals is one-sided, which Firedrake cannot number. Add --refine 1.")
    conditions = Conditions(options, may_be_closed=index > 1)

    def hierarchy(first: Level) -> list[Level]:
        levels, splitting = [first], options.quads and first.mesh.shape == "triangle"
        for subdivide in [split_into_quadrilaterals] * splitting + [refine] * count:
            levels.append(levels[-1].refined(subdivide(levels[-1].mesh)))
        return list(map(conditions.completed, levels))

    first, planes = (
        conditions.first(clean),
        [selector for selector in conditions.constrained if selector.kind == "plane"],
    )
    levels, repairs = hierarchy(first), clean.repairs
    chosen = conditions.selectors
    conforming = clean.faithful and not is_curved(source) and all(selector.kind != "ball" for selector in chosen)
    if any(crosses(levels[-1].mesh, each.heights(levels[-1].mesh)) for each in planes):
        conforming &= mesh.shape != "quadrilateral" or not warped(mesh.vertices[mesh.cells]).any()
        first = first.cut(as_simplices)
        for each in planes:
            first = first.cut(partial(sliced, heights=each.heights(first.mesh)))
        levels, repairs = hierarchy(first), ", ".join(filter(None, [repairs, "cells cut along the Dirichlet plane"]))
    levels = conditions.checked(levels, clean.tags)
    domain = Domain(name_of(source), levels, clean.file_vertices, clean.vertex_of, repairs, conforming=bool(conforming))
    curving, finest = _true_shape(clean), levels[-1].mesh
    for each in (selector for selector in chosen if curving and selector.kind == "plane"):
        sides = each.select(finest, ()).entities.get(SIMPLEX[finest.dimension - 1], np.empty((0, 2), dtype=int))
        curving = curving and curving.with_plane(finest.vertices[sides], np.array(each.values[:3]))
    rough = "a ball: set" if any(each.kind == "ball" for each in chosen) else None
    is_known = conforming or curving or (clean.raw and (clean.raw.followed or not clean.raw.generated))
    rough = rough or (None if is_known else "curved or warped cells")
    parts = Parts.of(mesh, clean.tags, [each.label for each in chosen if each.kind == "tag"])
    domain = replace(domain, parts=parts, measures=None if options.keep is not None else _exact_measures(source, clean))
    return replace(domain, unit=clean.unit, remarks=clean.remarks, curving=curving, coarse=coarse, approximated=rough)


def _exact_measures(source: Source, clean: CleanMesh) -> list[float] | None:
    """Of a built-in domain or a CAD part. A drawing's cells follow its curves more closely than its chords do."""
    if _is_builtin(source):
        return list(BUILTINS[str(source)].measures_at(1.0))
    given = clean.raw.given if clean.raw and not clean.raw.intact else None
    return [given.measure, given.boundary_measure] if given else None


def _true_shape(clean: CleanMesh) -> Curving | None:
    """What the reader knows of it, or else what welding has left in doubt."""
    curving = clean.raw.true_shape() if clean.raw else None
    if curving or clean.gaps is None or clean.mesh.dimension == 1:
        return curving
    simplices = as_simplices(clean.mesh, Region())[0]
    return Curving.flattened(simplices, clean.gaps[simplices.cells].max(axis=1))


def check_solvable(domain: Domain, adaptive: bool = False, index: int = 1, zero_allowed: bool = False) -> None:
    mesh, constrained = domain.finest.mesh, domain.finest.constrained
    bodies = domain.bodies()
    loose = np.setdiff1d(bodies, bodies[domain.finest.dirichlet_or_robin[mesh.cells].any(axis=1)])
    loose, which = (
        loose[:0] if zero_allowed else loose,
        "second eigenvalue" if index == 2 else f"eigenvalue of index {index}",
    )
    if len(loose) >= index > 1:
        raise InputError(
            f"{len(loose)} bodies have no Dirichlet set, so the {which} would be 0, like the first. "
            "Choose one body with --keep, or give the others a Dirichlet set."
        )
    if len(loose) >= index:
        body, _ = mesh.restricted(bodies == loose[0])
        raise InputError(
            f"body {loose[0] + 1} of {bodies.max() + 1} has no Dirichlet set, so its eigenvalue would be 0 "
            f"({len(loose)} in all have none). {selectors.suggestion(body)} --dirichlet may be repeated."
        )
    if constrained.all() and not adaptive:
        raise InputError(
            "every vertex is in the Dirichlet set, so none is free. Raise --refine, or give less to --dirichlet."
        )
    if (free := int((~constrained).sum())) < index and not adaptive:
        few = "one vertex is" if free == 1 else f"{free} vertices are"
        raise InputError(
            f"only {few} free, so there is no {which.replace('value', 'pair')}. "
            "Raise --refine, or give less to --dirichlet."
        )
