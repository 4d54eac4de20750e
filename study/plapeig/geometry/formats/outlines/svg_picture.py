"""resvg's picture of an SVG file. It knows the clips, masks and style sheets that svgelements does not."""

import io
import re
from copy import copy
from xml.etree.ElementTree import Element, tostring

import numpy as np
import shapely
from PIL import Image
from resvg_py import svg_to_bytes
from scipy.spatial import KDTree

from plapeig.errors import InputError

# A colour with no channel below this, of 255, is the page's white.
WHITE = 245
# Along the page's longer side. A difference of fewer pixels than the second number is the renderer's round-off.
PIXELS, FEW_PIXELS = 1000, 12
_FEATURES = {
    "clipping paths": r"clip-path\W+url", "masks": r"mask\W+url", "symbols": "<symbol", "markers": "<marker",
    "style sheets": "<style", "opacity": r"opacity\W+0?\.\d", "nested pages": "(?s)<svg.*<svg", "switches": "<switch",
}  # fmt: skip


class Picture:
    def __init__(self, root: Element, bounds: tuple[float, ...]) -> None:
        self.corner, size = np.array(bounds[:2]), np.subtract(bounds[2:], bounds[:2])
        columns, rows = counts = np.ceil(PIXELS * size / size.max()).astype(int)
        self.size, self.steps, self.pixel = size, size / counts, size.max() / PIXELS
        page = copy(root)
        view = " ".join(map(str, [*self.corner, *size]))
        page.attrib = root.attrib | {"viewBox": view, "preserveAspectRatio": "none"}
        page.attrib |= {"width": str(columns), "height": str(rows)}
        self.text = tostring(page, "unicode")

    def check_fills(self, painted: shapely.Geometry, on_white: bool) -> None:
        """Lines have no width, and markers are annotation while they are small."""
        self._compare(ink := self._ink("stroke", "marker", on_white=on_white), painted, FEW_PIXELS)
        if "<marker" in self.text and ink.any():
            self._compare(self._ink("stroke", on_white=on_white), painted, FEW_PIXELS + 0.1 * ink.sum())

    def check_lines(self, lines: list[shapely.LineString], width: float) -> None:
        """The lines must show, dashed or not, and no other line may."""
        ink = self._centres(self._pixels("fill", "marker", "stroke-dasharray")[..., 3] > 0)
        # Too thin a line leaves no mark at all, and a mitre reaches two widths from its corner.
        reach = 2 * width + 2 * self.pixel
        stray = ink[~shapely.contains_xy(shapely.multilinestrings(lines).buffer(reach, quad_segs=2), ink)]
        if len(stray) > FEW_PIXELS:
            self._refuse(stray[0])
        if width > self.pixel / 20:
            points = shapely.get_coordinates(shapely.segmentize(lines, 10 * self.pixel))
            on_page = ((points > self.corner) & (points < self.corner + self.size)).all(axis=1)
            unseen = points[on_page & (KDTree(ink).query(points)[0] > reach)]
            if len(unseen) > 2:
                self._refuse(unseen[0])

    def _pixels(self, *without: str) -> np.ndarray:
        style = "".join(f"{name}: none !important;" for name in (*without, "filter"))
        png = svg_to_bytes(self.text, style_sheet=f"* {{{style}}}", dpi=96, skip_system_fonts=True)
        image = Image.open(io.BytesIO(png)).convert("RGBA")
        return np.asarray(image, dtype=np.float32)

    def _ink(self, *without: str, on_white: bool) -> np.ndarray:
        pixels = self._pixels(*without)
        darkness = 255 - pixels[..., :3].min(axis=2) if on_white else 255
        return 255 - darkness * pixels[..., 3] / 255 < WHITE

    def _centres(self, chosen: np.ndarray) -> np.ndarray:
        return self.corner + self.steps * (np.argwhere(chosen)[:, ::-1] + 0.5)

    def _compare(self, ink: np.ndarray, painted: shapely.Geometry, allowed: float) -> None:
        points = self._centres(np.ones_like(ink))
        differing = points[shapely.contains_xy(painted, points) != ink.ravel()]
        if not painted.is_empty:
            differing = differing[~shapely.contains_xy(painted.boundary.buffer(2 * self.pixel, quad_segs=2), differing)]
        if len(differing) > allowed:
            self._refuse(differing[len(differing) // 2])

    def _refuse(self, point: np.ndarray) -> None:
        features = ", ".join(name for name, pattern in _FEATURES.items() if re.search(pattern, self.text))
        raise InputError(
            f"near ({point[0]:.4g}, {point[1]:.4g}) its picture is not what its shapes alone give, because of its "
            f"{features or 'styles or transforms'}. In an editor, turn what you see into one plain path: in Inkscape, "
            "with Unlink Clone, and Path > Intersection or Union."
        )
