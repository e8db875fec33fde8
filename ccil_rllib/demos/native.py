"""Our own demonstrations file: every field of `Demonstrations`, with a version and no pickle."""

from pathlib import Path

from ccil_rllib import archive
from ccil_rllib.demos.demonstrations import ARRAYS, Demonstrations
from ccil_rllib.files import write_bytes

FORMAT = "ccil-rllib demonstrations", 3
"""Version 1 had one cost, and none of the labels. Version 3 adds action masks, and is written only with them."""
_LABELS = ("cost_names", "observation_names", "action_names", "action_form", "precise")


def write_native(demonstrations: Demonstrations, path: Path, compress: bool = False) -> None:
    write_bytes(path, native_bytes(demonstrations, compress))


def native_bytes(demonstrations: Demonstrations, compress: bool = False) -> bytes:
    content = {field: getattr(demonstrations, field) for field in (*ARRAYS, *_LABELS)}
    if demonstrations.action_masks is None:
        del content["action_masks"]
    return archive.pack(FORMAT[0], FORMAT[1] if "action_masks" in content else 2, content, compress)


def read_native(path: Path) -> Demonstrations:
    content = archive.unpack(*FORMAT, path.read_bytes(), path)
    content |= {field: tuple(value) for field, value in content.items() if isinstance(value, list)}
    return Demonstrations(**content, name=str(path))
