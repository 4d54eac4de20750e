"""A mesh as its file describes it, before any repair."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from plapeig.errors import InputError
from plapeig.geometry.mesh import CORNERS, DIMENSION, SIMPLEX, Mesh, Region, in_space
from plapeig.geometry.mesh.bulges import bulges_of
from plapeig.geometry.mesh.curving import Curving
from plapeig.geometry.mesh.measures import Measures
from plapeig.geometry.mesh.polygons import triangulate, warped
from plapeig.geometry.mesh.solids import FACES, SOLID_CORNERS, cones, tetrahedra


@dataclass(frozen=True, eq=False)
class Tag:
    """A named or numbered group of elements, such as a Gmsh physical group.

    A region is only `for_weights` if its name also draws a boundary. `given` has the size and the centre of a region
    whose edge the cells do not follow.
    """

    number: int | None
    name: str | None
    region: Region
    for_weights: bool = False
    given: tuple[float, np.ndarray] | None = None

    @property
    def dimension(self) -> int:
        return max((DIMENSION[shape] for shape, _ in self.region), default=0)

    def __str__(self) -> str:
        label = " ".join(str(part) for part in (self.number, self.name and f"'{self.name}'") if part is not None)
        return f"{label} ({('points', 'lines', 'faces', 'volume')[self.dimension]})"


def spelt_as(label: str, names: Collection[str | None]) -> str:
    """The name that a label means. Case counts only where it tells names apart, since some formats change it."""
    alike = {name for name in names if name and name.lower() == label.lower()}
    return alike.pop() if len(alike) == 1 else label


def in_runs(labels: Iterable[str]) -> str:
    """Tags as a list to read. An outline has one for each of its sides, so consecutive ones are given as a range."""

    def run(entry: tuple[int, str]) -> tuple[int | None, str]:
        number, _, rest = entry[1].partition(" ")
        return (int(number) - entry[0], rest) if number.isdecimal() else (None, entry[1])

    runs = ([label for _, label in group] for _, group in groupby(enumerate(labels), run))
    return ", ".join(f"{each[0].split()[0]} to {each[-1]}" if len(each) > 4 else ", ".join(each) for each in runs)


@dataclass(eq=False)
class RawMesh:
    """`faces` holds one array of polygons for each number of corners. `notes` counts what the reader set aside.

    `segments` are the cells of a one-dimensional mesh. A file's line elements are only ever tags. `curved` says that
    the flat cells only approximate what the file describes. A `generated` mesh was made here, so its parts meet as
    they should. `unit` names the unit of length if the file does, and `remarks` are what else its user should hear.

    `elements` has each block as it was added: its shape, its corners, and the place of each row in `cell_arrays`.
    `curving` is the true shape if the reader knows it. `quadratic` has the simplices of second order, in VTK's order.
    `bulges` says how far the cells of each block of `elements` are from flat. A `coarse` mesh is only for an adaptive
    solve to start from. If its curves were `followed`, no `curving` means it has none. An `intact` one needs no
    repair, however thin its cells are. `given` is what a generated one must measure. `listed` has the corners of
    a polygon in its user's order, and `interfaces` the edges between the regions of a drawing.
    """

    vertices: np.ndarray
    faces: list[np.ndarray] = field(default_factory=list)
    tetrahedra: list[np.ndarray] = field(default_factory=list)
    segments: list[np.ndarray] = field(default_factory=list)
    tags: list[Tag] = field(default_factory=list)
    notes: Counter[str] = field(default_factory=Counter)
    curved: bool = False
    generated: bool = False
    unit: str | None = None
    remarks: list[str] = field(default_factory=list)
    elements: list[tuple[str, np.ndarray, np.ndarray]] = field(default_factory=list)
    point_arrays: dict[str, np.ndarray] = field(default_factory=dict)
    cell_arrays: dict[str, np.ndarray] = field(default_factory=dict)
    curving: Curving | None = None
    quadratic: dict[str, list[np.ndarray]] = field(default_factory=dict)
    coarse: bool = False
    followed: bool = False
    intact: bool = False
    given: Measures | None = None
    bulges: list[np.ndarray] = field(default_factory=list)
    listed: np.ndarray | None = None
    interfaces: Region = field(default_factory=Region)

    def true_shape(self) -> Curving | None:
        """For cells of higher order that are not all quadratic simplices, it has only what flat ones miss."""
        if self.curving or self.followed or not self.curved or self.segments:
            return self.curving
        shape = "tetrahedron" if any(map(len, self.tetrahedra)) else "triangle"
        of_cells = [number for number, (kind, _, _) in enumerate(self.elements) if _dimension(kind) >= DIMENSION[shape]]
        if of_cells and len(self.quadratic.get(shape, ())) == len(of_cells):
            return Curving.quadratic(self.vertices, np.concatenate(self.quadratic[shape]), shape)
        by_place = np.zeros(self.cell_count)
        for number in of_cells:
            by_place[self.elements[number][2]] = self.bulges[number]
        mesh, places = self.simplices()
        return Curving.flattened(mesh, by_place[places])

    @property
    def cell_count(self) -> int:
        return max((int(places.max(initial=-1)) + 1 for _, _, places in self.elements), default=0)

    def simplices(self) -> tuple[Mesh, np.ndarray]:
        """The cells as simplices on the file's own vertices, and the place of each in `cell_arrays`."""
        if self.segments:
            cells = np.concatenate(self.segments)
            return Mesh(self.vertices, cells, "interval"), np.arange(len(cells))
        parts, solid = [], any(map(len, self.tetrahedra))
        for shape, rows, places in self.elements:
            if shape in SOLID_CORNERS:
                cells, parents = cones(self.vertices, rows, shape)
                parts.append((cells, places[parents]))
            elif shape == "tetrahedron":
                parts.append((rows, places))
            elif not solid and shape not in ("point", "interval"):
                # A polygon's triangles need not be as many as another's.
                each = [rows] if rows.shape[1] <= 4 else rows[:, None]
                triangles = [triangulate(self.vertices, some) for some in each]
                counts = rows.shape[1] - 2 if rows.shape[1] <= 4 else list(map(len, triangles))
                parts.append((np.concatenate(triangles), places.repeat(counts)))
        cells, places = map(np.concatenate, zip(*parts, strict=True))
        return Mesh(self.vertices, cells, SIMPLEX[cells.shape[1] - 1]), places

    def add(self, shape: str, rows: np.ndarray, places: np.ndarray | None = None) -> None:
        """Add elements. Nodes beyond the corners belong to higher-order elements, and are dropped."""
        corners = rows if shape == "polygon" else rows[:, : (CORNERS | SOLID_CORNERS)[shape]]
        self.elements.append((shape, corners, self.cell_count + np.arange(len(rows)) if places is None else places))
        self.bulges.append(bulges_of(self.vertices, rows, shape))
        self.notes["curved elements reduced to their corners"] += len(rows) * (corners.shape != rows.shape)
        self.curved |= corners.shape != rows.shape
        if (shape, rows.shape[1]) in (("triangle", 6), ("tetrahedron", 10)):
            self.quadratic.setdefault(shape, []).append(rows)
        if shape in SOLID_CORNERS:
            self.notes["hexahedra, prisms or pyramids split into tetrahedra"] += len(rows)
            self.tetrahedra.append(tetrahedra(self.vertices, corners, shape))
            self.curved |= any(warped(self.vertices[corners[:, face]]).any() for face in FACES[shape])
        elif shape == "tetrahedron":
            self.tetrahedra.append(corners)
        elif shape in ("point", "interval"):
            self.notes["line and point elements ignored"] += len(rows)
        else:
            self.faces.append(corners)


def _dimension(shape: str) -> int:
    return 3 if shape in SOLID_CORNERS else DIMENSION.get(shape, 2)


def by_size(polygons: Sequence[Sequence[int]]) -> list[np.ndarray]:
    """Polygons of any sizes, as one array for each size."""
    sizes = sorted({len(polygon) for polygon in polygons})
    return [np.array([polygon for polygon in polygons if len(polygon) == size], dtype=np.int64) for size in sizes]


def from_arrays(vertices: np.ndarray, cells: np.ndarray, shape: str | None = None) -> RawMesh:
    """Unless `shape` says, the way cells of four corners join tells tetrahedra from quadrilaterals."""
    try:
        points, rows = np.asarray(vertices, dtype=float), np.asarray(cells)
    except (TypeError, ValueError):
        raise InputError("vertices and cells must be rectangular arrays of numbers.") from None
    if points.ndim != 2 or points.shape[1] not in (2, 3) or not len(points):
        raise InputError(f"vertices have shape {points.shape}. Give an array of shape (n, 2) or (n, 3).")
    if rows.ndim != 2 or rows.shape[1] < 3 or rows.dtype.kind not in "iuf" or (rows != np.round(rows)).any():
        raise InputError("cells must be whole numbers in an array of shape (m, 3) or (m, 4), counted from 0.")
    raw, rows = RawMesh(in_space(points)), rows.astype(np.int64)
    if shape is None:
        shape = "tetrahedron" if points.shape[1] == 3 and share_triangles(rows) else "polygon"
    elif shape in SOLID_CORNERS and SOLID_CORNERS[shape] == rows.shape[1]:
        if rows.min() < 0 or rows.max() >= len(points):
            raise InputError("a vertex index is out of range. Count the vertices from 0.")
    elif shape not in ("triangle", "quadrilateral", "tetrahedron") or CORNERS[shape] != rows.shape[1]:
        raise InputError(f"cells with {rows.shape[1]} corners cannot be '{shape}'. Name their shape, or leave it out.")
    raw.add(shape, rows)
    return raw


def share_triangles(rows: np.ndarray) -> bool:
    """Neighbouring tetrahedra share three vertices, and neighbouring quadrilaterals only two."""
    if rows.shape[1] != 4:
        return False
    cells = np.unique(np.sort(rows, axis=1), axis=0)
    triples = cells[:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]].reshape(-1, 3)
    return len(np.unique(triples, axis=0)) < 0.9 * len(triples)
