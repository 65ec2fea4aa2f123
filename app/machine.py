"""What this process may use of its machine: a container's quotas count, as well as the hardware."""

import math
import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

MIB = 2**20
_ENOUGH_FILES = 65_536
_CGROUPS = Path("/sys/fs/cgroup")


def cores(cgroups: Path = _CGROUPS) -> int:
    """The number of cores that this process may use, given its affinity and any cgroup quota."""
    counts = [len(os.sched_getaffinity(0))]
    for folder in _groups(cgroups):
        quota = _numbers(folder / "cpu.max")
        quota = quota or _numbers(folder / "cpu/cpu.cfs_quota_us") + _numbers(folder / "cpu/cpu.cfs_period_us")
        if len(quota) == 2:
            counts.append(math.ceil(quota[0] / quota[1]))
    return max(min(counts), 1)


def memory_mib(cgroups: Path = _CGROUPS) -> int:
    """The memory that this process may use, in MiB: the least of the machine's, its rlimit and any cgroup's."""
    sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    for folder in _groups(cgroups):
        sizes += _numbers(folder / "memory.max") + _numbers(folder / "memory/memory.limit_in_bytes")
    return min(size for size in sizes if size > 0) // MIB


def raise_open_files_limit() -> None:
    """Raise the soft limit on open files, which many systems start at 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _ENOUGH_FILES if hard == resource.RLIM_INFINITY else min(hard, _ENOUGH_FILES)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def open_files_limit() -> int:
    """The soft limit on this process's open files."""
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]


def status_bytes(name: str) -> int:
    """One of the sizes in /proc/self/status, such as VmRSS."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(f"{name}:"))


def _groups(root: Path) -> Iterator[Path]:
    """The folders of this process's control group, and of those above it."""
    yield root
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            if line.startswith("0::/"):
                own = Path(line.removeprefix("0::/"))
                yield from (root / each for each in (own, *own.parents))


def _numbers(file: Path) -> list[int]:
    """The whole numbers in a file, or none if it cannot be read. A quota of `max` or -1 is skipped."""
    try:
        return [int(word) for word in file.read_text().split() if word.isdigit()]
    except OSError:
        return []
