"""A whole sweep: check, run what is unfinished, and publish."""

import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

from ccil_rllib.errors import UserError
from ccil_rllib.files import slug
from ccil_rllib.runs.folder.credentials import without_credentials
from ccil_rllib.runs.folder.storage import MARKER
from ccil_rllib.runs.ray_session import ray_session, token_command
from ccil_rllib.runs.run_spec import RunSpec
from ccil_rllib.sweeps.folder.sweep_folder import CERTIFIED, TUNING, Ledger, simulator_file
from ccil_rllib.sweeps.folder.sweep_status import SweepState
from ccil_rllib.sweeps.planned_runs import Plan
from ccil_rllib.sweeps.search import Search, Suggested
from ccil_rllib.sweeps.simulators import check_simulator
from ccil_rllib.sweeps.tracking.publisher import Publisher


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
            ledger.copy_checkpoints(out)
            self.specs: dict[str, RunSpec] = {}
            self.search = Search(plan, specs, out, ledger.shared_folder(out)) if self.file.search else None
            if self.search:
                self._admit_suggested(ledger, self.search.runs)
            else:
                self._admit(ledger, specs, {name: {"variant": plan.runs[name].cell.variant} for name in specs})
            sources = {simulator_file(s.label, s.vary): s for s in (spec.problem.source for spec in specs.values())}
            self._sources = {source.label: source for source in sources.values()}
            self.notes = [note for source in sources.values() if (note := check_simulator(source, ledger, out))]
            ledger.shared_folder(out).write(MARKER, self._marker)
            self.state = SweepState(out, ledger, list(self.specs))
            self.state.to_come = self.search.to_come if self.search else 0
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

    def _admit(self, ledger: Ledger, specs: dict[str, RunSpec], labels: dict[str, dict[str, str]]) -> None:
        def continuing(name: str, stored: dict[str, Any]) -> dict[str, Any]:
            return specs[name].continuing([stored]).describe()

        started = {name: own for name in [*ledger.runs, *specs] if (own := ledger.started(name, self.out))}
        for name, spec in specs.items():
            self.specs[name] = spec.continuing(
                [started[name]] if name in started else started.values(), name in started
            )
        ledger.admit({name: self.specs[name].describe() | labels[name] for name in specs}, self.out, continuing)

    def _admit_suggested(self, ledger: Ledger, runs: dict[str, Suggested]) -> None:
        labels = {name: {"variant": run.variant, "purpose": TUNING} for name, run in runs.items()}
        self._admit(ledger, {name: run.spec for name, run in runs.items()}, labels)

    def suggest(self) -> dict[str, Suggested]:
        """A search's next runs, which the folder then lists. None once it has had enough."""
        assert self.search
        state, runs = self.state, self.search.suggest(self.state.summaries)
        self.specs |= {name: run.spec for name, run in runs.items()}
        state.add(
            {name: run.spec.describe() | {"variant": run.variant, "purpose": TUNING} for name, run in runs.items()}
        )
        return runs

    def conclude_search(self) -> list[str]:
        assert self.search
        return self.search.conclude(self.state.summaries, {run["seed"] for run in self.state.ledger.runs.values()})

    @property
    def mlflow_error(self) -> str | None:
        return self.publisher.error if self.publisher else None

    def run(self, address: str | None, display: Display) -> None:
        try:
            if self.state.unfinished or self.state.to_come:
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
        from ccil_rllib.runs.judged.best_run import certify_best

        for env, source in self._sources.items():
            if folders := self.state.finished_of(env):
                out = self.out / CERTIFIED / slug(env)
                yield env, out, certify_best(folders, out, source, self.file.workers)

    def _begin(self) -> None:
        self.state.save()
        self.publisher = Publisher(
            self.state, self.tracking_uri, once=not (self.state.unfinished or self.state.to_come)
        )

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

            specs = {name: self.specs[name] for name in state.unfinished} | (
                self.search.templates if self.search else {}
            )
            run_trials(self.file, specs, state, self._marker, refresh, self.suggest if self.search else None)
            watch.check(wait=True)
