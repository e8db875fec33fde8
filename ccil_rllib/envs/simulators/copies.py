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
_exclusive: set[str] = set()
"""The simulators that refused to be built here a second time."""


@contextlib.contextmanager
def keeping_copies() -> Iterator[None]:
    """Idle copies stay open until the block ends. Otherwise they are closed with their simulator's last batch."""
    _keepers.append(None)
    try:
        yield
    finally:
        _keepers.pop()
        for pool in list(_pools):
            pool.close_if_unused()


def is_exclusive(simulator: str) -> bool:
    return simulator in _exclusive


def new_copy(simulator: str, make: Callable[[], Adapter], one_per_process: bool) -> Copy:
    """In this process if the simulator allows it, and otherwise in a process of its own."""
    if _running[simulator] and (one_per_process or simulator in _exclusive):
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
        _exclusive.add(simulator)
        return remote
    _running[simulator] += 1
    copy.on_close = lambda: _running.subtract([simulator])
    return copy


class Pool:
    """The copies of one simulator with one set of arguments."""

    def __init__(self, key: Any) -> None:
        self.key = key
        self.checked = 0
        """How many copies have passed the trial side by side."""
        self._idle: list[Copy] = []
        self._lent = 0

    @classmethod
    def of(cls, key: Any) -> "Pool":
        for pool in _pools:
            with contextlib.suppress(ValueError):  # arguments that hold arrays do not compare
                if pool.key == key:
                    return pool
        return cls(key)

    def take(self, count: int, build: Callable[[], Copy]) -> list[Copy]:
        if self not in _pools:
            _pools.append(self)
        try:
            while len(self._idle) < count:
                self._idle.append(build())
        except BaseException:
            self.close_if_unused()
            raise
        taken, self._idle = self._idle[:count], self._idle[count:]
        self._lent += count
        return taken

    def give_back(self, copies: list[Copy]) -> None:
        self._idle = copies + self._idle
        self._lent -= len(copies)
        self.close_if_unused()

    def close_if_unused(self) -> None:
        if not (self._lent or _keepers) and self in _pools:
            _pools.remove(self)
            close_all(self._idle)


def fresh_copies(count: int, build: Callable[[], Copy]) -> list[Copy]:
    with contextlib.ExitStack() as stack:
        built = [stack.enter_context(build()) for _ in range(count)]
        stack.pop_all()
    return built


def close_all(copies: list[Copy]) -> None:
    with contextlib.ExitStack() as stack:
        for copy in copies:
            stack.callback(copy.close)
