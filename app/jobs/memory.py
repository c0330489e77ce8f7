"""Keeps a worker's memory flat from job to job.

glibc gives threads up to eight arenas for each core, and each arena keeps what was freed in it. Every job has new
threads, so a worker would grow until each arena had held the most that a job needs. Other allocators are left alone.
"""

import ctypes
import os
import platform

from app.engine.work import CORES

M_ARENA_MAX = -8

_glibc = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def limit_arenas() -> None:
    """To one for each core. It must come before the first job."""
    if _glibc is not None and "MALLOC_ARENA_MAX" not in os.environ:
        _glibc.mallopt(M_ARENA_MAX, CORES)


def release_freed() -> None:
    if _glibc is not None:
        _glibc.malloc_trim(0)
