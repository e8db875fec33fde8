"""Replacing several files of a folder as one, so that a kill at any moment leaves the old result or the new.

All the new files are first written as one, `pending.npz`. From then on they are the result: `read` gives them, and
`complete` puts them in their places, as often as it takes.
"""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ccil_rllib import archive
from ccil_rllib.errors import UserError
from ccil_rllib.runs.folder.storage import Folder

PENDING = "pending.npz"
_FORMAT = "ccil-rllib pending result", 1
Files = Mapping[str, bytes | None]
"""In the order of writing. None removes a file."""


def replace_files(folder: Folder, files: Files) -> None:
    arrays = {name: None if data is None else np.frombuffer(data, np.uint8) for name, data in files.items()}
    folder.write(PENDING, archive.pack(*_FORMAT, arrays))
    _apply(folder, files)


def complete(folder: Folder) -> None:
    """Finish a replacement that was cut short. Only the folder's one writer may call it."""
    if files := pending(folder):
        _apply(folder, files)


def pending(folder: Folder) -> Files:
    if (data := folder.read(PENDING)) is None:
        return {}
    arrays = archive.unpack(*_FORMAT, data, f"{folder}/{PENDING}")
    if any(Path(name).is_absolute() or ".." in Path(name).parts for name in arrays):
        raise UserError(f"{folder}/{PENDING} is damaged: it names a file outside its folder.")
    return {name: None if array is None else array.tobytes() for name, array in arrays.items()}


def read(folder: Folder, name: str) -> bytes | None:
    files = pending(folder)
    return files[name] if name in files else folder.read(name)


def _apply(folder: Folder, files: Files) -> None:
    """Even to one who only lists the folder, no certificate ever lies beside another policy."""
    for name, data in reversed(list(files.items())):
        if data is None or Path(name).stem == "certificate":
            folder.remove(name)
    for name, data in files.items():
        if data is not None:
            folder.write(name, data)
    folder.remove(PENDING)


def remove_scratch(folder: Path, names: tuple[str, ...]) -> None:
    """What a kill left of writing these files."""
    for name in map(Path, (*names, PENDING)):
        for path in folder.glob(f".{name.stem}.*{name.suffix}"):
            if re.fullmatch(r"[0-9a-f]{8}", path.name.split(".")[-2]):
                path.unlink()
