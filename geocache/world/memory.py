"""Refusing a study that cannot fit in memory, before anything large is allocated."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path

import psutil

from geocache.errors import InputError

_PROCESS = Path("/proc/self")
_ALWAYS_FITS = 100e6
_USABLE = 0.8


def require(needs: Mapping[str, float]) -> None:
    """Raise InputError unless these bytes fit. Each is listed under the keys that set it."""
    total = sum(needs.values())
    if total > _ALWAYS_FITS and total > (limit := _USABLE * installed()):
        raise InputError(
            f"The study needs about {total / 1e9:,.1f} GB of memory, and this machine can spare "
            f"{limit / 1e9:,.1f} GB. Lower {max(needs, key=needs.__getitem__)}."
        )


def installed() -> float:
    """The bytes of memory that the machine, the cgroups and the process's limit allow."""
    limits = [psutil.virtual_memory().total]
    for path in _cgroup_limits():
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(path.read_text()))
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def _cgroup_limits() -> Iterator[Path]:
    """The limit files of this process's cgroup and of each one above it, in versions 1 and 2.

    SLURM and systemd set the limit some levels down, and a container may mount only a branch.
    """
    try:
        groups, mounts = (
            (_PROCESS / name).read_text(errors="surrogateescape").splitlines()
            for name in ("cgroup", "mountinfo")
        )
    except OSError:
        return
    own: dict[str, Path] = {}
    for line in groups:
        _, controllers, path = line.split(":", 2)
        own |= dict.fromkeys(controllers.split(","), Path(path))
    for line in mounts:
        match line.split(" "):
            case [_, _, _, branch, folder, *_, "-", "cgroup2", _, _]:
                group, name = own.get(""), "memory.max"
            case [_, _, _, branch, folder, *_, "-", "cgroup", _, kinds] if "memory" in kinds:
                group, name = own.get("memory"), "memory.limit_in_bytes"
            case _:
                continue
        below = group.relative_to(branch) if group and group.is_relative_to(branch) else Path()
        yield from (Path(folder, level, name) for level in (below, *below.parents))
