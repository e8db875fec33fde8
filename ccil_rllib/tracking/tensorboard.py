"""A run's curve as a TensorBoard event file."""

import struct
from pathlib import Path

from tensorboardX.proto.event_pb2 import Event
from tensorboardX.proto.summary_pb2 import Summary
from tensorboardX.record_writer import masked_crc32c

from ccil_rllib.files import write_bytes
from ccil_rllib.records.run_folder import curve_step

EVENTS = "events.out.tfevents.0.ccil"


def _record(event: Event) -> bytes:
    data = event.SerializeToString()
    length = struct.pack("<Q", len(data))
    return length + struct.pack("<I", masked_crc32c(length)) + data + struct.pack("<I", masked_crc32c(data))


def write_events(folder: Path, curve: list[dict[str, float]], written: int) -> None:
    """Append the rows after the first `written`. With none written, start the file again."""
    records = []
    for row in curve[written:]:
        values = [Summary.Value(tag=f"train/{name}", simple_value=value) for name, value in row.items()]
        records.append(
            _record(Event(wall_time=row["train_seconds"], step=curve_step(row), summary=Summary(value=values)))
        )
    if written:
        with (folder / EVENTS).open("ab") as file:
            file.write(b"".join(records))
    else:
        write_bytes(folder / EVENTS, _record(Event(file_version="brain.Event:2")) + b"".join(records))
