"""Selectors for a part of a mesh, such as the Dirichlet set."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from plapeig.errors import InputError
from plapeig.geometry.mesh import Mesh, Region
from plapeig.geometry.mesh.nearby import Nearby
from plapeig.geometry.mesh.raw import Tag, in_runs, spelt_as
from plapeig.geometry.mesh.topology import boundary, edges_of, on_boundary, spanned_by, without
from plapeig.geometry.repair import CleanMesh
from plapeig.options import selectors

# Files round their coordinates, so a vertex meant to be on a plane or sphere is only near it.
NEAR_BY_EXTENT = 1e-5
NEAR_BY_EDGE = 1e-2


@dataclass(frozen=True)
class Selector:
    """One of the kind `not` has the selectors that it leaves out as `excluded`."""

    text: str
    kind: str
    values: tuple[float, ...] = ()
    excluded: tuple["Selector", ...] = ()

    @staticmethod
    def parse(text: str) -> "Selector":
        parsed = Selector(*selectors.parse(text))
        return replace(parsed, excluded=(Selector.parse(parsed.label),)) if parsed.kind == "not" else parsed

    @staticmethod
    def all_of(specs: Iterable[str]) -> list["Selector"]:
        """For a union. Several `not:` are one, since their union would be the whole boundary."""
        parsed = [Selector.parse(spec) for spec in specs if spec != "none"]
        rests = [each for each in parsed if each.excluded]
        if len(rests) < 2:
            return parsed
        together = Selector(" ".join(each.text for each in rests), "not", (), tuple(each.excluded[0] for each in rests))
        return [*(each for each in parsed if not each.excluded), together]

    @property
    def label(self) -> str:
        """What follows the kind."""
        return self.text.partition(":")[2].strip()

    @property
    def geometric(self) -> bool:
        """Whether it names a set in space, which each refinement of a mesh resolves better."""
        return all(each.kind in ("ball", "plane") for each in self.excluded or [self])

    def on(self, clean: CleanMesh) -> Region:
        """Raises `InputError` if a part that is to be left out does not exist."""
        if self.kind == "vertex":
            return _numbered(clean, *selectors.vertices(self.label))
        if self.excluded:
            return self._rest(clean.mesh, clean.tags, [each.on(clean) for each in self.excluded])
        return self.select(clean.mesh, clean.tags)

    def _rest(self, mesh: Mesh, tags: Sequence[Tag], parts: list[Region]) -> Region:
        rim = boundary(mesh)
        for selector, part in zip(self.excluded, parts, strict=True):
            if not selector.geometric and not on_boundary(part, mesh):
                raise InputError(
                    f"not:{selector.text} leaves out no side of the boundary. Choose another. {_listed(tags)}"
                )
        return without(rim, Region.union(parts))

    def select(self, mesh: Mesh, tags: Sequence[Tag]) -> Region:
        """For any kind but `vertex`, which needs the user's numbering."""
        if self.kind == "boundary":
            return boundary(mesh)
        if self.kind == "tag":
            return self._tagged(mesh, tags)
        if self.excluded:
            return self._rest(mesh, tags, [each.select(mesh, tags) for each in self.excluded])
        if self.kind == "plane":
            return spanned_by(mesh, self.heights(mesh) == 0)
        if self.kind == "ball":
            distance = np.linalg.norm(mesh.vertices - self.values[:3], axis=1)
            return spanned_by(mesh, distance <= self.values[3] + _nearness(mesh))
        axes = mesh.axes if len(mesh.axes) == len(self.values) else np.arange(len(self.values))
        if len(self.values) < len(mesh.axes):
            raise InputError(f"{self.text} has two coordinates, and the domain is not in a plane. Write point:X,Y,Z.")
        distance = np.linalg.norm(mesh.vertices[:, axes] - self.values, axis=1)
        return Region({"point": np.array([[distance.argmin()]])})

    def heights(self, mesh: Mesh) -> np.ndarray:
        """How far each vertex is above a plane, with 0 for those that are on it."""
        heights = mesh.vertices @ self.values[:3] - self.values[3]
        return np.where(np.abs(heights) <= _nearness(mesh), 0, heights)

    def _tagged(self, mesh: Mesh, tags: Sequence[Tag]) -> Region:
        label = spelt_as(self.label, [tag.name for tag in tags])
        matches = [tag for tag in tags if tag.name == label]
        matches = [tag for tag in matches if not tag.for_weights] or matches
        if not matches and re.fullmatch(r"-?[0-9]{1,18}", label):
            numbered = [tag for tag in tags if tag.number == int(label)]
            # Each dimension is numbered by itself. A number then means the facets, as it does in Firedrake.
            for dimension in (*range(mesh.dimension - 1, -1, -1), mesh.dimension):
                matches = matches or [tag for tag in numbered if tag.dimension == dimension]
        return Region.union(tag.region if tag.dimension else _between(mesh, tag.region) for tag in matches)

    def explain_empty(self, mesh: Mesh, tags: Sequence[Tag]) -> str:
        listed = _listed(tags)
        if self.kind == "boundary":
            return f"the surface is closed, so it has no boundary on which u could vanish. {suggestion(mesh)} {listed}"
        low, high = (", ".join(f"{x:.6g}" for x in corner) for corner in np.percentile(mesh.vertices, [0, 100], axis=0))
        return f"--dirichlet {self.text} picks no vertex. Choose another: the mesh spans ({low}) to ({high}). {listed}"


def _listed(tags: Sequence[Tag]) -> str:
    return f"The tags are {in_runs(map(str, tags))}." if tags else "The mesh has no tags."


def _numbered(clean: CleanMesh, numbers: list[int], mask_length: int | None) -> Region:
    """The corners of a polygon are points. The vertices of a mesh are a set of nodes."""
    mesh = clean.mesh
    listed = clean.raw.listed if clean.raw else None
    if listed is None and (clean.raw is None or clean.raw.generated):
        raise InputError("vertex: is for a mesh or a polygon, which number their vertices. Use point: or tag: here.")
    count = len(clean.vertex_of if listed is None else listed)
    if mask_length not in (None, count):
        raise InputError(f"the mask has {mask_length} entries. Give one for each of the {count} vertices.")
    if max(numbers) >= count:
        raise InputError(f"there is no vertex {max(numbers)}. They are counted from 0 to {count - 1}.")
    if listed is None:
        found = clean.vertex_of[numbers]
    else:
        gaps, nearest = Nearby(mesh.vertices).nearest(listed[numbers], range(1, 2))
        found = np.where(gaps[:, 0] <= NEAR_BY_EXTENT * mesh.extent, nearest[:, 0], -1)
    if (found < 0).all() or (mask_length is None and (found < 0).any()):
        raise InputError(f"vertex {numbers[found.argmin()]} belongs to no cell of the domain. Choose another.")
    points = Region({"point": found[found >= 0, None]})
    return _between(mesh, points) if listed is None else points


def _between(mesh: Mesh, nodes: Region) -> Region:
    """A set of nodes stands for what lies between them, or refinement would free that."""
    marked, rim = nodes.mask(len(mesh.vertices)), boundary(mesh)
    # An edge across a corner has both ends on the boundary, and is not meant.
    if (marked & ~rim.mask(len(marked))).any():
        return spanned_by(mesh, marked)
    return Region.union([nodes, Region({shape: rows[marked[rows].all(axis=1)] for shape, rows in rim.closure()})])


def suggestion(mesh: Mesh) -> str:
    vertex = ",".join(f"{x:.10g}" for x in mesh.vertices[0])
    others = "cut it open with --keep A,B,C,D, or ask for --index 2"
    return f"Choose a Dirichlet set, such as --dirichlet point:{vertex}, {others}."


def _nearness(mesh: Mesh) -> np.ndarray:
    edges = edges_of(mesh.cells, mesh.shape)
    lengths = np.linalg.norm(mesh.vertices[edges[:, 0]] - mesh.vertices[edges[:, 1]], axis=1)
    shortest = np.full(len(mesh.vertices), np.inf)
    np.minimum.at(shortest, edges, np.column_stack([lengths, lengths]))
    return np.minimum(NEAR_BY_EXTENT * mesh.extent, NEAR_BY_EDGE * shortest)
