"""Mesh files: which reader a file needs, and what to say when it cannot be read."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path

from plapeig.errors import InputError
from plapeig.geometry.formats import netgen, outline, surfaces, tagged
from plapeig.geometry.formats.text import narrow
from plapeig.geometry.limits import check_file_size
from plapeig.geometry.raw import RawMesh

READERS: dict[str, Callable[[bytes], RawMesh]] = {
    ".obj": surfaces.read_obj,
    ".off": surfaces.read_off,
    ".stl": surfaces.read_stl,
    ".ply": surfaces.read_ply,
    ".msh": tagged.read_gmsh,
    ".vtu": tagged.read_vtu,
    ".vol": netgen.read_vol,
    ".vol.gz": netgen.read_vol,
    ".vol.bin": netgen.read_vol,
}
MESHERS: dict[str, Callable[[bytes, float | None], RawMesh]] = {
    **dict.fromkeys((".step", ".stp"), netgen.mesh_step),
    **dict.fromkeys((".json", ".yaml", ".yml"), lambda data, h: netgen.mesh_polygon(outline.parse_document(data), h)),
    **dict.fromkeys((".csv", ".txt"), lambda data, h: netgen.mesh_polygon(outline.parse_table(data), h)),
}
_SIGNATURES = {
    ".ply": rb"\Aply\s",
    ".msh": rb"(?m)^\$MeshFormat",
    ".vtu": rb"<VTKFile[^>]*UnstructuredGrid",
    ".vol": rb"(?m)^mesh3d\s",
    ".step": rb"\AISO-10303-21",
    ".off": rb"(?m)^(ST)?C?N?OFF\s",
    ".stl": rb"(?m)^\s*facet\s+normal",
    ".obj": rb"(?m)^v\s+[-+.\d]",
}


def read(path: Path, size: float | None = None) -> RawMesh:
    """Read a mesh, or mesh a polygon or STEP file with cells of the given size."""
    try:
        check_file_size(path.stat().st_size)
        if not path.is_file():
            raise InputError("it is a folder or a device. Give the path of a mesh file.")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"it cannot be opened ({error.strerror}). Check the path and its permissions.") from None
    if not narrow(data).strip():
        raise InputError("the file is empty. Export the mesh again.")
    if data.startswith(b"version https://git-lfs"):
        raise InputError("it is a Git LFS pointer, not a mesh. Fetch the file with 'git lfs pull'.")
    suffix = next((known for known in (*READERS, *MESHERS) if path.name.lower().endswith(known)), None)
    if suffix is None:
        known = ", ".join((*READERS, *MESHERS))
        raise InputError(
            f"its suffix names no supported format. {_renaming(data, '') or f'Convert it to one of {known}.'}"
        )
    if size is not None and suffix in READERS:
        raise InputError("--size is for polygons and STEP files, and this is a mesh already. Use --refine instead.")
    try:
        with warnings.catch_warnings(action="ignore"):
            raw = READERS[suffix](data) if suffix in READERS else MESHERS[suffix](data, size)
        if not len(raw.vertices):
            raise ValueError("it has no vertices")
    except InputError:
        raise
    except Exception as error:  # The libraries raise anything at all on a damaged file.
        cause = " ".join(str(error).split())[:300] or "it is damaged"
        if isinstance(error, IndexError):
            cause = f"a count or index is out of range: {cause}"
        remedy = _renaming(data, suffix) or "Correct it, or export it again."
        raise InputError(f"it cannot be read as {suffix}: {cause}. {remedy}") from None
    return raw


def _renaming(data: bytes, suffix: str) -> str | None:
    start = narrow(data)[:65536].lstrip()
    found = next((known for known, signature in _SIGNATURES.items() if re.search(signature, start)), None)
    found = ".stl" if surfaces.is_binary_stl(data) else found
    return f"Its content looks like {found}, so give it that suffix." if found and found not in suffix else None
