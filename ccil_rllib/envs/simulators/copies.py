"""Building each copy of a simulator once. A copy that one batch has finished with serves the next."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from ccil_rllib.envs.simulators.adapter import Adapter
from ccil_rllib.envs.simulators.remote import RemoteCopy
from ccil_rllib.errors import UserError

Copy = Adapter | RemoteCopy

_pools: list["Pool"] = []
_keepers: list[None] = []
_running: Counter[str] = Counter()
"""The copies that are open in this process, for each simulator that it has ever built."""
exclusive: set[str] = set()
"""The simulators that refused to be built here a second time."""


@contextlib.contextmanager
def keeping_copies() -> Iterator[None]:
    """Keep idle copies open until the block ends. Otherwise they are closed with their simulator's last batch."""
    _keepers.append(None)
    try:
        yield
    finally:
        _keepers.pop()
        for pool in list(_pools):
            pool.close_if_unused()


def new_copy(simulator: str, make: Callable[[], Adapter], one_per_process: bool) -> Copy:
    """Build a copy in this process if the simulator allows it, and otherwise in a process of its own."""
    if _running[simulator] and (one_per_process or simulator in exclusive):
        return RemoteCopy(make)
    try:
        copy = make()
    except (UserError, MemoryError):
        raise
    except Exception as error:
        if simulator not in _running:
            raise
        try:
            remote = RemoteCopy(make)
        except Exception:
            raise error from None
        exclusive.add(simulator)
        return remote
    _running[simulator] += 1
    copy.cleanup.callback(_running.subtract, [simulator])
    return copy


class Pool:
    """The copies of one simulator with one set of arguments."""

    def __init__(self, key: Any) -> None:
        self.key = key
        self.checked = 0
        """How many copies have passed the trial side by side."""
        self._idle: list[Any] = []
        self._lent = 0
        self._built = contextlib.ExitStack()

    @classmethod
    def of(cls, key: Any) -> "Pool":
        for pool in _pools:
            with contextlib.suppress(ValueError):  # Arguments that hold arrays do not compare.
                if pool.key == key:
                    return pool
        _pools.append(cls(key))
        return _pools[-1]

    @contextlib.contextmanager
    def lend(self, count: int, build: Callable[[], contextlib.AbstractContextManager]) -> Iterator[list[Any]]:
        """Lend idle copies for the block, and build as many more as it needs."""
        taken: list[Any] = []
        self._lent += 1
        try:
            while len(taken) < count:
                taken.append(self._idle.pop(0) if self._idle else self._built.enter_context(build()))
            yield taken
        finally:
            self._idle = taken + self._idle
            self._lent -= 1
            self.close_if_unused()

    def close_if_unused(self) -> None:
        if not (self._lent or _keepers) and self in _pools:
            _pools.remove(self)
            self._built.close()
