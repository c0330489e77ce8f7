"""How much more memory this process can get."""

import os
import resource
from contextlib import suppress
from pathlib import Path

PAGE = os.sysconf("SC_PAGE_SIZE")
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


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
            spare.append(limit - used)
    return max(min(spare), 0) / 2**20
