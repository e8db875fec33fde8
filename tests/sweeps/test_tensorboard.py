import math
import struct
import subprocess
import sys

from tensorboardX.proto.event_pb2 import Event
from tensorboardX.record_writer import masked_crc32c

from ccil_rllib.files import write_text
from ccil_rllib.sweeps.tracking.tensorboard import EVENTS, Events


def events(data):
    while data:
        length, checksum = struct.unpack("<QI", data[:12])
        content, rest = data[12 : 12 + length], data[12 + length :]
        assert (checksum, *struct.unpack("<I", rest[:4])) == (masked_crc32c(data[:8]), masked_crc32c(content))
        yield Event.FromString(content)
        data = rest[4:]


def test_tensorboardx_reads_what_is_written_and_appended(tmp_path):
    long = "cost/Verschleiß " + "x" * 200
    rows, writer = [f"env_steps,train_seconds,{long}", "127,0.25,-1.5", f"{2**40},7,1e300"], Events(tmp_path)
    for count in (2, 3):
        write_text(tmp_path / "runs/a/curve.csv", "\n".join(rows[:count]))
        writer.update("a")
    version, *rows = events((tmp_path / "tensorboard/a" / EVENTS).read_bytes())
    assert version.file_version == "brain.Event:2"
    assert [(row.step, row.wall_time) for row in rows] == [(127, 0.25), (2**40, 7)]
    assert [{value.tag: value.simple_value for value in row.summary.value} for row in rows] == [
        {"train/env_steps": 127, "train/train_seconds": 0.25, f"train/{long}": -1.5},
        {"train/env_steps": 2**40, "train/train_seconds": 7, f"train/{long}": math.inf},
    ]


def test_a_sweeps_driver_does_without_pytorch_and_scipys_solvers():
    code = "import sys, ccil_rllib.sweeps.sweep, ccil_rllib.sweeps.tune_experiment; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert loaded & {"torch", "scipy.optimize", "ray.tune"} == {"ray.tune"}
