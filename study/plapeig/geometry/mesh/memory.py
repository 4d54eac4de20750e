"""Whether a problem fits in memory, known before it is built."""

import resource
from pathlib import Path

import psutil

from plapeig.errors import InputError

# Peak resident memory of a solve, a little above what benchmarks/ measures.
_START_UP_BYTES = 3.0e8
_BYTES_PER_CELL = {"interval": 1200, "triangle": 1700, "quadrilateral": 3000, "tetrahedron": 1500}
# PETSc counts mesh entities and the entries of a factor with 32 bits.
_MOST_CELLS = {"interval": 1e8, "triangle": 4e7, "quadrilateral": 2e7, "tetrahedron": 7e6}


def memory_needed(shape: str, cells: float, factorised: bool = True) -> float:
    """In bytes. The Cholesky factor of a volume grows faster than its mesh."""
    fill = 14 * cells ** (4 / 3) if shape == "tetrahedron" and factorised else 0
    return _START_UP_BYTES + _BYTES_PER_CELL[shape] * cells + fill


def memory_available() -> float:
    """The least of the machine's memory, the process's limits and its control groups' limits."""
    limits = [psutil.virtual_memory().total]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    membership = Path("/proc/self/cgroup")
    for line in membership.read_text().splitlines() if membership.exists() else ():
        group = Path(line.split(":", 2)[2].lstrip("/"))
        for folder in (group, *group.parents):
            for file in (folder / "memory.max", "memory" / folder / "memory.limit_in_bytes"):
                path = "/sys/fs/cgroup" / file
                if path.is_file() and (text := path.read_text().strip()).isdigit():
                    limits.append(int(text))
    return min(limit for limit in limits if limit > 0)


def check_memory(shape: str, cells: float, remedy: str, factorised: bool = False) -> None:
    needed, available = memory_needed(shape, min(cells, 1e100), factorised), memory_available()
    if needed > available:
        raise InputError(
            f"{cells:.3g} cells would need about {needed / 1e9:.3g} GB of memory, "
            f"and {available / 1e9:.3g} GB is available. {remedy}"
        )
    if cells > _MOST_CELLS[shape]:
        raise InputError(f"{cells:.3g} cells are more than the limit of {_MOST_CELLS[shape]:.0e}. {remedy}")


def check_file_size(size: int) -> None:
    if 20 * size > memory_available():
        raise InputError(f"a file of {size / 1e9:.3g} GB cannot be read in the memory available. Coarsen the mesh.")
