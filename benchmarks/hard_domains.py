"""Random domains and files that are easy to get wrong, each with requests and what is true of their values."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import ezdxf
import meshio
import numpy as np
import shapely
from scipy.optimize import brentq
from scipy.special import jn_zeros, mathieu_modcem1

from plapeig.exact import interval

DISK = jn_zeros(0, 1)[0] ** 2
# The first eigenvalue of the square of side 2 with a crack from its centre to the middle of a side, to 1e-6.
CRACKED_SQUARE = 8.37133
FORMATS = ("json", "wkt", "geojson", "svg", "dxf", "lines.dxf")
Random = np.random.Generator


@dataclass(frozen=True)
class Request:
    """The last eigenvalue is `truth`, to within `doubt`. Requests without one must agree with each other."""

    file: Path
    options: str
    truth: float | None = None
    doubt: float = 0.0
    p: float = 2


@dataclass(frozen=True)
class Motion:
    """A turn, a change of unit and a shift."""

    factor: float = 1.0
    matrix: np.ndarray = field(default_factory=lambda: np.eye(2))
    offset: np.ndarray = field(default_factory=lambda: np.zeros(2))

    @staticmethod
    def drawn(random: Random) -> "Motion":
        angle, factor = random.uniform(0, 2 * np.pi), 10 ** random.uniform(-2, 3)
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        return Motion(factor, factor * turn, factor * random.normal(0, 3, 2))

    def __call__(self, points: Any) -> np.ndarray:
        return np.asarray(points, dtype=float) @ self.matrix + self.offset


def svg(path: Path, body: str, low: np.ndarray, high: np.ndarray) -> Path:
    margin = 0.2 * (high - low).max()
    box = " ".join(map(repr, [*(low - margin).tolist(), *(high - low + 2 * margin).tolist()]))
    path.write_text(f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{box}">{body}</svg>')
    return path


def written(folder: Path, kind: str, outlines: list[np.ndarray]) -> Path:
    """Polygons without holes. A JSON file takes only one."""
    path, shape = folder / f"domain.{kind}", shapely.MultiPolygon([shapely.Polygon(each) for each in outlines])
    if kind == "json":
        path.write_text(json.dumps(outlines[0].tolist()))
    elif kind == "wkt":
        path.write_text(shapely.to_wkt(shape, rounding_precision=-1))
    elif kind == "geojson":
        path.write_text(json.dumps(shape.__geo_interface__))
    elif kind == "svg":
        lists = (" ".join(f"{x!r},{y!r}" for x, y in each.tolist()) for each in outlines)
        points = np.vstack(outlines)
        svg(path, "".join(f'<polygon points="{each}"/>' for each in lists), points.min(axis=0), points.max(axis=0))
    else:
        document = ezdxf.new()
        for ring in (each.tolist() for each in outlines):
            if kind == "dxf":
                document.modelspace().add_lwpolyline(ring, close=True)
            for start, end in zip(ring, [*ring[1:], ring[0]], strict=True) if kind != "dxf" else ():
                document.modelspace().add_line(start, end)
        document.saveas(path)
    return path


def slit(random: Random, folder: Path) -> Iterator[Request]:
    """A V or a parallel slit. A width w raises the cracked square's eigenvalue by a few times w."""
    width, move = 10 ** random.uniform(np.log10(3e-6), -3), Motion.drawn(random)
    tip = [(0, 0)] if random.random() < 0.5 else [(0, -width / 2), (0, width / 2)]
    outline = [(-1, -1), (1, -1), (1, -width / 2), *tip, (1, width / 2), (1, 1), (-1, 1)]
    path = written(folder, random.choice(FORMATS), [move(outline)])
    options = random.choice(["--tol 1e-4", "--tol 1e-6", ""])
    yield Request(path, options, CRACKED_SQUARE / move.factor**2, 2e-6 + 5 * width)


def neck(random: Random, folder: Path) -> Iterator[Request]:
    """Two unit squares and a neck of width w and length L. The second Neumann eigenvalue tends to 2w/L."""
    width, length, move = 10 ** random.uniform(np.log10(4e-6), -3), random.uniform(0.3, 1.5), Motion.drawn(random)
    low, far = random.uniform(0.2, 0.8), 1 + length
    below = [(0, 0), (1, 0), (1, low), (far, low), (far, 0), (far + 1, 0)]
    above = [(far + 1, 1), (far, 1), (far, low + width), (1, low + width), (1, 1), (0, 1)]
    path = written(folder, random.choice(FORMATS), [move(below + above)])
    if random.random() < 0.3:
        yield Request(path, "--tol 1e-5", 2 * np.pi**2 / move.factor**2, 20 * width**2)
        return
    options = random.choice(["--count 2 --tol 1e-3", "--index 2 --tol 1e-4", "--count 2"])
    doubt = 2 * width / length * (2 - np.log(width))
    yield Request(path, f"--dirichlet none {options}", 2 * width / length / move.factor**2, doubt)


def pinch(random: Random, folder: Path) -> Iterator[Request]:
    """A unit square, and a smaller one whose corner touches its corner or its side."""
    side, square = random.uniform(0.3, 0.9), np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
    at_corner = random.random() < 0.6
    diamond = np.array([(0, 0), (1, -1), (2, 0), (1, 1)]) * side / np.sqrt(2) + (1, random.uniform(0.2, 0.8))
    # A turn would round the corner off the side.
    move = Motion.drawn(random) if at_corner else Motion()
    path = written(
        folder, random.choice(FORMATS[1:]), [move(square), move(1 + side * square if at_corner else diamond)]
    )
    count, options = random.choice([2, 3]), random.choice(["--tol 1e-4", ""])
    yield Request(path, f"--dirichlet none --count {count} {options}", (count - 2) * np.pi**2 / move.factor**2)


def tangent(random: Random, folder: Path) -> Iterator[Request]:
    """The unit disk, and a smaller one that touches it or nearly does."""
    radius, gap = random.uniform(0.3, 0.95), random.choice([0, 10 ** random.uniform(-6, -3)])
    angle = random.choice([0, np.pi / 2, random.uniform(0, 2 * np.pi)])
    x, y = ((1 + radius + gap) * np.array([np.cos(angle), np.sin(angle)])).tolist()
    if random.random() < 0.5:
        body = f'<circle r="1"/><circle cx="{x!r}" cy="{y!r}" r="{radius!r}"/>'
        path = svg(folder / "domain.svg", body, np.full(2, -3.0), np.full(2, 3.0))
    else:
        document = ezdxf.new()
        document.modelspace().add_circle((0, 0), 1)
        document.modelspace().add_circle((x, y), radius)
        document.saveas(path := folder / "domain.dxf")
    if random.random() < 0.5:
        yield Request(path, random.choice(["--tol 1e-6", ""]), DISK)
    else:
        yield Request(path, f"--dirichlet none --count 2 {random.choice(['--tol 1e-3', ''])}", 0.0)


def ellipse_eigenvalue(major: float, minor: float) -> float:
    """From the first zero in q of the radial Mathieu function."""
    focus, boundary = np.sqrt(major**2 - minor**2), np.arctanh(minor / major)
    lowest, highest = DISK / (major * minor), DISK / 2 * (major**-2 + minor**-2)
    q = brentq(lambda q: mathieu_modcem1(0, q, boundary)[0], lowest * focus**2 / 4, highest * focus**2 / 4, xtol=1e-14)
    return 4 * q / focus**2


def affine(random: Random, folder: Path) -> Iterator[Request]:
    """A circle under two nested transforms."""
    while True:
        inner, outer = np.eye(2) + random.normal(0, 0.5, (2, 2, 2))
        major, minor = np.linalg.svd(inner @ outer)[1]
        if 1.05 < major / minor < 4:
            break
    first, second = (f"matrix({' '.join(map(repr, each.ravel().tolist()))} 0 0)" for each in (inner, outer))
    paint = random.choice(["", 'fill="none" stroke="black" stroke-width="0.02"'])
    circle = random.choice(['circle r="1"', 'path d="M 1 0 A 1 1 0 1 1 0 -1 A 1 1 0 0 1 1 0 Z"'])
    body = f'<g transform="{second}"><{circle} {paint} transform="{first}"/></g>'
    path = svg(folder / "domain.svg", body, np.full(2, -major), np.full(2, major))
    yield Request(path, random.choice(["--tol 1e-4", "--tol 1e-7", ""]), ellipse_eigenvalue(major, minor), 1e-9)


def layers(folder: Path, columns: int, hard_from: int) -> Path:
    """The unit square, whose cells from a column on have the tag 2."""
    x, y = np.meshgrid(*[np.linspace(0, 1, columns + 1)] * 2, indexing="ij")
    at = np.arange(x.size).reshape(x.shape)
    squares = np.stack([at[:-1, :-1], at[1:, :-1], at[1:, 1:], at[:-1, 1:]], axis=-1).reshape(-1, 4)
    cells = squares[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
    tags = 1 + (np.arange(len(cells)) >= 2 * columns * hard_from)
    points = np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()])
    meshio.Mesh(points, [("triangle", cells)], cell_data={"tags": [tags]}).write(path := folder / "layers.vtu")
    return path


def contrast(random: Random, folder: Path) -> Iterator[Request]:
    """A stiff layer at the free end of a bar. The transmission condition is a k tan(k (1 − s) / √a) tan(k s) = k √a."""
    a, hard_from = 10 ** random.uniform(2, 10), int(random.integers(1, 4))
    s = hard_from / 4
    k = brentq(lambda k: np.sqrt(a) * np.tan(k * (1 - s) / np.sqrt(a)) * np.tan(k * s) - 1, 1e-9, np.pi / 2 / s - 1e-9)
    options = random.choice(["--tol 1e-5", "--tol 1e-8", "--tol 1e-10", "--refine 3", "--refine 6"])
    posed = f"--dirichlet plane:1,0,0,0 --stiffness {a!r}:tag:2 {options}"
    yield Request(layers(folder, 4, hard_from), posed, k**2, 1e-11)


def weak_robin(random: Random, folder: Path) -> Iterator[Request]:
    """On the unit square λ = 2k², where k tan(k/2) = β."""
    β = 10 ** random.uniform(-12, -2)
    k = brentq(lambda k: k * np.tan(k / 2) / β - 1, 0, 3, xtol=1e-300)
    options = random.choice(["--tol 1e-6", "--tol 1e-9", "--refine 2", "--refine 5"])
    yield Request(layers(folder, 4, 2), f"--robin {β!r} {options}", 2 * k**2, 1e-12)


def strip(random: Random, folder: Path) -> Iterator[Request]:
    """Between two Dirichlet lines, a hairline slit along the flow leaves the interval's eigenvalue at any p."""
    width, p = 10 ** random.uniform(np.log10(3e-6), -3), float(random.choice([1.5, 3, 6]))
    outline = [(-1, 0), (1, 0), (1, 0.3), (0.2, 0.3 + width / 2), (1, 0.3 + width), (1, 0.7), (-1, 0.7)]
    path = written(folder, random.choice(FORMATS), [np.array(outline)])
    posed = "--dirichlet plane:1,0,0,-1 --dirichlet plane:1,0,0,1 --tol 1e-3"
    yield Request(path, posed, interval.eigenvalue(p), 3 * p * width, p)


def formats(random: Random, folder: Path) -> Iterator[Request]:
    """A star with a hairline slit, in three formats."""
    angles = 2 * np.pi * (np.arange(7) + random.uniform(-0.3, 0.3, 7)) / 7
    star = random.uniform(0.6, 1.2, (7, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    along, middle = star[0] - star[-1], (star[0] + star[-1]) / 2
    half = 10 ** random.uniform(np.log10(2e-6), -3) * along / np.linalg.norm(along)
    outline = Motion.drawn(random)([*star, middle - half, random.uniform(0.1, 0.6) * middle, middle + half])
    p = float(random.choice([2, 2, 3]))
    for kind in random.choice(FORMATS, 3, replace=False):
        yield Request(written(folder, kind, [outline]), f"--tol {1e-6 if p == 2 else 1e-3}", p=p)


KINDS: list[Callable[[Random, Path], Iterator[Request]]] = [
    slit, neck, pinch, tangent, affine, contrast, weak_robin, strip, formats,
]  # fmt: skip
