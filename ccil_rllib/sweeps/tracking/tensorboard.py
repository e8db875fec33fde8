"""A run's curve as a TensorBoard event file.

The few protobuf fields are encoded here because tensorboardX imports PyTorch, which a sweep's driver otherwise spares.
"""

import functools
import struct
from pathlib import Path

import numpy as np

from ccil_rllib.files import write_bytes
from ccil_rllib.runs.folder.run_folder import curve_step

EVENTS = "events.out.tfevents.0.ccil"
_CRC32C = [functools.reduce(lambda crc, _: crc >> 1 ^ 0x82F63B78 * (crc & 1), range(8), byte) for byte in range(256)]
_FILE_VERSION, _SUMMARY, _VALUE, _TAG = 3, 5, 1, 1
_WALL_TIME, _STEP, _SIMPLE_VALUE = b"\x09", b"\x10", b"\x15"
"""Field numbers with their wire types."""


def _masked_crc(data: bytes) -> bytes:
    crc = 0xFFFFFFFF
    for byte in data:
        crc = _CRC32C[(crc ^ byte) & 0xFF] ^ crc >> 8
    crc ^= 0xFFFFFFFF
    return struct.pack("<I", ((crc >> 15 | crc << 17) + 0xA282EAD8) & 0xFFFFFFFF)


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 0x80 else bytes([number & 0x7F | 0x80]) + _varint(number >> 7)


def _field(number: int, content: bytes) -> bytes:
    return _varint(number << 3 | 2) + _varint(len(content)) + content


def _event(row: dict[str, float]) -> bytes:
    with np.errstate(over="ignore"):
        singles = np.array(list(row.values()), "<f4")
    values = (
        _field(_VALUE, _field(_TAG, f"train/{name}".encode()) + _SIMPLE_VALUE + value.tobytes())
        for name, value in zip(row, singles, strict=True)
    )
    when = _WALL_TIME + struct.pack("<d", row["train_seconds"]) + _STEP + _varint(curve_step(row))
    return when + _field(_SUMMARY, b"".join(values))


def _record(event: bytes) -> bytes:
    length = struct.pack("<Q", len(event))
    return length + _masked_crc(length) + event + _masked_crc(event)


def write_events(folder: Path, curve: list[dict[str, float]], written: int) -> None:
    """Append the rows after the first `written`. With none written, start the file again."""
    records = b"".join(_record(_event(row)) for row in curve[written:])
    if written:
        with (folder / EVENTS).open("ab") as file:
            file.write(records)
    else:
        write_bytes(folder / EVENTS, _record(_field(_FILE_VERSION, b"brain.Event:2")) + records)
