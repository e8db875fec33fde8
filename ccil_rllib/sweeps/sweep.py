"""A whole sweep: check, run what is unfinished, and publish."""

import os
import uuid
from pathlib import Path
from typing import Protocol

from ccil_rllib.errors import UserError
from ccil_rllib.records.credentials import without_credentials
from ccil_rllib.records.storage import MARKER
from ccil_rllib.records.sweep_folder import Ledger
from ccil_rllib.records.sweep_status import SweepState
from ccil_rllib.sweeps.planned_runs import Plan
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
        try:
            ledger = Ledger.open(out, self.file.name, storage)
            self.specs = {name: spec.continuing(ledger.runs.values()) for name, spec in specs.items()}
            wanted = {n: {**s.describe(), "variant": plan.runs[n].cell.variant} for n, s in self.specs.items()}
            ledger.admit(wanted, out)
            ledger.shared_folder(out).write(MARKER, self._marker)
            self.state = SweepState(out, ledger, list(specs))
        except OSError as error:
            problem = without_credentials(f"Cannot use the storage {storage or f'of {out}'}: {error}")
            hint = "" if storage else " Credentials in a --storage URI are not saved: give it again if it had any."
            raise UserError(problem + hint) from None
        ledger.tracking_uri = self.tracking_uri
        self.mlflow_error: str | None = None

    def run(self, address: str | None, display: Display) -> None:
        state, publisher = self.state, None
        try:
            if not state.unfinished:
                state.save()
                publisher = Publisher(state, self.tracking_uri)
                return
            from ccil_rllib.sweeps.cluster_checks import StorageWatch, check_capacity
            from ccil_rllib.sweeps.tune_experiment import run_trials

            with ray_session(address, dashboard=True) as context:
                check_capacity(1 + self.file.workers, state.ledger.storage is not None, may_grow=bool(address))
                watch = StorageWatch(state.shared, self._marker)
                watch.check(wait=True)
                state.save()
                publisher = Publisher(state, self.tracking_uri)
                display.started(context.dashboard_url, token_command())

                def refresh() -> None:
                    watch.check()
                    display.refresh(state, publisher.error)

                run_trials(self.file, self.specs, state, self._marker, refresh)
                watch.check(wait=True)
        finally:
            for name in list(state.running):
                state.end(name)
            if publisher:
                publisher.close()
                self.mlflow_error = publisher.error
