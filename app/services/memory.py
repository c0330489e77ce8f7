"""How much more memory this process can get, and what it does with that which it frees.

glibc gives threads up to eight arenas for each core, and each arena keeps what was freed in it. Work has ever new
threads, so a process would grow until each arena had held the most that it needs. Other allocators are left alone.
"""

import ctypes
import os
import platform
import resource
from contextlib import suppress
from pathlib import Path

from app.engine.work import CORES

M_TRIM_THRESHOLD, M_TOP_PAD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -2, -3, -8
KEPT_BYTES = 32 << 20
PAGE = os.sysconf("SC_PAGE_SIZE")
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")

_glibc = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def spare_megabytes() -> float:
    """The least that the machine, its container and the process's own limits leave. Only Linux tells what is in use."""
    mapped = resident = data = 0
    with suppress(OSError):
        mapped, resident, *_, data, _ = (PAGE * int(pages) for pages in Path("/proc/self/statm").read_text().split())
    spare = [PAGE * os.sysconf("SC_PHYS_PAGES") - resident]
    for file in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            spare.append(int(Path(file).read_text()) - resident)
    for kind, used in ((resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, data)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            spare.append(limit - used + _freed_but_mapped())
    return max(min(spare), 0) / 2**20


def _freed_but_mapped() -> int:
    """An arena keeps the addresses of what was freed in it, and uses them again."""
    if _glibc is None or not hasattr(_glibc, "mallinfo2"):
        return 0

    class Statistics(ctypes.Structure):
        _fields_ = (("before", ctypes.c_size_t * 8), ("free", ctypes.c_size_t), ("after", ctypes.c_size_t))

    _glibc.mallinfo2.restype = Statistics
    return int(_glibc.mallinfo2().free)


def limit_arenas() -> None:
    """To one for each core. It must come before the first work."""
    if _glibc is not None and "MALLOC_ARENA_MAX" not in os.environ:
        _glibc.mallopt(M_ARENA_MAX, CORES)


def keep_some_freed() -> None:
    """A batch would otherwise spend a fifth of its time getting back the pages that the last array gave up."""
    for option, size in ((M_MMAP_THRESHOLD, KEPT_BYTES), (M_TOP_PAD, KEPT_BYTES), (M_TRIM_THRESHOLD, 4 * KEPT_BYTES)):
        if _glibc is not None:
            _glibc.mallopt(option, size)


def release_freed() -> None:
    if _glibc is not None:
        _glibc.malloc_trim(0)
