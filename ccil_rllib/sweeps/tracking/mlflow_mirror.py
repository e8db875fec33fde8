"""Bringing MLflow into agreement with a sweep's folder.

Each call compares and sends what is missing, so repeating it after any fault adds no run and no point twice.
"""

from ccil_rllib.migrations.sweeps import owns_unmarked_runs
from ccil_rllib.sweeps.folder.sweep_status import SweepState
from ccil_rllib.sweeps.tracking.attempt import CLOCK, Attempt
from ccil_rllib.sweeps.tracking.local_store import LocalStore
from ccil_rllib.sweeps.tracking.store import Remote, Store

FOLDER_TAG = "sweep_folder"
"""In a store that copies of a folder may share, it says which of them sent the run."""


class MlflowMirror:
    def __init__(self, state: SweepState, uri: str | None) -> None:
        self._state, self._uri, self._home = state, uri, state.ledger.home or state.ledger.settle(state.out)
        self._own: dict[str, list[Remote]] | None = None
        self._inherited: list[Remote] = []
        """The folders that this one is a copy of have sent these. They are never changed from here."""

    def connect(self) -> dict[str, list[Remote]]:
        """Return this folder's runs in the store, by name. It raises if MLflow as a whole cannot be used."""
        if self._own is not None:
            return self._own
        ledger, home = self._state.ledger, self._home
        self._store = Store(self._uri, ledger.name) if self._uri else LocalStore(self._state.out, ledger.name)
        runs = self._store.runs(ledger.id)
        unmarked = [run.end_time for run in runs if FOLDER_TAG not in run.tags]
        owns_unmarked = not self._uri or owns_unmarked_runs(unmarked, home.since)
        own: dict[str, list[Remote]] = {}
        self._inherited = []
        for run in runs:
            mark = run.tags.get(FOLDER_TAG)
            if home.sent(mark, run.start_time / 1000) if mark else owns_unmarked:
                own.setdefault(run.tags.get("run", ""), []).append(run)
            elif not mark or mark in home.former:
                self._inherited.append(run)
        self._own = own
        return own

    def flush(self) -> None:
        if self._own is not None:
            self._store.flush()

    def disconnect(self) -> None:
        """Forget what is known of the store, which may no longer hold."""
        try:
            self.flush()
        finally:
            self._own = None

    def update(self, name: str) -> None:
        """Leave one run for this name, or none if nothing remains of it in the folder."""
        attempt, own = Attempt.read(self._state, name), self.connect()
        try:
            found, kept = own.get(name, []), None
            if attempt:
                kept = max(filter(attempt.began, found), key=attempt.is_shown_by, default=None)
                inherited = (run for run in self._inherited if run.tags.get("run") == name)
                if kept or not any(map(attempt.is_shown_by, inherited)):
                    kept = kept or self._create(name, attempt)
                    self._complete(kept, attempt)
            for run in found:  # last, so that an old result stands until the new one is whole
                if run is not kept:
                    self._store.delete(run.id)
            own[name] = [kept] if kept else []
        except BaseException:
            self.disconnect()  # the failed call may have taken effect
            raise

    def _create(self, name: str, attempt: Attempt) -> Remote:
        tags = {key: value for key, value in attempt.tags.items() if value} | {"sweep_id": self._state.ledger.id}
        return self._store.create(name, tags | ({FOLDER_TAG: self._home.id} if self._uri else {}))

    def _complete(self, remote: Remote, attempt: Attempt) -> None:
        """The digests go first, to cover every point, and the status last, so that a finished run is whole."""
        store = self._store
        params = {key: value for key, value in attempt.params.items() if key not in remote.params}
        tags = {key: value for key, value in attempt.tags.items() if value != remote.tags.get(key, "")}
        if params or tags:
            store.label(remote.id, params, tags)
            remote.params |= params
            remote.tags |= tags
        if not attempt.curve_is_in(remote):
            store.log(remote.id, attempt.curve_points(remote))
            remote.metrics[CLOCK] = attempt.curve[-1]["train_seconds"]
        if attempt.final and (remote.status != "FINISHED" or attempt.final.keys() - remote.metrics.keys()):
            store.log(remote.id, attempt.final_points(remote.start_time))
            store.attach(remote.id, attempt.files)
            remote.metrics |= attempt.final
        if remote.status != attempt.status:
            store.set_status(remote.id, attempt.status)
            remote.status = attempt.status
