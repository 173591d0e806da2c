"""How much memory a solver may use. Asking for more gets the process aborted or killed."""

import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

#: The memory assumed on Windows, in bytes. Python cannot ask there, so it is a large workstation's.
ASSUMED_MEMORY = 64 * 10**9
#: Where a Linux container states its memory limit, under cgroups of version 2 and of version 1.
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def memory_limit() -> int:
    """The least of the physical memory and the process's and container's limits, in bytes."""
    if sys.platform == "win32":
        return ASSUMED_MEMORY
    import resource  # Windows has no such module.

    limits = [
        os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"),
        resource.getrlimit(resource.RLIMIT_AS)[0],
    ]
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # The file is missing, or says "max".
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)  # −1 means unlimited.
