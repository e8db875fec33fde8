"""What a format provides."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.limits import Size
from ccil_rllib.demos.request import Request
from ccil_rllib.errors import UserError


class Format(NamedTuple):
    recognises: Callable[[Path], bool]
    """A file by its content, or a folder that is one dataset."""
    measure: Callable[[Path], Size]
    """Without unpacking it."""
    read: Callable[[Any, Request], Iterable[Demonstrations]]
    spans_files: bool = False
    """An episode may go on in another file, so `read` is given the list of all of them in place of one path."""


def needs_pickle(name: object, what: str) -> UserError:
    return UserError(
        f"{name} stores {what} as Python objects, and loading those can run code. "
        "If you trust the file, add --allow-pickle."
    )


def starts_with(path: Path, *signatures: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(8).startswith(signatures)
