"""What a picture shows, and from where."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from plapeig.errors import InputError, nearest
from plapeig.geometry.mesh import Mesh, polygons
from plapeig.geometry.mesh.topology import boundary
from plapeig.results.collection import Collection

LABELS = {"u": "$u$", "gradient": r"$|\nabla u|$", "flux": r"$a\,|\nabla u|^{p-1}$"}
# Towards the viewer, as (right, front, up) of the upright object.
USUAL_VIEW = (0.5, 1.0, 0.9)
AT_A_MODEL = (0.9, 1.0, 0.45)
VIEWS = {
    "front": (0, 1, 0),
    "back": (0, -1, 0),
    "right": (1, 0, 0),
    "left": (-1, 0, 0),
    "top": (0, 1e-3, 1),
    "bottom": (0, 1e-3, -1),
}
# Programs for graphics put y up, and the others z. "mesh" is the name of arrays and of other libraries' meshes.
FROM_GRAPHICS = (".obj", ".ply", ".off", ".glb", ".gltf", "mesh")
# An open surface is a roof or a terrain if the mean z component of its normals is above this.
LEVEL = 0.6


@dataclass(frozen=True)
class Looks:
    """The keywords of `plot`."""

    show: str = "u"
    view: str | Sequence[float] | None = None
    title: str | None = None
    axes: bool = False

    def __post_init__(self) -> None:
        if self.show not in LABELS:
            raise InputError(
                f"show is {self.show!r}. Did you mean {nearest(str(self.show), LABELS)!r}? Give u, gradient or flux."
            )
        if not isinstance(self.axes, bool | np.bool_):
            raise InputError("axes says whether to draw the coordinate axes. Give True or False.")
        if self.view is not None and not (
            self.view in VIEWS if isinstance(self.view, str) else _is_direction(self.view)
        ):
            raise InputError(f"view is {self.view!r}. Give a direction (x, y, z), or one of {', '.join(VIEWS)}.")

    def of_panel(self, results: Collection) -> dict[str, Any]:
        """For `draw_field`."""
        unit = results.problem.domain.unit if results.problem else None
        found: dict[str, Any] = (
            {"axis_labels": [f"{name} ({unit})" if unit else name for name in "xyz"]} if self.axes else {}
        )
        if len(results.mesh.axes) < 3:
            return found
        frame = upright(results.domain, results.mesh)
        usual = USUAL_VIEW if frame[2, 2] else AT_A_MODEL
        is_given = self.view is not None and not isinstance(self.view, str)
        direction = np.array(self.view, dtype=float) if is_given else VIEWS.get(str(self.view), usual) @ frame
        is_from_above = np.linalg.norm(np.cross(direction, frame[2])) < 1e-6 * np.linalg.norm(direction)
        return found | {"view": direction, "up": -frame[1] if is_from_above else frame[2]}


def _is_direction(view: Any) -> bool:
    try:
        direction = np.array(view, dtype=float)
    except (TypeError, ValueError):
        return False
    return direction.shape == (3,) and bool(0 < np.linalg.norm(direction) < np.inf)


def upright(name: str, mesh: Mesh) -> np.ndarray:
    """The directions right, front and up, as rows. No format records them, so they follow from its custom."""
    suffix = PurePath(name.lower().removesuffix(".gz")).suffix or name
    if mesh.dimension != 2 or suffix not in FROM_GRAPHICS or _stands_on_z(mesh):
        return np.array([[1.0, 0, 0], [0, -1, 0], [0, 0, 1]])
    x, y, z = (mesh.vertices - mesh.centre).T
    # An animal that is long in z has its head at the higher end.
    faces_away = np.ptp(z) > 1.3 * np.ptp(x) and z[y > 0.6 * y.max()].mean() < -0.1 * np.ptp(z)
    sign = -1.0 if faces_away else 1.0
    return np.array([[sign, 0, 0], [0, 0, sign], [0, 1, 0]])


def _stands_on_z(mesh: Mesh) -> bool:
    rim = mesh.vertices[boundary(mesh).mask(len(mesh.vertices))]
    if not len(rim):
        return False
    normals = polygons.area_vectors(mesh.vertices[mesh.cells])
    is_level = np.abs(normals[:, 2]).sum() > LEVEL * np.linalg.norm(normals, axis=1).sum()
    return bool(is_level or np.ptp(rim[:, 2]) < 1e-3 * mesh.extent)
