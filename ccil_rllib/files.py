"""Atomic writes, folder locks, the cache folder, and keeping off files that are the user's own."""

import hashlib
import json
import os
import re
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import platformdirs
from filelock import FileLock, Timeout

from ccil_rllib.errors import UserError

WRITTEN = ".ccil-written.json"
"""A folder's list of the files that our commands wrote there, each with its digest if edits to it are kept."""


def cache_dir() -> Path:
    """Where Safety-Gymnasium and earlier releases' demonstrations are kept; `CCIL_CACHE_DIR` moves it."""
    path = Path(os.environ.get("CCIL_CACHE_DIR") or platformdirs.user_cache_dir("ccil-rllib")).absolute()
    path.mkdir(parents=True, exist_ok=True)
    return path


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch file name, with the same suffix, that replaces `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    except OSError as error:
        if error.errno and error.filename in (None, str(scratch)):
            error.filename = str(path)
        raise
    finally:
        scratch.unlink(missing_ok=True)


def write_bytes(path: Path, data: bytes) -> None:
    with atomic_path(path) as scratch:
        scratch.write_bytes(data)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def to_json(value: Any) -> str:
    """Strict JSON: a value that is undefined must be None, never NaN."""
    return json.dumps(value, indent=2, allow_nan=False) + "\n"


def write_json(path: Path, value: Any) -> None:
    write_text(path, to_json(value))


def slug(name: str) -> str:
    """A name that is safe as one part of a path."""
    return re.sub(r"[^A-Za-z0-9_=.+-]+", "_", name).strip("._")[:120] or "_"


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Make the folder and keep other commands out of it. The lock dies with the process."""
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise UserError(f"Another ccil command is working in {folder}. Wait for it, or choose another --out.") from None
    except OSError as error:
        raise UserError(f"Cannot use {folder} as a folder: {error.strerror}. Choose another --out.") from None
    try:
        yield
    finally:
        lock.release()


def check_new(*paths: Path | None) -> None:
    """Refuse outputs that exist. Call it before the work, so that none of that is lost."""
    given = [path.resolve() for path in paths if path]
    for path in filter(None, paths):
        if path.exists():
            raise UserError(f"{path} already exists. Remove it, or choose another name.")
        if given.count(path.resolve()) > 1:
            raise UserError(f"{path} is named twice. Give each output its own name.")
        path.parent.mkdir(parents=True, exist_ok=True)


@contextmanager
def writing_in(folder: Path, names: Iterable[str], ours: bool = False, keep_edits: bool = False) -> Iterator[None]:
    """Let the block replace or delete these files and subfolders, unless one of them is the user's own.

    `ours` vouches for a folder that an earlier release made, which has no list. With `keep_edits`, a file that has
    changed since we wrote it also counts as the user's.
    """
    claimed = dict.fromkeys(names)
    written = written_in(folder) or (claimed if ours else {})
    for name in claimed:
        path = folder / name
        if os.path.lexists(path) and (name not in written or written[name] not in (None, _digest(path))):
            raise UserError(f"{path} would be lost, and is not as ccil wrote it. Move it, or choose another --out.")
    write_json(folder / WRITTEN, {"version": 1, "files": written | claimed})  # first, in case the process is killed
    try:
        yield
    finally:
        written |= {name: _digest(folder / name) if keep_edits else None for name in claimed}
        present = {name: digest for name, digest in written.items() if (folder / name).exists()}
        with suppress(OSError):  # on a full disk the first list serves
            write_json(folder / WRITTEN, {"version": 1, "files": present})


def written_in(folder: Path) -> dict[str, str | None]:
    """The folder's list, by name. Empty if it has none."""
    try:
        return dict(json.loads((folder / WRITTEN).read_bytes())["files"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return {}


def _digest(path: Path) -> str | None:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None
