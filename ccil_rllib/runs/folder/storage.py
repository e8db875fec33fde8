"""A folder on this machine, on a shared disk, or in S3 or GCS. Every write is whole or absent."""

import contextlib
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from ccil_rllib.errors import UserError
from ccil_rllib.files import write_bytes
from ccil_rllib.runs.folder.credentials import without_credentials

MARKER = ".shared"
"""The driver writes it, so a node that cannot read the same there does not share the folder."""


@cache
def _filesystem(uri: str) -> tuple[Any, str]:
    import pyarrow.fs

    try:
        return pyarrow.fs.FileSystem.from_uri(uri)
    except (OSError, ValueError) as error:
        raise UserError(without_credentials(f"Cannot use the storage {uri}: {error}")) from None


@dataclass(frozen=True)
class Folder:
    root: str = field(repr=False)
    """An absolute path, or a URI that may hold credentials."""
    parts: tuple[str, ...] = ()

    @classmethod
    def at(cls, place: str | Path) -> "Folder":
        text = str(place).removeprefix("file://")
        return cls(text if "://" in text else str(Path(text).expanduser().resolve()))

    def __truediv__(self, name: str) -> "Folder":
        return Folder(self.root, (*self.parts, name))

    def __str__(self) -> str:
        root = without_credentials(self.root).partition("?")[0] if self.is_remote else self.root
        return "/".join([root.rstrip("/"), *self.parts])

    @property
    def is_remote(self) -> bool:
        return "://" in self.root

    def _remote(self, name: str) -> tuple[Any, str]:
        filesystem, base = _filesystem(self.root)
        return filesystem, "/".join([base.rstrip("/"), *self.parts, name])

    def read(self, name: str) -> bytes | None:
        try:
            if not self.is_remote:
                return Path(self.root, *self.parts, name).read_bytes()
            filesystem, path = self._remote(name)
            with filesystem.open_input_stream(path, compression=None) as stream:
                return stream.read()
        except FileNotFoundError:
            return None

    def has(self, name: str) -> bool:
        if not self.is_remote:
            return Path(self.root, *self.parts, name).is_file()
        filesystem, path = self._remote(name)
        return filesystem.get_file_info(path).is_file

    def write(self, name: str, data: bytes) -> None:
        if not self.is_remote:
            return write_bytes(Path(self.root, *self.parts, name), data)
        filesystem, path = self._remote(name)
        with filesystem.open_output_stream(path, compression=None) as stream:  # an object appears on close
            stream.write(data)

    def remove(self, name: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            if not self.is_remote:
                return Path(self.root, *self.parts, name).unlink()
            filesystem, path = self._remote(name)
            filesystem.delete_file(path)
