"""A background thread that carries runs' progress to MLflow and TensorBoard. No outage there reaches the sweep."""

import contextlib
import threading
import time

from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.folder.credentials import without_credentials
from ccil_rllib.sweeps.folder.sweep_folder import RUNS
from ccil_rllib.sweeps.folder.sweep_status import SweepState
from ccil_rllib.sweeps.tracking.mlflow_mirror import MlflowMirror
from ccil_rllib.sweeps.tracking.tensorboard import Events

_PAUSE_SECONDS = 2.0
_RETRY_SECONDS = 15.0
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
        self.error: str | None = None
        """It says why MLflow is behind, while it is."""
        self._closing, self._alive_at = threading.Event(), time.monotonic()
        if once:
            self._closing.set()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    @property
    def progress(self) -> tuple[int, int]:
        """It counts the runs that MLflow has as the folder has them, and those that have started."""
        started = [name for name in self._state.ledger.runs if self._state.status(name)]
        return sum(self._sent.get(name) == self._stamp(name) for name in started), len(started)

    @property
    def shortfall(self) -> str | None:
        """It says how much could not be sent, and why."""
        sent, total = self.progress
        if sent == total:
            return self.error and f"MLflow could not be compared with the folder ({self.error})."
        return self.error and f"MLflow is behind: {total - sent} of {total} runs could not be sent ({self.error})."

    def _work(self) -> None:
        last_round, afresh = False, True
        while not last_round:
            last_round = self._closing.is_set()
            try:
                self.error = self._publish(afresh or last_round)
            except Exception as error:
                self.error = _in_brief(error)
            afresh = bool(self.error)  # a store may have lost what it had
            self._closing.wait(_RETRY_SECONDS if self.error else _PAUSE_SECONDS)

    def _publish(self, afresh: bool) -> str | None:
        """Send the runs that have news, or compare them all. Returns why MLflow rejected one, if it did."""
        state, rejection = self._state, None
        for name in state.running.copy():
            state.fetch_curve(name)
        stamps = {name: self._stamp(name) for name in state.ledger.runs}
        news = [name for name in stamps if afresh or self._sent.get(name) != stamps[name]]
        if self._tensorboard:
            for name in news:
                self._tensorboard.update(name)
                self._alive_at = time.monotonic()
            self._tensorboard.tidy()
        if afresh:
            self._mlflow.disconnect()
        for name in [*news, *(self._mlflow.connect().keys() - stamps.keys())]:
            self._mlflow.connect()  # an outage ends the round here
            self._sent.pop(name, None)
            try:
                self._mlflow.update(name)
                self._sent[name] = stamps.get(name, ())
            except Exception as error:
                rejection = rejection or f"{name}: {_in_brief(error)}"
            self._alive_at = time.monotonic()
        self._mlflow.flush()
        return rejection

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
                self.error = "no answer"
                return
            self._thread.join(0.2)
