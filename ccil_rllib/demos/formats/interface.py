"""What a format provides. Each other module of this package that defines a `FORMAT` is one."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.limits import Size
from ccil_rllib.demos.request import Request

LAYOUT, CONTAINER, ANYTHING = range(3)
"""One tool's layout is recognised before the container that it is stored in, and plain text comes last."""


class Format(NamedTuple):
    recognises: Callable[[Path], bool]
    """A file by its content, or a folder that is one dataset."""
    measure: Callable[[Path], Size]
    """Without unpacking it."""
    read: Callable[[Path, Request], Iterable[Demonstrations]] | None = None
    read_together: Callable[[list[Path], Request], Iterable[Demonstrations]] | None = None
    """In place of `read`, where an episode may go on in another file."""
    rank: int = LAYOUT


def starts_with(path: Path, *signatures: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(8).startswith(signatures)
