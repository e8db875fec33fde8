"""A whole sweep: check, run what is unfinished, and publish."""

import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

from ccil_rllib.errors import UserError
from ccil_rllib.files import slug
from ccil_rllib.records.credentials import without_credentials
from ccil_rllib.records.storage import MARKER
from ccil_rllib.records.sweep_folder import CERTIFIED, Ledger
from ccil_rllib.records.sweep_status import SweepState
from ccil_rllib.sweeps.planned_runs import Plan
from ccil_rllib.sweeps.simulators import check_simulator
from ccil_rllib.tracking.publisher import Publisher
from ccil_rllib.training.ray_session import ray_session, token_command
from ccil_rllib.training.run_spec import RunSpec


class Display(Protocol):
    def started(self, dashboard: str | None, token_command: str | None) -> None: ...
    def refresh(self, state: SweepState, mlflow_error: str | None) -> None: ...


class Sweep:
    """Constructing one checks all that can be checked without Ray, and writes no ledger."""

    def __init__(self, plan: Plan, specs: dict[str, RunSpec], out: Path, storage: str | None) -> None:
        self.file, self.out = plan.file, out
        self.tracking_uri = os.environ.get("MLFLOW_TRACKING_URI") or None
        self._marker = uuid.uuid4().hex.encode()  # new each time, so that an old copy of the folder does not pass

        def continuing(name: str, stored: dict[str, Any]) -> dict[str, Any]:
            return specs[name].continuing([stored]).describe()

        try:
            ledger = Ledger.open(out, self.file.name, storage)
            ledger.copy_checkpoints(out)
            started = {name: own for name in [*ledger.runs, *specs] if (own := ledger.started(name, out))}
            self.specs = {
                name: spec.continuing([started[name]] if name in started else started.values(), name in started)
                for name, spec in specs.items()
            }
            wanted = {n: {**s.describe(), "variant": plan.runs[n].cell.variant} for n, s in self.specs.items()}
            ledger.admit(wanted, out, continuing)
            self._sources = sources = {spec.problem.source.label: spec.problem.source for spec in specs.values()}
            self.notes = [note for source in sources.values() if (note := check_simulator(source, ledger, out))]
            ledger.shared_folder(out).write(MARKER, self._marker)
            self.state = SweepState(out, ledger, list(specs))
        except OSError as error:
            problem = without_credentials(f"Cannot use the storage {storage or f'of {out}'}: {error}")
            hint = "" if storage else " Credentials in a --storage URI are not saved: give it again if it had any."
            raise UserError(problem + hint) from None
        if ledger.tracking_uri and not self.tracking_uri:
            self.notes.append(
                f"MLFLOW_TRACKING_URI is not set, so {without_credentials(ledger.tracking_uri)}, "
                "where this sweep logged before, is not brought up to date."
            )
        ledger.tracking_uri = self.tracking_uri
        self.publisher: Publisher | None = None

    @property
    def mlflow_error(self) -> str | None:
        return self.publisher.error if self.publisher else None

    def run(self, address: str | None, display: Display) -> None:
        try:
            if self.state.unfinished:
                self._train(address, display)
            else:
                self._begin()
        finally:
            for name in list(self.state.running):
                self.state.end(name)
            if self.publisher:
                try:
                    self.state.read()  # a run may have been deleted meanwhile
                    self.state.save()
                finally:
                    self.publisher.close()

    def certify_best(self) -> Iterator[tuple[str, Path, dict[str, Any]]]:
        """For each task that has a result: its name, its certificate's folder and the answer."""
        from ccil_rllib.training.best_run import certify_best

        for env, source in self._sources.items():
            if folders := self.state.finished_of(env):
                out = self.out / CERTIFIED / slug(env)
                yield env, out, certify_best(folders, out, source, self.file.workers)

    def _begin(self) -> None:
        self.state.save()
        self.publisher = Publisher(self.state, self.tracking_uri, once=not self.state.unfinished)

    def _train(self, address: str | None, display: Display) -> None:
        from ccil_rllib.sweeps.cluster_checks import StorageWatch, check_capacity
        from ccil_rllib.sweeps.tune_experiment import run_trials

        state = self.state
        with ray_session(address, dashboard=True, exit_statuses=True) as context:
            check_capacity(1 + self.file.workers, state.ledger.storage is not None, may_grow=bool(address))
            watch = StorageWatch(state.shared, self._marker)
            watch.check(wait=True)
            self._begin()
            display.started(context.dashboard_url, token_command())

            def refresh() -> None:
                watch.check()
                display.refresh(state, self.mlflow_error)

            run_trials(self.file, self.specs, state, self._marker, refresh)
            watch.check(wait=True)
