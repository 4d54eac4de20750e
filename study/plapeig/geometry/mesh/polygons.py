"""Polygons into triangles, in a way that does not depend on their winding or first vertex."""

import numpy as np

from plapeig.errors import InputError

# Breaks ties between vertices by position, which a renumbering of the file leaves alone.
GENERIC_DIRECTION = np.array([1.0, np.sqrt(2) - 1, np.pi - 3])


def area_vectors(corners: np.ndarray) -> np.ndarray:
    """Twice each polygon's area, along its mean normal."""
    relative = corners - corners[:, :1]
    return np.cross(relative, np.roll(relative, -1, axis=1)).sum(axis=1)


def _corner_normals(corners: np.ndarray) -> np.ndarray:
    return np.cross(np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners)


def _turns(corners: np.ndarray) -> np.ndarray:
    """Positive at each strictly convex corner."""
    normal = area_vectors(corners)
    return np.einsum("pcx,px->pc", _corner_normals(corners), normal) - 1e-6 * (normal**2).sum(axis=1, keepdims=True)


def strictly_convex(corners: np.ndarray) -> np.ndarray:
    return _turns(corners).min(axis=1) > 0


def warped(corners: np.ndarray) -> np.ndarray:
    """Whether each polygon leaves its plane by more than a file's rounding."""
    relative, normal = corners - corners.mean(axis=1, keepdims=True), area_vectors(corners)
    heights = np.abs(np.einsum("pcx,px->pc", relative, normal)).max(axis=1)
    return heights > 1e-5 * np.linalg.norm(normal, axis=1) ** 1.5


def triangulate(vertices: np.ndarray, polygons: np.ndarray) -> np.ndarray:
    match polygons.shape[1]:
        case 3:
            return polygons
        case 4:
            return _split_quadrilaterals(vertices, polygons)
    return _constrained_delaunay(vertices, polygons)


def _split_quadrilaterals(vertices: np.ndarray, polygons: np.ndarray) -> np.ndarray:
    """Along the diagonal from a reflex corner if there is one, and otherwise along the shorter."""
    corners = vertices[polygons]
    normals = _corner_normals(corners)
    sizes = np.linalg.norm(normals, axis=2)
    folded = (normals[:, :2] * normals[:, 2:]).sum(axis=2) < -0.999 * sizes[:, :2] * sizes[:, 2:]
    if (crossed := folded.all(axis=1)).any():
        place = tuple(corners[crossed][0].mean(axis=0).tolist())
        raise InputError(f"the quadrilateral at {place} crosses itself. List each face's corners in order around it.")
    first, second = np.linalg.norm(corners[:, :2] - corners[:, 2:], axis=2).T
    lowest = ((corners - corners[:, :1]) @ GENERIC_DIRECTION).argmin(axis=1)
    start = np.where(np.isclose(first, second, rtol=1e-5, atol=0), lowest % 2, second < first)
    turns = _turns(corners)
    start = np.where(turns.min(axis=1) > 0, start, turns.argmin(axis=1) % 2)
    turned = np.take_along_axis(polygons, (np.arange(4) + start[:, None]) % 4, axis=1)
    return turned[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)


def _constrained_delaunay(vertices: np.ndarray, polygons: np.ndarray) -> np.ndarray:
    import shapely

    relative = vertices[polygons] - vertices[polygons].mean(axis=1, keepdims=True)
    normal = area_vectors(relative)
    normal *= np.where(normal @ GENERIC_DIRECTION < 0, -1, 1)[:, None]
    across = np.cross(normal, np.eye(3)[np.abs(normal).argmin(axis=1)])
    frame = np.stack([across, np.cross(normal, across)], axis=1)
    frame /= np.maximum(np.linalg.norm(frame, axis=2, keepdims=True), 1e-300)
    # The third coordinate passes through GEOS untouched, and so carries the vertex number.
    rings = shapely.polygons(np.dstack([np.einsum("pcx,pax->pca", relative, frame), polygons]))
    # A hole joined to the outline by a doubled edge is common in OBJ files, and not valid as it stands.
    valid = shapely.make_valid(rings, method="structure", keep_collapsed=False)
    pieces, polygon = shapely.get_coordinates(
        shapely.constrained_delaunay_triangles(shapely.normalize(valid)), include_z=True, return_index=True
    )
    original = shapely.intersects_xy(shapely.extract_unique_points(rings)[polygon], pieces[:, 0], pieces[:, 1])
    # Seen along its mean normal, a warped face can hide a corner behind another, or seem to cross itself.
    spoilt = np.bincount(polygon, minlength=len(polygons)) != 4 * (polygons.shape[1] - 2)
    spoilt |= np.bincount(polygon, ~original, len(polygons)) > 0
    spoilt = (spoilt | ~shapely.is_valid(rings)) & warped(vertices[polygons]) & np.diff(np.sort(polygons)).all(axis=1)
    if (crossing := ~original & ~spoilt[polygon]).any():
        place = tuple(vertices[polygons[polygon[crossing][0]]].mean(axis=0).tolist())
        raise InputError(f"the polygon at {place} crosses itself. Triangulate the mesh in the program that made it.")
    triangles = np.round(pieces[~spoilt[polygon], 2]).astype(np.int64).reshape(-1, 4)[:, :3]
    return np.vstack([triangles, *(_least_area(vertices, face) for face in polygons[spoilt])])


def _least_area(vertices: np.ndarray, face: np.ndarray) -> np.ndarray:
    """The triangles of least area that span a face in space, by dynamic programming over its chords."""
    face = np.roll(face, -np.argmin(vertices[face] @ GENERIC_DIRECTION))
    if (vertices[face[1]] - vertices[face[-1]]) @ GENERIC_DIRECTION > 0:
        face = np.roll(face[::-1], 1)
    points, size = vertices[face], len(face)
    least, apex = np.zeros((size, size)), np.zeros((size, size), dtype=int)
    for span in range(2, size):
        for start in range(size - span):
            end, middle = start + span, np.arange(start + 1, start + span)
            chord = points[end] - points[start]
            areas = np.linalg.norm(np.cross(points[middle] - points[start], chord), axis=1)
            # A flat triangle is free, but would be dropped with its corner.
            areas += (areas < 1e-5 * (chord @ chord)) * np.ptp(points) ** 2
            costs = areas + least[start, middle] + least[middle, end]
            least[start, end], apex[start, end] = costs.min(), middle[costs.argmin()]
    triangles, chords = [], [(0, size - 1)]
    while chords:
        start, end = chords.pop()
        if end - start > 1:
            triangles.append(face[[start, apex[start, end], end]])
            chords += [(start, apex[start, end]), (apex[start, end], end)]
    return np.array(triangles)
