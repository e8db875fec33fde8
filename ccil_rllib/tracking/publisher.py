"""A background thread that carries runs' progress to MLflow and TensorBoard. No outage there reaches the sweep."""

import sys
import threading
import time
import traceback

from ccil_rllib.records import run_folder
from ccil_rllib.records.credentials import without_credentials
from ccil_rllib.records.sweep_folder import RUNS
from ccil_rllib.records.sweep_status import SweepState
from ccil_rllib.tracking.mlflow_mirror import MlflowMirror
from ccil_rllib.tracking.tensorboard import write_events

_PAUSE_SECONDS = 2.0
_RETRY_SECONDS = 30.0
_PATIENCE_SECONDS = 60.0


def _in_brief(error: Exception) -> str:
    return f"{type(error).__name__}: {without_credentials(str(error)).partition(chr(10))[0][:200]}"


class Publisher:
    def __init__(self, state: SweepState, uri: str | None, tensorboard: bool = True) -> None:
        self._state, self._mlflow, self._tensorboard = state, MlflowMirror(state, uri), tensorboard
        self._sent: dict[str, tuple] = {}
        self._rows_written: dict[str, int] = {}
        self._rejected: dict[str, tuple[float, str]] = {}
        """When each run that could not be sent was tried, and why."""
        self._outage: str | None = None
        self._closing, self._alive_at = threading.Event(), time.monotonic()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    @property
    def error(self) -> str | None:
        """Why MLflow is behind, while it is."""
        return self._outage or next((f"{name}: {cause}" for name, (_, cause) in self._rejected.copy().items()), None)

    def _work(self) -> None:
        while True:
            last_round = self._closing.is_set()
            try:
                self._publish(last_round)
                self._outage = None
            except Exception as error:
                if self._outage is None and not last_round:
                    print(without_credentials(traceback.format_exc()), file=sys.stderr)
                self._outage = _in_brief(error)
            if last_round:
                return
            self._closing.wait(_PAUSE_SECONDS)

    def _publish(self, last_round: bool) -> None:
        behind = {name: stamp for name in self._state.ledger.runs if (stamp := self._news(name))}
        for name, stamp in behind.items():
            if (
                name in self._rejected
                and not last_round
                and time.monotonic() < self._rejected[name][0] + _RETRY_SECONDS
            ):
                continue
            self._mlflow.connect()
            try:
                self._mlflow.update(name, stamp[0])
                self._sent[name] = stamp
                self._rejected.pop(name, None)
            except Exception as error:
                self._rejected[name] = time.monotonic(), _in_brief(error)
            self._alive_at = time.monotonic()

    def _news(self, name: str) -> tuple | None:
        """How the run stands, if MLflow has not heard that. TensorBoard hears it now."""
        state, path = self._state, self._state.out / RUNS / name / run_folder.CURVE
        if (status := state.status(name)) == "RUNNING" and state.ledger.storage:
            state.fetch(name, run_folder.CURVE)
        stamp = status, path.stat().st_size if path.exists() else 0, state.summaries.get(name)
        if status is None or self._sent.get(name) == stamp:
            return None
        written = self._rows_written.get(name, 0)
        try:
            curve = run_folder.read_curve(path.parent) if self._tensorboard else []
        except (ValueError, TypeError):  # a damaged file, which is this run's rejection
            return stamp
        if len(curve) > written:
            write_events(state.out / "tensorboard" / name, curve, written)
            self._rows_written[name] = len(curve)
        self._alive_at = time.monotonic()
        return stamp

    def close(self) -> None:
        """Send what is left, waiting only as long as that makes headway."""
        self._alive_at = time.monotonic()
        self._closing.set()
        while self._thread.is_alive():
            if time.monotonic() - self._alive_at > _PATIENCE_SECONDS:
                self._outage = "no answer"
                return
            self._thread.join(0.2)
