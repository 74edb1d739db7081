"""The share of the processor that a container may use, from Linux's control groups."""

import math
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath


@cache
def cpu_quota(root: Path = Path("/")) -> int | None:
    """Return the cores' worth of time, rounded up, that our group and its parents allow, if any."""
    groups = {"/"}
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
        for _, controllers, group in (line.split(":", 2) for line in lines if line.count(":") > 1):
            if not controllers or "cpu" in controllers.split(","):
                groups |= {group, *map(str, PurePosixPath(group).parents)}
    mount, cores = root / "sys/fs/cgroup", []
    for group in (group.lstrip("/") for group in groups):
        # Without a limit, version 2 writes "max" and version 1 writes -1.
        with suppress(OSError, ValueError, ZeroDivisionError):
            quota, period = (mount / group / "cpu.max").read_text().split()
            cores.append(int(quota) / int(period))
        for folder in (mount / "cpu" / group, mount / "cpu,cpuacct" / group):
            with suppress(OSError, ValueError, ZeroDivisionError):
                quota, period = (
                    (folder / f"cpu.cfs_{part}_us").read_text() for part in ("quota", "period")
                )
                cores.append(int(quota) / int(period))
    return min((math.ceil(share) for share in cores if share > 0), default=None)
