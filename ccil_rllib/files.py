"""Atomic writes, folder locks and the cache folder."""

import json
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import platformdirs
from filelock import FileLock, Timeout

from ccil_rllib.errors import UserError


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
