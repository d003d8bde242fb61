"""The limits that Linux's control groups, of either version, set for a container or a batch job."""

import math
from contextlib import suppress
from functools import cache
from pathlib import Path

_PROCESS = Path("/proc/self")
# For version 2 and version 1: the limit, the use, and the start of the names in memory.stat.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
# Together, the files of one version hold the CPU time allowed in each period, and the period.
_QUOTA_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


def cgroup_memory() -> float:
    """The bytes that are left in the tightest group; infinite if there is none."""
    left = math.inf
    for folder in _folders("memory"):
        for limit, use, prefix in _MEMORY_FILES:
            with suppress(OSError, ValueError):
                room = int((folder / limit).read_text()) - int((folder / use).read_text())
                left = min(left, room + _file_cache(folder, prefix))
    return left


@cache
def cgroup_cores() -> float:
    """The cores' worth of CPU time that the tightest group allows; infinite if there is none."""
    cores = math.inf
    for folder in _folders("cpu"):
        for names in _QUOTA_FILES:
            with suppress(OSError, ValueError):
                quota, period = (int(word) for name in names for word in (folder / name).read_text().split())
                cores = min(cores, quota / period) if quota > 0 else cores
    return cores


def _file_cache(folder: Path, prefix: str) -> int:
    """Cached files count as used, but give way when the memory is needed."""
    with suppress(OSError):
        counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        return sum(int(counts.get(prefix + name, 0)) for name in ("active_file", "inactive_file"))
    return 0


@cache
def _folders(controller: str) -> list[Path]:
    """The folders of this process's group and of those above it, all of whose limits hold."""
    folders = []
    with suppress(OSError, ValueError):
        groups: dict[str, Path] = {}
        for line in (_PROCESS / "cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), Path(group))
        for line in (_PROCESS / "mountinfo").read_text().splitlines():
            (_, _, _, root, mount, *_), (kind, *_, options) = (half.split() for half in line.split(" - ", 1))
            if kind == "cgroup2" or (kind == "cgroup" and controller in options.split(",")):
                own = groups.get("" if kind == "cgroup2" else controller, Path(root))
                below = own.relative_to(root) if own.is_relative_to(root) else Path()
                folders += [mount / level for level in (below, *below.parents)]
    return folders
