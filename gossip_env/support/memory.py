"""How much memory is free, so that work which would not fit can be refused before it starts."""

from contextlib import suppress
from pathlib import Path

import psutil

# Where Linux states a container's memory limit, under cgroups version 2 and version 1.
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def free_memory() -> int:
    """The bytes that this process may still take, within any limit of its container's or its own."""
    free = int(psutil.virtual_memory().available)
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            free = min(free, int(Path(path).read_text()))
    if hasattr(psutil, "RLIMIT_AS"):  # As `ulimit -v` and some clusters' schedulers set it.
        process = psutil.Process()
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit != psutil.RLIM_INFINITY:
            free = min(free, max(limit - process.memory_info().vms, 0))
    return free
