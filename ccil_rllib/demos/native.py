"""Our own demonstrations file: every field of `Demonstrations`, with a version and no pickle."""

from pathlib import Path

from ccil_rllib import archive
from ccil_rllib.demos.demonstrations import ARRAYS, Demonstrations
from ccil_rllib.files import write_bytes

FORMAT = "ccil-rllib demonstrations", 1


def write_native(demonstrations: Demonstrations, path: Path) -> None:
    content = {field: getattr(demonstrations, field) for field in ARRAYS}
    write_bytes(path, archive.pack(*FORMAT, content))


def read_native(path: Path) -> Demonstrations:
    return Demonstrations(**archive.unpack(*FORMAT, path.read_bytes(), path), name=str(path))
