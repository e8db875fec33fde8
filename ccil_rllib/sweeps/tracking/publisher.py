"""A background thread that carries runs' progress to MLflow and TensorBoard. No outage there reaches the sweep."""

import contextlib
import math
import sys
import threading
import time
import traceback

from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.folder.credentials import without_credentials
from ccil_rllib.sweeps.folder.sweep_folder import RUNS
from ccil_rllib.sweeps.folder.sweep_status import SweepState
from ccil_rllib.sweeps.tracking.mlflow_mirror import MlflowMirror
from ccil_rllib.sweeps.tracking.tensorboard import Events

_PAUSE_SECONDS = 2.0
_RETRY_SECONDS = 30.0
_PATIENCE_SECONDS = 60.0


def _in_brief(error: Exception) -> str:
    return f"{type(error).__name__}: {without_credentials(str(error)).partition(chr(10))[0][:200]}"


class Publisher:
    """It compares every run with the store at the start, after an outage and at the end. Between, it sends news."""

    def __init__(self, state: SweepState, uri: str | None, tensorboard: bool = True, once: bool = False) -> None:
        """With `once` no run will have news, so one comparison is all."""
        self._state, self._mlflow, self._tensorboard = (
            state,
            MlflowMirror(state, uri),
            Events(state.out) if tensorboard else None,
        )
        self._sent: dict[str, tuple] = {}
        self._compared: set[str] = set()
        self._rejected: dict[str, tuple[float, str]] = {}
        """It says when each run that could not be sent was tried, and why."""
        self._outage: str | None = None
        self._closing, self._alive_at = threading.Event(), time.monotonic()
        if once:
            self._closing.set()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    @property
    def error(self) -> str | None:
        """It says why MLflow is behind, while it is."""
        return self._outage or next((f"{name}: {cause}" for name, (_, cause) in self._rejected.copy().items()), None)

    @property
    def progress(self) -> tuple[int, int]:
        """It counts the runs that MLflow has as the folder has them, and those that have started."""
        stamps = {name: self._stamp(name) for name in self._state.ledger.runs if self._state.status(name)}
        return sum(self._sent.get(name) == stamp for name, stamp in stamps.items()), len(stamps)

    @property
    def shortfall(self) -> str | None:
        """It says how much could not be sent, and why."""
        if (cause := self.error) is None:
            return None
        sent, total = self.progress
        if sent == total:
            return f"MLflow could not be compared with the folder ({cause})."
        return f"MLflow is behind: {total - sent} of {total} runs could not be sent ({cause})."

    def _work(self) -> None:
        while True:
            last_round = self._closing.is_set()
            if last_round or self._outage:  # a store may have lost what it had
                self._mlflow.disconnect()
                self._compared.clear()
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
        state = self._state
        for name in state.running.copy():
            state.fetch_curve(name)
        stamps = {name: self._stamp(name) for name in state.ledger.runs}
        news = [name for name in stamps if name not in self._compared or self._sent.get(name) != stamps[name]]
        if self._tensorboard:
            for name in news:
                self._tensorboard.update(name)
                self._alive_at = time.monotonic()
            self._tensorboard.tidy()
        strays = [name for name, runs in self._mlflow.connect().items() if runs and name not in stamps]
        self._rejected = {name: why for name, why in self._rejected.items() if name in stamps or name in strays}
        for name in news + strays:
            tried_at = self._rejected.get(name, (-math.inf,))[0]
            if last_round or time.monotonic() >= tried_at + _RETRY_SECONDS:
                self._send(name, stamps.get(name, ()))
        try:
            self._mlflow.flush()
        except Exception:
            self._sent = {name: stamp for name, stamp in self._sent.items() if name not in news}
            raise

    def _send(self, name: str, stamp: tuple) -> None:
        self._mlflow.connect()
        try:
            self._mlflow.update(name)
            self._sent[name] = stamp
            self._compared.add(name)
            self._rejected.pop(name, None)
        except Exception as error:
            self._sent.pop(name, None)
            self._compared.clear()
            self._rejected[name] = time.monotonic(), _in_brief(error)
        self._alive_at = time.monotonic()

    def _stamp(self, name: str) -> tuple:
        """It changes when the run has news."""
        state, size = self._state, 0
        with contextlib.suppress(FileNotFoundError):
            size = (state.out / RUNS / name / run_folder.CURVE).stat().st_size
        return state.status(name), size, state.results.get(name), state.causes.get(name)

    def close(self) -> None:
        """Send what is left, waiting only as long as that makes headway."""
        self._alive_at = time.monotonic()
        self._closing.set()
        while self._thread.is_alive():
            if time.monotonic() - self._alive_at > _PATIENCE_SECONDS:
                self._outage = "no answer"
                return
            self._thread.join(0.2)
