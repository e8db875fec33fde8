"""Our own demonstrations file: every field of `Demonstrations`, with a version and no pickle."""

from pathlib import Path

from ccil_rllib import archive
from ccil_rllib.demos.demonstrations import ARRAYS, Demonstrations
from ccil_rllib.files import write_bytes

FORMAT = "ccil-rllib demonstrations", 2
"""Version 1 had one cost, and none of the labels."""
_LABELS = ("cost_names", "observation_names", "action_names", "action_form", "precise")


def write_native(demonstrations: Demonstrations, path: Path, compress: bool = False) -> None:
    content = {field: getattr(demonstrations, field) for field in (*ARRAYS, *_LABELS)}
    write_bytes(path, archive.pack(*FORMAT, content, compress))


def read_native(path: Path) -> Demonstrations:
    content = archive.unpack(*FORMAT, path.read_bytes(), path)
    content |= {field: tuple(value) for field, value in content.items() if isinstance(value, list)}
    return Demonstrations(**content, name=str(path))
