"""The runs' curves as TensorBoard event files."""

import contextlib
import tempfile
from pathlib import Path

from ccil_rllib.files import write_bytes
from ccil_rllib.runs.folder.run_folder import CURVE, curve_step, read_curve
from ccil_rllib.sweeps.folder.sweep_folder import RUNS

TENSORBOARD, EVENTS = "tensorboard", "events.out.tfevents.0.ccil"


def _records(rows: list[dict[str, float]], first: bool) -> bytes:
    from tensorboardX import RecordWriter  # it loads PyTorch, which a sweep with nothing to do is spared
    from tensorboardX.proto.event_pb2 import Event

    with tempfile.NamedTemporaryFile() as scratch:  # its writer cannot append
        with contextlib.closing(RecordWriter(scratch.name)) as writer:
            if first:
                writer.write(Event(file_version="brain.Event:2").SerializeToString())
            for row in rows:
                values = [{"tag": f"train/{name}", "simple_value": value} for name, value in row.items()]
                event = Event(wall_time=row["train_seconds"], step=curve_step(row), summary={"value": values})
                writer.write(event.SerializeToString())
        return scratch.read()


class Events:
    """It keeps one file for each run of a sweep's folder, and appends to those that it has written."""

    def __init__(self, out: Path) -> None:
        self._out = out
        self._rows_written: dict[str, int] = {}

    def update(self, name: str) -> None:
        run, file = self._out / RUNS / name, self._out / TENSORBOARD / name / EVENTS
        written = self._rows_written.get(name, 0)
        with contextlib.suppress(FileNotFoundError):
            if not written and file.stat().st_mtime > (run / CURVE).stat().st_mtime:
                return
        try:
            curve = read_curve(run)
        except (ValueError, TypeError):  # a damaged file, for which MLflow's copy of this run is refused
            return
        if 0 < written <= len(curve):
            with file.open("ab") as appended:
                appended.write(_records(curve[written:], first=False))
        elif curve:
            write_bytes(file, _records(curve, first=True))
        self._rows_written[name] = len(curve)

    def tidy(self) -> None:
        """Remove the files of runs that have been deleted."""
        for file in (self._out / TENSORBOARD).glob(f"*/{EVENTS}"):
            if not (self._out / RUNS / file.parent.name / CURVE).exists():
                file.unlink()
                self._rows_written.pop(file.parent.name, None)
