"""From a mesh as it was saved to one that can be solved on."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from plapeig.errors import InputError
from plapeig.geometry.mesh import DIMENSION, Mesh, Region, polygons, simplex_measures
from plapeig.geometry.mesh.locate import locate
from plapeig.geometry.mesh.nearby import Nearby, firsts
from plapeig.geometry.mesh.raw import RawMesh, Tag, by_size
from plapeig.geometry.mesh.solids import split_faces
from plapeig.geometry.mesh.topology import connected_cells, distinct, edges_of, facets, find_rows, set_numbers
from plapeig.geometry.repair import interfaces, joining, overlaps

WELD_BY_EXTENT = 1e-6
WELD_BY_EDGE = 1e-4
FLATNESS = 1e-6
THICKNESS = 1e-4
# Welding that moves no vertex by more than this share of the extent leaves the domain as it is.
ROUND_OFF = 1e-12
# The halves of a warped face leave it by less than this fraction of its size.
WITHIN = 0.05
_THICKENED = "flat tetrahedra given a little volume"


@dataclass(frozen=True, eq=False)
class CleanMesh:
    """`vertex_of` gives the vertex of `mesh` that each of `file_vertices` became, or -1.

    `faithful` says that the mesh fills exactly what its file describes. `gaps` has, for each vertex of `mesh`, the
    width of the gap that was closed there, if any was.
    """

    mesh: Mesh
    tags: list[Tag]
    repairs: str
    file_vertices: np.ndarray
    vertex_of: np.ndarray
    faithful: bool = True
    unit: str | None = None
    remarks: tuple[str, ...] = ()
    raw: RawMesh | None = None
    gaps: np.ndarray | None = None


def repair(raw: RawMesh, weld: bool = True) -> CleanMesh:
    blocks = [rows for rows in raw.tetrahedra or raw.faces or raw.segments if len(rows)]
    _check(raw, blocks)
    notes = Counter(raw.notes)
    if raw.intact:
        return _as_it_is(raw)
    merged = _merged_vertices(raw.vertices, blocks, weld)
    notes["repeated vertices welded"] = 0
    blocks = [merged[rows] for rows in blocks]
    if raw.segments:
        whole = Mesh(raw.vertices, np.concatenate(blocks), "interval")
    else:
        whole = (_solid if raw.tetrahedra else _surface)(raw.vertices, blocks, notes)
    if not len(whole.cells):
        raise InputError("every cell has zero size. Check the coordinates and the export settings.")
    if weld and not raw.generated:
        partners = joining.seam_partners(whole)
        whole, merged = replace(whole, cells=partners[whole.cells]), partners[merged]
    notes["repeated vertices welded"] = int((merged != np.arange(len(merged))).sum())
    mesh, new_number = whole.restricted(np.ones(len(whole.cells), dtype=bool))
    notes["unused vertices dropped"] = len(np.unique(merged)) - len(mesh.vertices)
    vertex_of = new_number[merged]
    regions = [_on_mesh(tag.region.renumbered(vertex_of), mesh) for tag in raw.tags]
    mesh, faithful = _flattened(mesh), not (raw.curved or notes[_THICKENED])
    gaps, used = np.zeros(len(mesh.vertices)), vertex_of >= 0
    np.maximum.at(gaps, vertex_of[used], np.linalg.norm(raw.vertices - raw.vertices[merged], axis=1)[used])
    if not raw.generated:
        if weld:
            gaps = np.maximum(gaps, joining.gaps_at_hanging_vertices(mesh))
            mesh, regions, notes["hanging vertices joined"] = joining.joined(mesh, regions)
            mesh, regions, notes["faces that lay against others joined"] = interfaces.united(mesh, regions)
            # Joining can leave a vertex without a cell.
            mesh, kept = mesh.restricted(slice(None))
            regions, vertex_of = [region.renumbered(kept) for region in regions], np.append(kept, -1)[vertex_of]
            gaps = np.pad(gaps, (0, len(kept) - len(gaps)))[kept >= 0]
        inverted = overlaps.inverted_cells(mesh)
        if weld:
            overlaps.check_no_inner_wall(mesh, inverted)
        notes["cells at folds kept, with their sizes taken as positive"] = int(inverted.sum())
        notes["sides that three or more cells share kept"] = _branching_sides(mesh)
        faithful &= not inverted.any()
    if mesh.shape == "triangle":
        faithful &= not any(polygons.warped(raw.vertices[rows]).any() for rows in blocks if rows.shape[1] > 3)
    tags = [replace(tag, region=region) for tag, region in zip(raw.tags, regions, strict=True) if region]
    if raw.given and (difference := raw.given.missed_by(mesh)):
        raise InputError(f"after its repairs {difference}. Give --no-weld, or widen the thinnest parts.")
    clean = CleanMesh(mesh, tags, _listed(notes), raw.vertices, vertex_of, faithful, raw.unit, tuple(raw.remarks), raw)
    if gaps.max() <= ROUND_OFF * mesh.extent:
        return clean
    return replace(clean, faithful=False, gaps=gaps)


def check_no_slit_closed(clean: CleanMesh) -> None:
    """A gap between two parts is a seam. One within a part may be a slit, whose loss no error estimate can count."""
    if clean.gaps is None or not clean.raw or len(clean.mesh.axes) > clean.mesh.dimension:
        return
    if clean.gaps.max() <= np.finfo(np.float32).eps * clean.mesh.extent:
        return
    given = clean.raw.simplices()[0]
    same = np.unique(given.vertices, axis=0, return_inverse=True)[1].ravel()
    if connected_cells(same[given.cells]).max() <= connected_cells(clean.mesh.cells).max():
        place = ", ".join(f"{x:.6g}" for x in clean.mesh.vertices[clean.gaps.argmax()])
        raise InputError(
            f"at ({place}) it has a gap of {clean.gaps.max():.1g}, which may be a slit or the file's rounding. Give "
            "--no-weld to keep it, or leave out --tol to close it."
        )


def _as_it_is(raw: RawMesh) -> CleanMesh:
    mesh, vertex_of = raw.simplices()[0].restricted(slice(None))
    tags = [replace(tag, region=tag.region.renumbered(vertex_of)) for tag in raw.tags]
    remarks = tuple(raw.remarks)
    return CleanMesh(mesh, tags, _listed(raw.notes), raw.vertices, vertex_of, not raw.curved, raw.unit, remarks, raw)


def _listed(notes: Counter[str]) -> str:
    return ", ".join(f"{count:,} {what}" for what, count in notes.items() if count)


def _branching_sides(mesh: Mesh) -> int:
    _, sharing = facets(mesh)
    return round(float((1 / sharing[sharing > 2]).sum()))


def _check(raw: RawMesh, blocks: list[np.ndarray]) -> None:
    if not blocks:
        raise InputError("it has no faces or tetrahedra. Export the surface or volume, not only its points or lines.")
    if not (finite := np.isfinite(raw.vertices).all(axis=1)).all():
        raise InputError(f"vertex {finite.argmin()} (from 0) has a NaN or infinite coordinate. Correct or remove it.")
    count = len(raw.vertices)
    for rows in [*blocks, *(rows for tag in raw.tags for _, rows in tag.region)]:
        if (outside := (rows < 0) | (rows >= count)).any():
            raise InputError(
                f"a vertex index is out of range: a cell refers to vertex {rows[outside][0]} (from 0) of {count}. "
                "Export the mesh again, or check whether the format counts from 0 or 1."
            )
    extent = np.ptp(raw.vertices[np.concatenate([rows.ravel() for rows in blocks])], axis=0).max()
    if extent and not 1e-30 < extent < 1e30:
        raise InputError(f"the mesh is {extent:g} across. Save it in units that put this between 1e-30 and 1e30.")


def _merged_vertices(vertices: np.ndarray, blocks: list[np.ndarray], weld: bool) -> np.ndarray:
    """For each vertex, the first of those that it is merged with. A collapsed edge is merged even without `weld`."""
    longest, pairs = np.zeros(len(vertices)), []
    for rows in blocks:
        following = np.roll(rows, -1, axis=1)
        lengths = np.linalg.norm(vertices[rows] - vertices[following], axis=2)
        size = lengths.max(axis=1, keepdims=True)
        np.maximum.at(longest, rows, np.broadcast_to(size, rows.shape))
        collapsed = lengths <= FLATNESS * size
        pairs.append(np.column_stack([rows[collapsed], following[collapsed]]))
    if weld:
        _, first, same = np.unique(vertices + 0.0, axis=0, return_index=True, return_inverse=True)
        pairs.append(np.column_stack([np.arange(len(vertices)), first[same.ravel()]]))
        np.maximum.at(longest, first[same.ravel()], longest.copy())
        used = first[longest[first] > 0]
        if len(used):
            extent = np.linalg.norm(np.ptp(vertices[used], axis=0))
            gap, other = Nearby(vertices[used]).nearest(vertices[used], range(1, 9), WELD_BY_EXTENT * extent)
            one, rank = np.nonzero(np.isfinite(gap))
            near = used[np.column_stack([one, other[one, rank]])]
            # Relative to the edges as well, so that the finest part of a graded mesh survives.
            pairs.append(near[gap[one, rank] <= WELD_BY_EDGE * longest[near].min(axis=1)])
    return firsts(len(vertices), np.concatenate(pairs))


def _without_repeats(rows: np.ndarray, notes: Counter[str]) -> np.ndarray:
    kept = rows[distinct(rows)]
    notes["repeated cells dropped"] += len(rows) - len(kept)
    return kept


def _flat(corners: np.ndarray, measure: np.ndarray, dimension: int) -> np.ndarray:
    """Whether each cell is no thicker than its coordinates are accurate."""
    size = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    thickness = FLATNESS * size + 4 * np.finfo(float).eps * np.abs(corners).max(axis=(1, 2))
    return measure <= thickness * size ** (dimension - 1) / 2 ** (2 * dimension - 3)


def _flat_triangles(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    return _flat(vertices[triangles], simplex_measures(vertices[triangles]), 2)


def _surface(vertices: np.ndarray, blocks: list[np.ndarray], notes: Counter[str]) -> Mesh:
    grouped: dict[int, list[np.ndarray]] = {}
    for rows in blocks:
        keep = rows != np.roll(rows, 1, axis=1)
        whole = keep.all(axis=1)
        shortened = by_size([row[kept] for row, kept in zip(rows[~whole], keep[~whole], strict=True)])
        for part in (rows[whole], *shortened):
            if part.shape[1] < 3:
                notes["cells of zero size dropped"] += len(part)
            elif len(part):
                grouped.setdefault(part.shape[1], []).append(part)
    faces = {size: _without_repeats(np.concatenate(parts), notes) for size, parts in grouped.items()}
    pieces = {size: polygons.triangulate(vertices, rows) for size, rows in faces.items()}
    if 4 in faces:
        pieces[4] = _apart(pieces[4])
    triangles = _without_repeats(np.concatenate([np.empty((0, 3), dtype=np.int64), *pieces.values()]), notes)
    flat = _flat_triangles(vertices, triangles)
    notes["cells of zero size dropped"] += int(flat.sum())
    sewn = _sewn(vertices, triangles[~flat], triangles[flat])
    if 4 in faces:
        quadrilaterals = faces[4][~_flat_triangles(vertices, pieces[4]).reshape(-1, 2).all(axis=1)]
        mesh = Mesh(vertices, quadrilaterals, "quadrilateral")
        # Firedrake can number branching triangles, but not branching quadrilaterals.
        alone = len(sewn) == 2 * len(quadrilaterals) > 0 and not _branching_sides(mesh)
        if alone and polygons.strictly_convex(vertices[quadrilaterals]).all():
            return mesh
    notes["polygons split into triangles"] = sum(len(rows) for size, rows in faces.items() if size > 3)
    return Mesh(vertices, sewn, "triangle")


def _apart(halves: np.ndarray) -> np.ndarray:
    """Two quadrilaterals with three corners in common must not share a triangle, whose loss would open a hole."""
    numbers = set_numbers(halves)
    repeated = (np.bincount(numbers)[numbers] > 1).reshape(-1, 2).any(axis=1)
    pairs = halves.reshape(-1, 6).copy()
    # The halves of (a, b, c, d) are (a, b, c) and (a, c, d).
    pairs[repeated] = pairs[repeated][:, [1, 2, 5, 1, 5, 0]]
    return pairs.reshape(-1, 3)


def _sewn(vertices: np.ndarray, triangles: np.ndarray, slivers: np.ndarray) -> np.ndarray:
    """Close the cracks that dropped slivers leave, by splitting the triangle across each at its middle vertex."""
    opposite = np.linalg.norm(vertices[np.roll(slivers, 1, axis=1)] - vertices[np.roll(slivers, -1, axis=1)], axis=2)
    slivers = np.take_along_axis(slivers, np.argsort(opposite, axis=1), axis=1)
    # A sliver is now (end, end, middle). One whose middle vertex no triangle uses joins nothing.
    slivers = slivers[np.isin(slivers[:, 2], triangles)]
    while len(slivers):
        edges, sharing = facets(Mesh(vertices, triangles, "triangle"))
        free = np.flatnonzero(sharing == 1)
        found = find_rows(edges[free], slivers[:, :2])
        ready = np.flatnonzero(found >= 0)
        if not len(ready):
            break
        ready = ready[np.unique(free[found[ready]] // 3, return_index=True)[1]]
        cell, side = np.divmod(free[found[ready]], 3)
        start, end, apex = (triangles[cell, (side + corner) % 3] for corner in range(3))
        middle = slivers[ready, 2]
        halves = np.column_stack([start, middle, apex, middle, end, apex]).reshape(-1, 3)
        triangles, slivers = np.vstack([np.delete(triangles, cell, axis=0), halves]), np.delete(slivers, ready, axis=0)
    return triangles[np.diff(np.sort(triangles)).all(axis=1)]


def _solid(vertices: np.ndarray, blocks: list[np.ndarray], notes: Counter[str]) -> Mesh:
    cells = _without_repeats(np.concatenate(blocks), notes)
    flat = _flat(vertices[cells], simplex_measures(vertices[cells]), 3)
    if flat.any():
        rows, sharing = facets(Mesh(vertices, cells, "tetrahedron"))
        buried = flat & (sharing > 1).reshape(-1, 4).all(axis=1)
        vertices, flat = _thickened(vertices, cells[buried], rows[sharing == 1]), flat & ~buried
        notes[_THICKENED] = int(buried.sum())
    notes["cells of zero size dropped"] += int(flat.sum())
    cells = cells[~flat]
    # Refinement depends on the order of the corners, which should not depend on the file.
    order = np.argsort((vertices[cells] - vertices[cells[:, :1]]) @ polygons.GENERIC_DIRECTION, axis=1)
    return Mesh(vertices, np.take_along_axis(cells, order, axis=1), "tetrahedron")


def _thickened(vertices: np.ndarray, cells: np.ndarray, boundary: np.ndarray) -> np.ndarray:
    """Dropping a flat tetrahedron inside a volume would open a crack, so one corner moves, if possible an inner one."""
    vertices = vertices.copy()
    for cell in cells:
        corners = vertices[cell] - vertices[cell].mean(axis=0)
        ways, widths, axes = np.linalg.svd(corners)
        # The corner that is furthest from being a blend of the others gains the most volume.
        leverage = np.abs(np.linalg.svd(np.column_stack([ways[:, :2], np.ones(4)]).T)[2][-1])
        corner = cell[np.argmax(leverage * np.where(np.isin(cell, boundary), 0.01, 1))]
        vertices[corner] += THICKNESS * widths[0] * axes[2] * np.sign(axes[2] @ polygons.GENERIC_DIRECTION)
    return vertices


def _on_mesh(region: Region, mesh: Mesh) -> Region:
    """A tag's faces may have been split since it was read, and its lines need not be edges of the mesh."""
    parts = []
    for shape, rows in region:
        if DIMENSION[shape] == mesh.dimension:
            parts.append(Region({mesh.shape: _cells_within(Mesh(mesh.vertices, rows, shape), mesh)}))
        elif shape == "quadrilateral" and mesh.shape == "tetrahedron":
            parts.append(Region({"triangle": split_faces(mesh.vertices, rows).reshape(-1, 3)}))
        elif shape == "interval":
            is_edge = find_rows(edges_of(mesh.cells, mesh.shape), rows) >= 0
            parts.append(Region({shape: rows[is_edge], "point": rows[~is_edge].reshape(-1, 1)}))
        else:
            parts.append(Region({shape: rows}))
    return Region.union(parts)


def _cells_within(part: Mesh, mesh: Mesh) -> np.ndarray:
    """Vertices do not decide it: a cell between two parts of a material can have all of its own in them."""
    near = mesh.cells[Region({part.shape: part.cells}).mask(len(mesh.vertices))[mesh.cells].all(axis=1)]
    inside = find_rows(part.cells, near) >= 0 if part.shape == mesh.shape else np.zeros(len(near), dtype=bool)
    if inside.sum() < len(distinct(part.cells)) and not inside.all():
        centres = mesh.vertices[near[~inside]].mean(axis=1)
        inside[~inside] = locate(mesh.vertices[part.triangles()], centres)[1] < WITHIN
    return near[inside]


def _flattened(mesh: Mesh) -> Mesh:
    """A mesh that leaves a coordinate plane only by round-off is put in it."""
    vertices = mesh.vertices.copy()
    level = np.ptp(vertices, axis=0) <= 1e-12 * mesh.extent
    vertices[:, level] = vertices[0, level]
    return Mesh(vertices, mesh.cells, mesh.shape)
