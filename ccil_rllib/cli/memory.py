"""Noticing that memory is nearly gone. Linux then kills a process without a word, so a command stops just before."""

import contextlib
import re
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

_SECONDS = 0.25
_RESERVE_SHARE, _RESERVE_BYTES = 0.03, 2**28
_OUR_SHARE = 0.25
"""A process that holds less is unlikely to be the one that is killed."""


def _figures(path: Path) -> dict[str, int]:
    return {name: int(value) for name, value in re.findall(r"(?m)^(\w+):?\s+(\d+)", path.read_text())}


def _allowances(root: Path) -> Iterator[tuple[int, int]]:
    """The bytes in all and the bytes left: of the machine, and of each control group that limits this process."""
    machine = _figures(root / "proc/meminfo")
    yield 1024 * machine["MemTotal"], 1024 * (machine["MemAvailable"] + machine["SwapFree"])
    groups = (root / "proc/self/cgroup").read_text()
    for own in re.findall(r"(?m)^\d+:memory:/(.*)", groups) if not machine["SwapFree"] else ():  # version 1
        with contextlib.suppress(OSError):
            used = _figures(root / "sys/fs/cgroup/memory" / own / "memory.stat")
            yield used["hierarchical_memory_limit"], used["hierarchical_memory_limit"] - used["total_rss"]
    for own in re.findall(r"(?m)^0::(/.*)", groups):
        for group in (Path(own), *Path(own).parents):
            folder = root / "sys/fs/cgroup" / group.relative_to("/")
            with contextlib.suppress(OSError, ValueError):  # it has no limit
                limit, swap = int((folder / "memory.max").read_text()), 1024 * machine["SwapFree"]
                if swap and (allowed := (folder / "memory.swap.max").read_text().strip()) != "max":
                    swap = min(swap, int(allowed) - int((folder / "memory.swap.current").read_text()))
                used = _figures(folder / "memory.stat")
                yield limit, limit + swap - used["anon"] - used["shmem"]


def shortage(root: Path = Path("/")) -> str | None:
    with contextlib.suppress(OSError, KeyError):  # not Linux
        held = 1024 * _figures(root / "proc/self/status")["VmRSS"]
        for total, left in _allowances(root):
            if left < min(_RESERVE_SHARE * total, _RESERVE_BYTES) and held > _OUR_SHARE * total:
                return f"this process holds {held / 2**30:.1f} GiB, and {max(left, 0) / 2**20:.0f} MiB are left"
    return None


@contextlib.contextmanager
def watching_memory(on_shortage: Callable[[str], None]) -> Iterator[None]:
    done = threading.Event()

    def watch() -> None:
        while not done.wait(_SECONDS):
            if text := shortage():
                return on_shortage(text)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()
