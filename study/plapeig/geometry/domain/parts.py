"""The tags through which a flux is reported, and which of them a point belongs to."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from plapeig.geometry.mesh import FACETS, SIMPLEX, Mesh, Region
from plapeig.geometry.mesh.inverse import Inverse
from plapeig.geometry.mesh.lagrange import Piecewise
from plapeig.geometry.mesh.nearby import Nearby
from plapeig.geometry.mesh.raw import Tag, spelt_as
from plapeig.geometry.mesh.slicing import as_simplices
from plapeig.geometry.mesh.topology import facets, find_rows

# Facets are moved this share of the way into their cells, which tells the two faces of a slit apart.
INWARDS = 1e-6
# A point is on a part if it is within this share of the extent.
ON_PART = 1e-6


def moved_inwards(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return points + INWARDS * (centres - points)


@dataclass(frozen=True, eq=False)
class Parts:
    """Regions of a flat mesh of the domain: some of its `outer` boundary, and others that are `inner`."""

    mesh: Mesh
    outer: Mapping[str, Region]
    inner: Mapping[str, Region]

    @staticmethod
    def of(mesh: Mesh, tags: Sequence[Tag], wanted: Collection[str]) -> "Parts | None":
        """By name, or else by number. A number that the options use counts beside its name."""
        if not tags:
            return None
        used = {spelt_as(label, [tag.name for tag in tags]) for label in wanted}
        rows, sharing = facets(mesh)
        rim = rows[sharing == 1]
        shape = SIMPLEX[mesh.dimension - 1]
        sharing_name = Counter((tag.name, tag.dimension) for tag in tags)
        found: dict[str, list[Tag]] = {}
        # Facets come first, so that a number means what it does in a selector.
        for tag in sorted(tags, key=lambda tag: (tag.dimension != mesh.dimension - 1, tag.name is None)):
            number = "" if tag.number is None else str(tag.number)
            # A CAD program gives many faces one name, such as that of their part.
            is_by_name = (
                tag.name in used or mesh.dimension < 3 or sharing_name[tag.name, tag.dimension] == 1 or not number
            )
            if tag.name and is_by_name and not tag.for_weights:
                found.setdefault(tag.name, []).append(tag)
            if number and number not in found and (number in used or not (tag.name and is_by_name)):
                found[number] = [tag]
        outer = {}
        inner = {}
        for name, own in found.items():
            region = Region.union(tag.region for tag in own)
            sides = region.entities.get(shape, rim[:0])
            is_outer = find_rows(rim, sides) >= 0
            if is_outer.any():
                outer[name] = Region({shape: sides[is_outer]})
            if name in used and not (is_outer.any() and is_outer.all()):
                inner[name] = region
        return Parts(mesh, outer, inner)

    def scaled(self, factor: float) -> "Parts":
        return replace(self, mesh=self.mesh.scaled(factor))

    def of_facets(self, probes: np.ndarray) -> dict[str, np.ndarray]:
        """Marks the facets of a finer mesh that each outer part has. `probes` are their centres, `moved_inwards`."""
        if not self.outer or not len(probes):
            return {name: np.zeros(len(probes), dtype=bool) for name in self.outer}
        mesh = self.mesh
        rows, sharing = facets(mesh)
        places = np.flatnonzero(sharing == 1)
        centres = mesh.vertices[mesh.cells[places // len(FACETS[mesh.shape])]].mean(axis=1, keepdims=True)
        nearest = _nearest(moved_inwards(mesh.vertices[rows[places]], centres), probes, mesh.extent * 10 * INWARDS)
        sides = {name: next(iter(region))[1] for name, region in self.outer.items()}
        return {name: np.isin(nearest, find_rows(rows[places], own)) for name, own in sides.items()}

    def of_points(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Marks the points that each inner part has."""
        found = {}
        for name, region in self.inner.items():
            mesh, region = as_simplices(self.mesh, region)
            reach = ON_PART * mesh.extent
            found[name] = np.any([_nearest(mesh.vertices[rows], points, reach) >= 0 for _, rows in region], axis=0)
        return found

    def packed(self, prefix: str) -> dict[str, np.ndarray]:
        arrays = self.mesh.packed(prefix)
        for kind, regions in (("outer", self.outer), ("inner", self.inner)):
            arrays[f"{prefix}{kind}"] = np.array(list(regions), dtype=str)
            for number, region in enumerate(regions.values()):
                arrays |= region.packed(f"{prefix}{kind}/{number}/")
        return arrays

    @staticmethod
    def unpacked(arrays: Mapping[str, np.ndarray], prefix: str) -> "Parts | None":
        def regions(kind: str) -> dict[str, Region]:
            names = arrays[prefix + kind].tolist()
            return {name: Region.unpacked(arrays, f"{prefix}{kind}/{number}/") for number, name in enumerate(names)}

        if f"{prefix}cells" not in arrays:
            return None
        return Parts(Mesh.unpacked(arrays, prefix), regions("outer"), regions("inner"))


def _nearest(corners: np.ndarray, points: np.ndarray, reach: float) -> np.ndarray:
    """The simplex that each point is nearest to, or −1 if none is within reach."""
    count, width, _ = corners.shape
    if width == 1:
        gaps, nearest = Nearby(corners[:, 0]).nearest(points, range(1, 2))
        return np.where(gaps[:, 0] <= reach, nearest[:, 0], -1)
    simplices = Mesh(corners.reshape(-1, 3), np.arange(count * width).reshape(count, width), SIMPLEX[width - 1])
    return Inverse(Piecewise.linear(simplices, simplices.vertices)).locate(points, reach).cells
