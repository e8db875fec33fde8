"""A whole sweep: check, run what is unfinished, and publish."""

import functools
import json
import os
import uuid
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path

from ccil_rllib.demos.native import native_bytes
from ccil_rllib.errors import UserError, warn
from ccil_rllib.files import slug, write_bytes, writing_in
from ccil_rllib.runs.folder.credentials import without_credentials
from ccil_rllib.runs.folder.storage import MARKER
from ccil_rllib.runs.run_spec import RunSpec
from ccil_rllib.sweeps.folder.results_file import RESULTS, TUNING
from ccil_rllib.sweeps.folder.sweep_folder import (
    CERTIFIED,
    CLONES,
    LEDGER,
    LIVE_PAGE,
    LOG,
    RECORDINGS,
    RUNS,
    Description,
    Ledger,
)
from ccil_rllib.sweeps.folder.sweep_status import SweepState
from ccil_rllib.sweeps.grid import Cell
from ccil_rllib.sweeps.planned_runs import Plan
from ccil_rllib.sweeps.search import Search
from ccil_rllib.sweeps.simulators import checked_fingerprint, task_of
from ccil_rllib.sweeps.tracking.local_store import ARTIFACTS, DATABASE
from ccil_rllib.sweeps.tracking.publisher import Publisher
from ccil_rllib.sweeps.tracking.tensorboard import TENSORBOARD

_WRITTEN = RESULTS, LOG, LIVE_PAGE, RUNS, RECORDINGS, CLONES, CERTIFIED, DATABASE, ARTIFACTS, TENSORBOARD


def claim(out: Path) -> AbstractContextManager:
    """Refuse to begin a sweep in a folder where it would replace a file of the user's."""
    return nullcontext() if (out / LEDGER).exists() else writing_in(out, _WRITTEN)


class Sweep:
    """Constructing one checks all that can be checked without Ray, and writes no ledger."""

    def __init__(self, plan: Plan, specs: dict[str, RunSpec], storage: str | None = None) -> None:
        self.file, self.out, self._experts = plan.file, plan.out, plan.experts
        self.tracking_uri = os.environ.get("MLFLOW_TRACKING_URI") or None
        self.marker = uuid.uuid4().hex.encode()  # new each time, so that an old copy of the folder does not pass
        self.publisher: Publisher | None = None
        try:
            ledger = Ledger.open(self.out, self.file.name, storage)
            ledger.copy_checkpoints(self.out)
            shared = ledger.shared_folder(self.out)
            self.specs = {name: replace(spec, clone_store=shared / CLONES) for name, spec in specs.items()}
            self.search = Search(plan, self.out, shared) if self.file.search else None
            wanted = self.search.runs if self.search else plan.runs
            self._admit(ledger, wanted)
            self._tasks = {task_of(spec.problem.source): spec.problem.source for spec in specs.values()}
            self.simulators = {task: checked_fingerprint(each, ledger, self.out) for task, each in self._tasks.items()}
            shared.write(MARKER, self.marker)
            self.state = SweepState(self.out, ledger, list(wanted))
        except OSError as error:
            problem = without_credentials(f"Cannot use the storage {storage or f'of {self.out}'}: {error}")
            hint = "" if storage else " Credentials in a --storage URI are not saved: give it again if it had any."
            raise UserError(problem + hint) from None
        self.state.to_come = self.search.to_come if self.search else 0
        if ledger.tracking_uri and not self.tracking_uri:
            warn(
                f"MLFLOW_TRACKING_URI is not set, so {without_credentials(ledger.tracking_uri)}, "
                "where this sweep logged before, is not brought up to date."
            )
        ledger.tracking_uri = self.tracking_uri

    def _spec(self, cell: Cell) -> RunSpec:
        """A search's run is a planned one, with its suggestion's values."""
        planned = self.specs[replace(cell, variant="").name if self.search else cell.name]
        return replace(planned, overrides=planned.overrides | cell.overrides)

    def _listed(self, cell: Cell, spec: RunSpec) -> Description:
        return spec.describe() | {"variant": cell.variant, "purpose": TUNING if self.search else ""}

    def _admit(self, ledger: Ledger, wanted: dict[str, Cell]) -> None:
        fresh = {name: self._spec(cell) for name, cell in wanted.items()}
        started = {name: stored for name in ledger.runs | wanted if (stored := ledger.started(name, self.out))}
        for name, spec in fresh.items():
            is_own = name in started
            self.specs[name] = spec.continuing([started[name]] if is_own else started.values(), is_own)
        listed = {name: self._listed(cell, self.specs[name]) for name, cell in wanted.items()}
        ledger.admit(listed, self.out, lambda name, stored: fresh[name].continuing([stored]).describe())

    def suggest(self) -> list[dict[str, str]]:
        """List a search's next runs in the folder, and return their trials' configs. There are none at its end."""
        assert self.search
        cells = self.search.suggest(self.state.summaries)
        self.state.add({name: self._listed(cell, self._spec(cell)) for name, cell in cells.items()})
        return [
            {"run": name, "like": replace(cell, variant="").name, "overrides": json.dumps(cell.overrides)}
            for name, cell in cells.items()
        ]

    def run(self, address: str | None = None, say: Callable[[str], None] = print) -> None:
        try:
            if self.state.to_do:
                self._train(address, say)
            else:
                self._begin()
        finally:
            for name in list(self.state.running):
                self.state.end(name)
            if self.publisher:
                try:
                    self.state.read()  # a run may have been deleted meanwhile
                    self.state.write_results()
                finally:
                    self.publisher.close()

    def certify_best(self, say: Callable[[str], None]) -> bool:
        """Test the best trained policy of each task that has one, and say whether all of them passed."""
        from ccil_rllib.runs.judged.best_run import certify_best

        trained = {name: run["env"] for name, (run, _) in self.state.results.items() if not run.get("baseline")}
        passed = True
        for env, source in {source.label: source for source in self._tasks.values()}.items():
            if folders := [self.out / RUNS / name for name in trained if trained[name] == env]:
                out = self.out / CERTIFIED / slug(env)
                answer = certify_best(folders, out, source, self.file.workers)
                outcome = f"is certified, in {out}. {answer['claim']}" if answer["certified"] else "is not certified."
                say(" ".join([f"{env}: the best run, {answer['run']}, {outcome}", *answer["notes"]]))
                passed &= answer["certified"]
        return passed

    def _begin(self) -> None:
        self.state.save()
        for path, expert in self._experts.items():
            if expert and expert.log:
                write_bytes(path, native_bytes(expert.log))
        self.publisher = Publisher(self.state, self.tracking_uri, once=not self.state.to_do)

    def _train(self, address: str | None, say: Callable[[str], None]) -> None:
        from ccil_rllib.runs.ray_session import ray_session, token_command
        from ccil_rllib.sweeps.cluster_checks import check_capacity, check_storage
        from ccil_rllib.sweeps.tune_experiment import run_trials

        with ray_session(address, dashboard=True, exit_statuses=True) as context:
            check_capacity(1 + self.file.workers, self.state.ledger.storage is not None, may_grow=bool(address))
            check_nodes = functools.partial(check_storage, self.state.shared, self.marker, set())
            check_nodes()
            self._begin()
            if context.dashboard_url:
                say(f"Ray dashboard: http://{context.dashboard_url}")
                if command := token_command():
                    say(f"  To log in, paste the token that this prints: {command}")
            given = {"specs": self.specs, "simulators": self.simulators, "marker": self.marker}
            run_trials(self.file, self.state, given, check_nodes, self.suggest)
            check_nodes()
