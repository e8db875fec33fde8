"""Nested dictionaries of arrays and plain values as one .npz file, with a format name, a version and no pickle."""

import io
import json
import zipfile
from typing import Any

import numpy as np

from ccil_rllib.errors import UserError


def pack(kind: str, version: int, tree: dict[str, Any], compress: bool = False) -> bytes:
    arrays: dict[str, Any] = {}

    def outline(value: Any, path: str) -> Any:
        if isinstance(value, dict):
            return {key: outline(item, f"{path}/{key}") for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [outline(item, f"{path}/{i}") for i, item in enumerate(value)]
        if isinstance(value, np.ndarray):
            arrays[path] = value
            return {"__array__": path}
        return value.item() if isinstance(value, np.generic) else value

    header = json.dumps({"format": kind, "version": version, "content": outline(tree, "content")})
    buffer = io.BytesIO()
    save = np.savez_compressed if compress else np.savez
    save(buffer, header=np.frombuffer(header.encode(), dtype=np.uint8), **arrays)
    return buffer.getvalue()


def unpack(kind: str, version: int, data: bytes, name: object) -> dict[str, Any]:
    """`name` is what error messages call the file."""
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as file:
            header = json.loads(
                file["header"].tobytes(),
                object_hook=lambda d: file[d["__array__"]] if "__array__" in d else d,
            )
        found, found_version, content = header["format"], int(header["version"]), header["content"]
    except (ValueError, KeyError, TypeError, OSError, EOFError, NotImplementedError, zipfile.BadZipFile):
        raise UserError(f"{name} is not a {kind} file, or it is damaged.") from None
    if found != kind:
        raise UserError(f"{name} is a {found} file, not a {kind} file.")
    if found_version > version:
        raise UserError(f"{name} has format version {found_version}. Upgrade ccil-rllib to read it.")
    return content
