"""A background thread that carries runs' progress to MLflow and TensorBoard. No outage there reaches the sweep."""

import threading
import time
import traceback

from ccil_rllib.records import run_folder
from ccil_rllib.records.sweep_folder import RUNS
from ccil_rllib.records.sweep_status import SweepState
from ccil_rllib.tracking.mlflow_mirror import MlflowMirror
from ccil_rllib.tracking.tensorboard import write_events

_PAUSE_SECONDS = 2.0
_PATIENCE_SECONDS = 30.0


class Publisher:
    def __init__(self, state: SweepState, uri: str | None) -> None:
        self._state, self._mlflow = state, MlflowMirror(state.out, state.ledger, uri)
        self._sent: dict[str, tuple] = {}
        self._rows_written: dict[str, int] = {}
        self._closing, self._alive_at = threading.Event(), time.monotonic()
        self.error: str | None = None
        """Why MLflow is behind, while it is."""
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def _work(self) -> None:
        while True:
            last_round = self._closing.is_set()
            try:
                self._publish()
                self.error = None
            except Exception as error:
                if self.error is None:
                    traceback.print_exc()
                self.error = f"{type(error).__name__}: {str(error).splitlines()[0][:200] if str(error) else ''}"
            if last_round:
                return
            self._closing.wait(_PAUSE_SECONDS)

    def _publish(self) -> None:
        state, behind = self._state, {}
        for name in state.ledger.runs:
            if (status := state.status(name)) is None or self._sent.get(name, ("",))[0] == "FINISHED":
                continue
            if status == "RUNNING":
                state.fetch(name, run_folder.CURVE)
            path = state.out / RUNS / name / run_folder.CURVE
            stamp = status, path.stat().st_size if path.exists() else 0
            if self._sent.get(name) != stamp:
                behind[name] = stamp
                curve, written = run_folder.read_curve(path.parent), self._rows_written.get(name, 0)
                if len(curve) > written:
                    write_events(state.out / "tensorboard" / name, curve, written)
                    self._rows_written[name] = len(curve)
                self._alive_at = time.monotonic()
        for name, stamp in behind.items():
            summary = state.summaries[name] if stamp[0] == "FINISHED" else None
            self._mlflow.update(name, stamp[0], summary, state.ledger.failures.get(name))
            self._sent[name], self._alive_at = stamp, time.monotonic()

    def close(self) -> None:
        """Send what is left, waiting only as long as that makes headway."""
        self._alive_at = time.monotonic()
        self._closing.set()
        while self._thread.is_alive():
            if time.monotonic() - self._alive_at > _PATIENCE_SECONDS:
                self.error = "no answer"
                return
            self._thread.join(0.2)
