"""Telling a sweep's folder from its copies, so that each changes only what it sent itself."""

import hashlib
import socket
import time
from dataclasses import dataclass, field, replace
from pathlib import Path


@dataclass(frozen=True)
class Home:
    """Where a sweep's folder last was. A rename keeps a folder's inode, and a copy has its own."""

    host: str
    path: str
    inode: int
    id: str
    """It marks what this folder sent to a store that others may share."""
    since: float
    """It is the time at which its files came to be here."""
    former: dict[str, float] = field(default_factory=dict)
    """The ids of the folders that it came from, each with the time until which their runs are its own: the time of
    a move, or 0 for a folder that it is a copy of."""

    @classmethod
    def at(cls, out: Path, parent: str, since: float | None = None) -> "Home":
        out = out.resolve()
        place = socket.gethostname(), str(out), out.stat().st_ino
        if since is None:
            files = [*out.glob("tensorboard"), *out.glob("runs/*/*.json")]
            since = min((file.stat().st_ctime for file in files), default=time.time())  # no way of copying keeps ctime
        return cls(*place, hashlib.sha256(repr((place, parent)).encode()).hexdigest()[:16], since)

    def found_at(self, out: Path, remains: bool, lost: bool) -> tuple["Home", bool]:
        """Return the home of this sweep's files in `out`, and whether they are a copy.

        `remains` says whether the sweep is still in its last place, and that is not `out`.
        Another machine's disk cannot be seen, so a folder from there is a copy, unless that one is given as `lost`.
        """
        here = Home.at(out, self.id, time.time())
        if not remains and here.inode == self.inode and (here.host == self.host or here.path == self.path):
            return replace(self, host=here.host, path=here.path), False
        if remains or not (lost or here.host == self.host):
            return replace(here, former=dict.fromkeys([*self.former, self.id], 0.0)), True
        return replace(here, since=self.since, former=self.former | {self.id: time.time()}), False

    def sent(self, folder_id: str, when: float) -> bool:
        """A run with that mark and starting time is this folder's to change."""
        return folder_id == self.id or when < self.former.get(folder_id, 0.0)
