"""How much memory a solver can have. One that asks for more aborts the process, or has it killed."""

import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

#: In bytes. Windows does not tell Python how much it has, so a large workstation is assumed.
ASSUMED_MEMORY = 64 * 10**9
#: Where a Linux container states its limit, under cgroups of version 2 and of version 1.
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def memory_limit() -> int:
    """In bytes, the least of the machine's memory and of the limits on this process and its
    container.
    """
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
