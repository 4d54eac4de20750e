"""Mesh files: which reader a file needs, and what to say when it cannot be read."""

import re
import shlex
import warnings
from collections.abc import Sequence
from pathlib import Path

from plapeig.errors import InputError
from plapeig.geometry.formats.disk import content
from plapeig.geometry.formats.isolation import cause_of, is_the_machine_s
from plapeig.geometry.formats.meshes.surfaces import is_binary_stl
from plapeig.geometry.formats.outlines.closing import USUAL, Closing
from plapeig.geometry.formats.table import FORMATS, UNREAD, Format, by_suffix
from plapeig.geometry.formats.text import narrow
from plapeig.geometry.formats.wanted import NOTHING, Wanted
from plapeig.geometry.mesh.raw import RawMesh

READERS = {suffix: found[-1] for suffix, found in by_suffix().items() if not found[-1].takes}
MESHERS = {suffix: found[-1] for suffix, found in by_suffix().items() if "coarse" in found[-1].takes}


def read(
    path: Path,
    size: float | None = None,
    coarse: float = 0,
    pick: Sequence[str] = (),
    closing: Closing = USUAL,
    wanted: Wanted = NOTHING,
) -> RawMesh:
    """Read a mesh, or mesh an outline or a CAD file with cells of the given size.

    Without a size, a mesh that is to be adapted is `coarse`: that is the relative error which its geometry may have.
    """
    data = content(path)
    start = narrow(data[:200_000]).lstrip()
    if not start and not data[200_000:].strip():
        raise InputError("the file is empty. Export the mesh again.")
    if data.startswith(b"version https://git-lfs"):
        raise InputError("it is a Git LFS pointer, not a mesh. Fetch the file with 'git lfs pull'.")
    chosen = _format_of(path, data, start)
    if size is not None and "size" not in chosen.takes:
        raise InputError("--size is for outlines and CAD files, and this is a mesh already. Use --refine instead.")
    if pick and "pick" not in chosen.takes:
        raise InputError("--pick is for SVG, DXF, GeoJSON and WKT. Use --keep instead.")
    if "wanted" not in chosen.takes:
        wanted.check_no_fill()
    arguments = {"size": size, "path": path, "coarse": coarse, "pick": pick, "closing": closing, "wanted": wanted}
    try:
        with warnings.catch_warnings(action="ignore"):
            raw = chosen(data, *(arguments[name] for name in chosen.takes.split()))
        if not len(raw.vertices):
            raise ValueError("it has no vertices")
    except InputError:
        raise
    except Exception as error:  # The libraries raise anything at all on a damaged file.
        if is_the_machine_s(error):
            raise
        remedy = _renaming(data, start, chosen) or "Correct it, or export it again."
        raise InputError(f"it cannot be read as {chosen.name}: {cause_of(error)}. {remedy}") from None
    return raw


def _format_of(path: Path, data: bytes, start: bytes) -> Format:
    name, known = path.name.lower().removesuffix(".gz"), by_suffix()
    if name.endswith((".geo", ".geo_unrolled")):
        command = shlex.join(["gmsh", "-3", str(path.absolute()), "-o", str(path.absolute().with_suffix(".msh"))])
        raise InputError(f"a Gmsh script can run commands, so it is not run here. If you trust it, mesh it: {command}")
    for title, (suffixes, remedy, signature) in UNREAD.items():
        if name.endswith(tuple(suffixes.split())) or (signature and re.search(signature, start)):
            raise InputError(f"it is {title}, which is not read. {remedy.replace('FILE', shlex.quote(str(path)))}")
    candidates = next((found for suffix, found in known.items() if name.endswith(suffix)), None)
    if candidates is None:
        remedy = _renaming(data, start, None) or f"Convert it to one of {', '.join(sorted(known))}."
        raise InputError(f"its suffix names no supported format. {remedy}")
    return next((each for each in candidates if each.matches(start)), candidates[-1])


def _renaming(data: bytes, start: bytes, tried: Format | None) -> str | None:
    found = READERS[".stl"] if is_binary_stl(data) else next((each for each in FORMATS if each.matches(start)), None)
    if found is None or found is tried or (tried and tried.matches(start)):
        return None
    return f"Its content looks like {found.suffixes.split()[0]}, so give it that suffix."
