"""How much memory this process may use on its node, and giving some back."""

from __future__ import annotations

import ctypes
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

# The file that holds a group's limit, by the type of the mount: cgroups v2, then v1.
_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}
# Below this many bytes, fresh pages cost more time than the holes cost memory.
LARGE = 250e6


def node_memory() -> float:
    """Bytes: the least of the machine's memory, less a reserve, the cgroups' limits and the SLURM job's."""
    limits = [0.85 * os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *cgroup_limits()]
    per_node, per_cpu, cpus = (
        float(text) if (text := os.environ.get(name, "")).isdigit() else 0.0
        for name in ("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE")
    )
    return min(limits + [2**20 * megabytes for megabytes in (per_node, per_cpu * cpus) if megabytes])


def cgroup_limits(process: Path = Path("/proc/self")) -> Iterator[float]:
    """The memory limits of the process's control group and of all those above it, each of which binds."""
    groups = {}
    for line in _read(process / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _read(process / "mountinfo").splitlines():
        mount, _, system = line.partition(" - ")
        kind = system.partition(" ")[0]
        if kind not in groups:
            continue
        # A container mounts only its own part of the tree, which starts at `top`.
        top, folder = mount.split(" ")[3:5]
        below = groups[kind].relative_to(top) if groups[kind].is_relative_to(top) else PurePosixPath()
        for group in (below, *below.parents):
            if (text := _read(Path(folder, group, _LIMIT_FILES[kind])).strip()).isdigit():
                yield float(text)


def resident_memory() -> float:
    """The bytes that this process alone holds; zero where the system does not say."""
    fields = _read(Path("/proc/self/status")).partition("RssAnon:")[2].split()
    return 1024 * float(fields[0]) if fields else 0.0


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def return_freed_memory() -> None:
    """The GNU C library keeps the holes in its heap until it is asked. Other libraries are left alone."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(ctypes.c_size_t(0))


def make_room(size: float) -> None:
    """Before so many bytes are allocated, so that freed blocks too small for them do not stay resident.

    With Debian's PETSc loaded, even the largest blocks come from the heap. The memory check counts no holes.
    """
    if size >= LARGE:
        return_freed_memory()
